package gateway

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/chunks"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

type access int

const (
	anybody access = iota
	user
	// writer is a user who, unless the method only reads, must not be read-only.
	writer
)

type route struct {
	// path is matched whole or, if it ends in a slash, as a prefix.
	path   string
	access access
	serve  func(*gateway, *call.Call) error
}

func plain(serve func(*call.Call) error) func(*gateway, *call.Call) error {
	return func(_ *gateway, c *call.Call) error { return serve(c) }
}

// Not a ServeMux, which would resolve dot segments by a redirect where they must be refused.
var (
	homeRoute  = route{"/", user, (*gateway).serveHome}
	filesRoute = route{"", writer, (*gateway).serveFiles}
	routes     = []route{
		{"/status.php", anybody, plain(ocs.ServeStatus)},
		{"/healthz", anybody, (*gateway).serveHealth},
		{"/readyz", anybody, (*gateway).serveReadiness},
		{"/index.php/204", anybody, plain(serveNothing)},
		{tunnel.Route, anybody, plain(func(*call.Call) error { return fmt.Errorf("%w: tunnels do not nest", drive.ErrInvalid) })},
		{call.SignedRoute, anybody, (*gateway).serveSigned},
		{web.SignInRoute, anybody, (*gateway).serveSignIn},
		{web.PairRoute, anybody, plain(web.BeginPairing)},
		{web.PollRoute, anybody, plain(web.PollPairing)},
		{web.PagesRoute, user, plain(web.ServePage)},
		{"/ocs/", user, plain(ocs.Serve)},
		{call.UploadsRoute, writer, plain(chunks.ServeNG)},
		{call.TusRoute, writer, plain(chunks.ServeTus)},
		{call.JobsRoute, user, plain(chunks.ServeJob)},
	}
)

func findRoute(path string) *route {
	if path == "/" {
		return &homeRoute
	}
	if call.IsFiles(path) {
		return &filesRoute
	}
	for i, r := range routes {
		if _, under := call.Under(path, r.path); path == r.path || under && strings.HasSuffix(r.path, "/") {
			return &routes[i]
		}
	}
	return nil
}

func (g *gateway) route(c *call.Call) error {
	r := findRoute(c.R.URL.Path)
	if r == nil {
		r = &route{access: user, serve: plain(serveUnknown)}
		if !strings.HasPrefix(c.R.URL.Path, "/remote.php/") {
			r.access = anybody
		}
	}
	if r.access == anybody {
		return r.serve(g, c)
	}
	err := g.authenticate(c)
	if err == nil && r.access == writer && c.User.ReadOnly && (!reads(c.R.Method) || r != &filesRoute) {
		err = fmt.Errorf("%w: this account can only read", drive.ErrForbidden)
	}
	if err == nil {
		var release func()
		if release, err = chunks.Unspool(c); err == nil {
			defer release()
			err = r.serve(g, c)
		}
	}
	return web.ShowError(c, err)
}

func reads(method string) bool {
	return method == http.MethodGet || method == http.MethodHead || method == http.MethodOptions || method == "PROPFIND"
}

func (g *gateway) authenticate(c *call.Call) (err error) {
	if name, password, given := c.R.BasicAuth(); given {
		c.User, err = g.accounts.Login(c.Context(), name, password, g.clientAddress(c.R))
	} else {
		c.User, err = web.SessionUser(c)
	}
	if err == nil {
		c.Drive = g.Storage.Drive(c.User.Home, c.User.Quota)
	}
	return err
}

func (g *gateway) serveFiles(c *call.Call) (err error) {
	if c.Root, c.Path, err = c.Files(c.R.URL.Path); err != nil {
		return err
	}
	if err := checkCut(c); err != nil {
		return err
	}
	switch {
	case chunks.IsOld(c.R):
		return chunks.ServeOld(c)
	case c.R.Method == http.MethodPost && (c.R.Header.Get("Tus-Resumable") != "" || c.R.Header.Get("Upload-Length") != ""):
		return chunks.CreateTus(c)
	case c.R.Method == http.MethodOptions:
		chunks.AnnounceTus(c.W.Header())
	}
	return serveOrBrowse(c)
}

func serveOrBrowse(c *call.Call) error {
	err := dav.Serve(c)
	if errors.Is(err, drive.ErrIsFolder) && reads(c.R.Method) {
		return web.ServeFolder(c)
	}
	return err
}

// checkCut refuses a request whose path a front door has visibly cut or spoilt. No WebDAV request has a query.
func checkCut(c *call.Call) error {
	if !c.CutsPaths {
		return nil
	}
	if c.R.URL.ForceQuery || c.R.URL.RawQuery != "" && !web.IsFolderQuery(c.R) || strings.ContainsRune(string(c.Path), '\uFFFD') {
		return fmt.Errorf("%w: this server's front door cannot carry a path that has a ? or is not UTF-8; "+
			"rename the file, or connect through `bucketdav bridge`", drive.ErrInvalid)
	}
	return nil
}

// serveHome shows the user's top folder or, for a name that a front door would spoil in a path, what the query names.
func (g *gateway) serveHome(c *call.Call) (err error) {
	if c.R.Method != http.MethodGet && c.R.Method != http.MethodHead && c.R.Method != http.MethodOptions {
		return serveUnknown(c)
	}
	c.Root = c.UserRoute(call.FilesRoute)
	if c.Path, err = drive.ParsePath(c.R.URL.Query().Get("path")); err != nil {
		return err
	}
	return serveOrBrowse(c)
}

func (g *gateway) serveSigned(c *call.Call) (err error) {
	token, _ := call.Under(c.R.URL.Path, call.SignedRoute)
	var payload string
	if c.User, payload, err = g.accounts.Verify(c.Context(), account.Download, token); err != nil {
		return err
	}
	c.Drive = g.Storage.Drive(c.User.Home, c.User.Quota)
	return dav.ServeSigned(c, payload)
}

func (g *gateway) serveSignIn(c *call.Call) error {
	return web.ShowError(c, web.SignIn(c, g.clientAddress(c.R)))
}

func (*gateway) serveHealth(c *call.Call) error {
	_, err := io.WriteString(c.W, "ok\n")
	return err
}

func (g *gateway) serveReadiness(c *call.Call) error {
	if err := g.Storage.Ping(c.Context()); err != nil {
		g.Logger.WarnContext(c.Context(), "not ready", "cause", err)
		return call.Refuse(http.StatusServiceUnavailable, "the store does not answer")
	}
	return g.serveHealth(c)
}

func serveNothing(c *call.Call) error {
	c.W.WriteHeader(http.StatusNoContent)
	return nil
}

func serveUnknown(c *call.Call) error {
	return fmt.Errorf("%w: nothing is at this address; WebDAV is at %s", drive.ErrNotFound, c.URL("/dav/"))
}
