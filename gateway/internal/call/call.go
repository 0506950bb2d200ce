// Package call holds what the gateway has settled about a request before one of its
// parts handles it, and turns the errors that those parts return into replies.
package call

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Site is the gateway as one request's client sees it.
type Site struct {
	// Base is the public URL, with any path prefix and no trailing slash.
	Base *url.URL
	// Public is the URL by which others reach the gateway. It differs from Base for a client of the bridge.
	Public *url.URL
	// Pinned is set if Base comes from the settings, and not from the request.
	Pinned bool
	// Tunnelled requests have come through package tunnel.
	Tunnelled bool
	// MaxRequestBody and MaxResponseBody are caps in bytes; 0 is none.
	MaxRequestBody  int64
	MaxResponseBody int64
	// MaxStream is the largest file that can be streamed past MaxResponseBody: at
	// StreamBase or, if that is nil, here.
	MaxStream  int64
	StreamBase *url.URL
	// CutsPaths is set if this request's route cuts a path at a question mark.
	CutsPaths bool
	// RefusesWebDAV is set if the front door lets only the usual methods of HTTP through.
	RefusesWebDAV bool
	// Properties are what features add to WebDAV's.
	Properties []Property
	// Shareable is set if users can give their files to others, by links or by shares.
	Shareable bool
	// Provider is the name of the outside provider at which people sign in, if there is one.
	Provider string
}

// Href returns the public path of a route, which starts with a slash and is escaped already.
func (s Site) Href(route string) string { return s.Base.EscapedPath() + route }

// URL is Href with the scheme and the host.
func (s Site) URL(route string) string { return s.Base.String() + route }

// Call is one request.
type Call struct {
	Site
	W *Reply
	// R's URL.Path is under Base.
	R        *http.Request
	Accounts *account.Directory
	// Client is the client's address, and Rest what follows the route's prefix in the path.
	Client, Rest string
	// Challenges are offered after Basic if the request is refused for want of a login.
	Challenges []string
	// FeatureMethods are those that features add to WebDAV's at this address.
	FeatureMethods []string
	// User and Mount are set once the request is authenticated. A link's visitor has no Credential.
	User       account.User
	Credential account.Credential
	Mount
	// Path is set for a request to the mounted drive's files.
	Path drive.Path
}

// Context returns the request's.
func (c *Call) Context() context.Context { return c.R.Context() }

// The routes that serve the files of whoever has logged in.
const (
	ShortRoute  = "/dav/"
	WebDAVRoute = "/remote.php/webdav/"
)

// Routes under the base URL. Those that end in a slash go on with a user's name, or with a token.
const (
	FilesRoute   = "/remote.php/dav/files/"
	UploadsRoute = "/remote.php/dav/uploads/"
	TusRoute     = "/remote.php/dav/tus/"
	JobsRoute    = "/remote.php/dav/jobs/"
	SignedRoute  = "/signed/"
)

// Gets reports whether the request is a GET or a HEAD.
func (c *Call) Gets() bool { return c.R.Method == http.MethodGet || c.R.Method == http.MethodHead }

// Reads reports whether the request's method changes nothing.
func (c *Call) Reads() bool {
	switch c.R.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, "PROPFIND", "SEARCH", "REPORT":
		return true
	}
	return false
}

// Destination returns the path that the Destination header names.
func (c *Call) Destination() (drive.Path, error) {
	destination := c.R.Header.Get("Destination")
	if destination == "" {
		return drive.Root, fmt.Errorf("%w: the Destination header is missing", drive.ErrInvalid)
	}
	path, err := c.Resolve(destination)
	if err != nil {
		return path, fmt.Errorf("the Destination header: %w", err)
	}
	return path, c.CheckNewName(path)
}

// CheckNewName refuses to make something that this request's route could not reach afterwards.
func (c *Call) CheckNewName(path drive.Path) error {
	if c.CutsPaths && strings.Contains(string(path), "?") {
		return fmt.Errorf("%w: the service in front of this server cannot carry a ? in a name; rename the file, or %s", drive.ErrInvalid, c.WayRound())
	}
	return nil
}

// Written sets the headers by which clients record what a write has left, and returns the status for it.
func (c *Call) Written(result drive.Result, mtimeGiven bool) int {
	header := c.W.Header()
	c.Identify(result.Info)
	header.Set("OC-Perm", c.Permissions(&result.Info))
	if mtimeGiven {
		header.Set("X-OC-MTime", "accepted")
	}
	if result.Created {
		return http.StatusCreated
	}
	return http.StatusNoContent
}

// Identify sets the headers that name one version of a file or a folder.
func (c *Call) Identify(info drive.Info) {
	header := c.W.Header()
	header.Set("ETag", `"`+info.ETag+`"`)
	header.Set("OC-ETag", `"`+info.ETag+`"`)
	header.Set("OC-FileId", info.ID)
}
