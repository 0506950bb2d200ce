package links

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/chunks"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// Nextcloud's routes for visitors. The first takes the token as the user's name, and the others go on with it.
const (
	WebDAVRoute  = "/public.php/webdav/"
	FilesRoute   = "/public.php/dav/files/"
	UploadsRoute = "/public.php/dav/uploads/"
)

// Visitors serves the routes that a link's token opens.
type Visitors struct {
	// Links is nil if the operator has turned links off.
	Links *link.Service
	// ServeMount serves the files of a call's Mount.
	ServeMount func(*call.Call) error
}

// Discreet keeps a handler's tokens out of referrers and search engines.
func Discreet(serve func(*call.Call) error) func(*call.Call) error {
	return func(c *call.Call) error {
		c.W.Header().Set("Referrer-Policy", "no-referrer")
		c.W.Header().Set("X-Robots-Tag", "noindex, nofollow")
		return serve(c)
	}
}

// StartsWithToken reports whether the first segment of a path has the shape of a token.
func StartsWithToken(path string) bool {
	token, _, _ := strings.Cut(path, "/")
	return link.IsToken(token)
}

// enter opens a link and mounts it. A login that the request may also carry counts for nothing.
func (v Visitors) enter(c *call.Call, token string, credentials link.Credentials) (*link.Visit, error) {
	if v.Links == nil {
		return nil, link.ErrNoLink
	}
	credentials.Client = c.Client
	visit, err := v.Links.Open(c.Context(), token, credentials)
	if err != nil {
		return nil, err
	}
	// The owner's home and quota stay out of the call: only the confined drive knows them.
	c.User = account.User{Name: visit.Account.Name, ReadOnly: visit.Rights == drive.CanRead}
	c.Mount = call.Mount{
		Drive: visit.Drive, Root: FilesRoute + token + "/", Visitor: strconv.Itoa(int(visit.ID)),
		VisitorRights: visit.Rights,
	}
	c.OtherRoots = []string{c.Root, WebDAVRoute}
	if visit.Rights == drive.UploadOnly { // it makes a file's folders by itself, and only once the file has arrived
		c.R.Header.Del("X-NC-WebDAV-Auto-Mkcol")
	}
	c.LetIn(visit.Principal())
	return visit, nil
}

// ServeWebDAV serves WebDAVRoute.
func (v Visitors) ServeWebDAV(c *call.Call) error {
	token, _, _ := c.R.BasicAuth()
	visit, err := v.enter(c, token, credentialsOf(c, token))
	if errors.Is(err, link.ErrNoLink) {
		return call.Refuse(http.StatusUnauthorized, "the user name must be the token of a link that works")
	}
	if err != nil {
		return err
	}
	return v.serveFiles(c, visit, WebDAVRoute)
}

// FilesUnder returns the handler of a route that goes on with a token, and then with a path in the link.
func (v Visitors) FilesUnder(route string) func(*call.Call) error {
	return func(c *call.Call) error {
		visit, err := v.enterByPath(c)
		if err != nil {
			return err
		}
		return v.serveFiles(c, visit, route+visit.Token+"/")
	}
}

// enterByPath takes the token from the start of c.Rest.
func (v Visitors) enterByPath(c *call.Call) (*link.Visit, error) {
	token, _, _ := strings.Cut(c.Rest, "/")
	return v.enter(c, token, credentialsOf(c, token))
}

// credentialsOf takes the password from a Basic login under any name, and the pass from the link's cookie.
func credentialsOf(c *call.Call, token string) (credentials link.Credentials) {
	_, credentials.Password, _ = c.R.BasicAuth()
	if cookie, err := c.R.Cookie(cookieName(token)); err == nil {
		credentials.Pass = cookie.Value
	}
	return credentials
}

func (v Visitors) serveFiles(c *call.Call, visit *link.Visit, root string) error {
	c.Root = root
	// Nextcloud's clients take the root of a link to a file for that file.
	rest, _ := call.Under(c.R.URL.Path, root)
	if method := c.R.Method; rest == "" && !visit.File.IsFolder && (method == http.MethodGet || method == http.MethodHead || method == http.MethodPut) {
		c.R.URL.Path = root + visit.File.Path.Name()
	}
	release, err := chunks.Unspool(c)
	if err != nil {
		return err
	}
	defer release()
	err = v.ServeMount(c)
	if !errors.Is(err, drive.ErrIsFolder) || !c.Reads() {
		return err
	}
	if c.R.Method == http.MethodHead {
		return nil
	}
	return fmt.Errorf("%w: list it with PROPFIND, or open the link in a browser", drive.ErrIsFolder)
}

// ServeUploads serves chunked uploads under UploadsRoute.
func (v Visitors) ServeUploads(c *call.Call) error {
	visit, err := v.enterByPath(c)
	if err != nil {
		return err
	}
	return chunks.ServeNGAt(c, UploadsRoute+visit.Token+"/")
}
