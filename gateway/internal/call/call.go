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
	// User and Drive are set once the request is authenticated.
	User  account.User
	Drive drive.Drive
	// Root and Path are set for a request to the user's files. Root is an escaped route that ends in a slash.
	Root string
	Path drive.Path
}

// Context returns the request's.
func (c *Call) Context() context.Context { return c.R.Context() }

// Routes under the base URL. Those that end in a slash go on with a user's name, or with a token.
const (
	FilesRoute   = "/remote.php/dav/files/"
	UploadsRoute = "/remote.php/dav/uploads/"
	TusRoute     = "/remote.php/dav/tus/"
	JobsRoute    = "/remote.php/dav/jobs/"
	SignedRoute  = "/signed/"
)

// shortRoots serve the files of whoever has logged in.
var shortRoots = []string{"/remote.php/webdav", "/dav"}

// UserRoute returns a route with the user's name and a slash after it.
func (c *Call) UserRoute(route string) string {
	return route + drive.Path(c.User.Name).URLEncoded() + "/"
}

// Under returns what follows a route in a path. The route's last slash is optional.
func Under(path, route string) (rest string, found bool) {
	rest, found = strings.CutPrefix(path, strings.TrimSuffix(route, "/"))
	return strings.TrimPrefix(rest, "/"), found && (rest == "" || rest[0] == '/')
}

// IsFiles reports whether a path lies under one of the roots of users' files.
func IsFiles(path string) bool {
	for _, root := range append(shortRoots, FilesRoute) {
		if _, found := Under(path, root); found {
			return true
		}
	}
	return false
}

// Own returns what follows a route and the user's own name in a path.
func (c *Call) Own(path, route string) (drive.Path, error) {
	rest, found := Under(path, route)
	name, rest, _ := strings.Cut(rest, "/")
	if !found || name != c.User.Name {
		return drive.Root, fmt.Errorf("%w: %.200q is outside your own %s", drive.ErrForbidden, path, c.UserRoute(route))
	}
	return drive.ParsePath(rest)
}

// Files splits a path under the base URL into a root and a path in the user's home.
func (c *Call) Files(path string) (root string, inHome drive.Path, err error) {
	for _, root := range shortRoots {
		if rest, found := Under(path, root); found {
			inHome, err = drive.ParsePath(rest)
			return root + "/", inHome, err
		}
	}
	inHome, err = c.Own(path, FilesRoute)
	return c.UserRoute(FilesRoute), inHome, err
}

// Resolve returns the path in the user's home that a URL or an absolute path in a header names.
func (c *Call) Resolve(reference string) (drive.Path, error) {
	// Not url.Parse for the path: clients leave ?, # and spaces in it unescaped.
	host, escaped := "", strings.TrimSpace(reference)
	if _, rest, absolute := strings.Cut(escaped, "://"); absolute && !strings.HasPrefix(escaped, "/") {
		host, escaped, _ = strings.Cut(rest, "/")
		escaped = "/" + escaped
	}
	path, err := url.PathUnescape(escaped)
	if err != nil || !strings.HasPrefix(path, "/") {
		return drive.Root, fmt.Errorf("%w: %.200q is neither a URL nor an absolute path, with %% escaped", drive.ErrInvalid, reference)
	}
	// Without a public URL in the settings, a proxy may go by any name.
	if c.Pinned && host != "" && !sameHost(host, c.Base.Host) && !sameHost(host, c.R.Host) {
		return drive.Root, Refuse(http.StatusBadGateway, "%.200q is on another server", reference)
	}
	path = CollapseSlashes(path)
	if rest, found := Under(path, c.Base.Path); found && IsFiles("/"+rest) {
		path = "/" + rest
	}
	_, inHome, err := c.Files(path)
	return inHome, err
}

func sameHost(a, b string) bool {
	return strings.EqualFold((&url.URL{Host: a[strings.LastIndex(a, "@")+1:]}).Hostname(), (&url.URL{Host: b}).Hostname())
}

// CollapseSlashes forgives the doubled slashes of clients that join URLs carelessly.
func CollapseSlashes(path string) string {
	for strings.Contains(path, "//") {
		path = strings.ReplaceAll(path, "//", "/")
	}
	return path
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
		return fmt.Errorf("%w: this server's front door cannot carry a ? in a name; rename the file, or connect through `bucketdav bridge`", drive.ErrInvalid)
	}
	return nil
}

// Permissions returns ownCloud's letters for what the user may do with a file or a folder.
func (c *Call) Permissions(folder bool) string {
	switch {
	case c.User.ReadOnly:
		return "G"
	case folder:
		return "GDNVCK"
	}
	return "GWDNV"
}

// Desktop reports whether the client is an ownCloud or a Nextcloud desktop.
func (c *Call) Desktop() bool { return strings.Contains(c.R.UserAgent(), "mirall/") }

// Written sets the headers by which clients record what a write has left, and returns the status for it.
func (c *Call) Written(result drive.Result, mtimeGiven bool) int {
	header := c.W.Header()
	c.Identify(result.Info)
	header.Set("OC-Perm", c.Permissions(result.IsFolder))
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
