package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/chunks"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

// handler serves a request. An error that it returns has not been answered yet.
type handler = func(*call.Call) error

// access says who may use a route.
type access int

const (
	// anybody needs no login. The handler checks whatever else it needs, such as a token.
	anybody access = iota
	// user is anybody who has logged in, with any method.
	user
	// writer is a user who, unless the method only reads, must not be read-only.
	writer
	// uploader is a user who must not be read-only, whatever the method.
	uploader
)

// route is one row of the gateway's table. The longest path that matches wins, and of equal ones the first.
type route struct {
	// path is matched whole or, if it ends in a slash, as a prefix. The call's Rest is what follows.
	path string
	// when, if set, leaves to a shorter route every request whose Rest it does not accept.
	when   func(rest string) bool
	access access
	serve  handler
	// secret keeps what follows path out of the log.
	secret bool
}

// ocsRoutes returns the routes of an OCS call under both versions of the API. The path has no
// leading slash. An error that serve returns is answered in the OCS envelope.
func ocsRoutes(path string, who access, serve handler) []route { //nolint:unparam // every route states its access
	enveloped := func(c *call.Call) error { return ocs.Fail(c, serve(c)) }
	return []route{
		{path: "/ocs/v1.php/" + path, access: who, serve: enveloped},
		{path: "/ocs/v2.php/" + path, access: who, serve: enveloped},
	}
}

// getOnly refuses every method but GET and HEAD, so that no write is ever taken for done.
func getOnly(serve handler) handler {
	return func(c *call.Call) error {
		if !c.Gets() {
			return c.NotAllowed("GET, HEAD")
		}
		return serve(c)
	}
}

// core is what sync clients need.
func (g *gateway) core() feature {
	routes := append(g.parentRoutes(), []route{
		{path: bareRoute, when: isEmpty, access: anybody, serve: g.serveTop},
		{path: bareRoute, access: writer, serve: g.serveBare},
		// Clients probe under these two, and must learn without a login that nothing is there.
		{path: "/index.php/", access: anybody, serve: serveUnknown},
		{path: "/.well-known/", access: anybody, serve: serveUnknown},
		{path: "/status.php", access: anybody, serve: getOnly(ocs.ServeStatus)},
		{path: "/healthz", access: anybody, serve: getOnly(serveHealth)},
		{path: "/readyz", access: anybody, serve: getOnly(g.serveReadiness)},
		{path: "/index.php/204", access: anybody, serve: getOnly(serveNothing)},
		{path: tunnel.Route, access: anybody, serve: func(*call.Call) error { return fmt.Errorf("%w: tunnels do not nest", drive.ErrInvalid) }},
		{path: call.SignedRoute, access: anybody, serve: g.serveSigned, secret: true},
		{path: "/ocs/", access: user, serve: ocs.ServeUnknown},
		{path: "/remote.php/", access: user, serve: serveUnknown},
		{path: call.ShortRoute, access: writer, serve: g.serveFiles},
		{path: call.WebDAVRoute, access: writer, serve: g.serveFiles},
		{path: call.FilesRoute, access: writer, serve: g.serveFiles},
		{path: call.UploadsRoute, access: uploader, serve: chunks.ServeNG},
		{path: call.TusRoute, access: uploader, serve: new(chunks.Tus).Serve},
		{path: call.JobsRoute, access: user, serve: getOnly(chunks.ServeJob)},
	}...)
	routes = append(routes, ocsRoutes("cloud/capabilities", user, g.serveCapabilities)...)
	routes = append(routes, ocsRoutes("cloud/user", user, ocs.ServeUser)...)
	routes = append(routes, ocsRoutes("cloud/users/", user, ocs.ServeUser)...)
	routes = append(routes, ocsRoutes("core/apppassword", user, ocs.ServeAppPassword)...)
	return feature{routes: routes}
}

// unknownRoute has the requests whose target is no path, such as OPTIONS *.
var unknownRoute = route{access: anybody, serve: serveUnknown}

// findRoute returns a path's route and what follows it. It is no ServeMux, which
// would resolve dot segments by a redirect where they must be refused.
func (g *gateway) findRoute(path string) (found *route, rest string) {
	found = &unknownRoute
	for i := range g.routes {
		r := &g.routes[i]
		if len(r.path) <= len(found.path) {
			continue
		}
		if after, under := call.Under(path, r.path); under && (after == "" || strings.HasSuffix(r.path, "/")) && (r.when == nil || r.when(after)) {
			found, rest = r, after
		}
	}
	return found, rest
}

func (g *gateway) route(c *call.Call) error {
	r, rest := g.findRoute(c.R.URL.Path)
	c.Rest = rest
	return g.serveAs(c, r.access, r.serve)
}

// serveAs serves a request if its sender has some access.
func (g *gateway) serveAs(c *call.Call, who access, serve handler) error {
	if who == anybody {
		return serve(c)
	}
	// Office opens a file read-only unless it first learns, without a login, that this is WebDAV.
	if who == writer && c.R.Method == http.MethodOptions && c.OfficeProbe() {
		return dav.Serve(c)
	}
	err := g.authenticate(c)
	if err == nil && c.User.ReadOnly && (who == uploader || who == writer && !c.Reads()) {
		err = fmt.Errorf("%w: this account can only read", drive.ErrForbidden)
	}
	if err == nil {
		var release func()
		if release, err = chunks.Unspool(c); err == nil {
			defer release()
			err = serve(c)
		}
	}
	return g.showError(c, err)
}

// authenticate finds out who has sent a request, and opens their home. If nobody
// has, its error wraps account.ErrDenied, and the call holds the challenges to offer.
func (g *gateway) authenticate(c *call.Call) error {
	credential, err := g.login(c)
	if err == nil {
		g.admit(c, credential)
	} else if errors.Is(err, account.ErrDenied) && !c.OfficeProbe() { // Office would try a Bearer challenge, and fail
		for _, f := range g.features {
			if f.challenge != nil {
				c.Challenges = append(c.Challenges, f.challenge(c))
			}
		}
	}
	return err
}

func (g *gateway) login(c *call.Call) (account.Credential, error) {
	if name, password, given := c.R.BasicAuth(); given {
		return g.accounts.Login(c.Context(), name, password, c.Client)
	}
	for _, f := range g.features {
		if f.login == nil {
			continue
		}
		if credential, given, err := f.login(c); given {
			return credential, err
		}
	}
	return account.Credential{}, account.ErrDenied
}

// admit makes a call a user's, with their home as its mount.
func (g *gateway) admit(c *call.Call, credential account.Credential) {
	user := credential.User
	c.ActAs(credential)
	c.LetIn(drive.Principal{Name: user.Principal(), Check: func(ctx context.Context) error { return g.accounts.Check(ctx, credential) }})
	c.Drive, c.Root, c.TusRoot = g.filesOf(user, c.Accounts), c.UserRoute(call.FilesRoute), c.UserRoute(call.TusRoute)
	c.OtherRoots = []string{c.Root, call.WebDAVRoute, call.ShortRoute}
	for _, f := range g.features {
		if f.homeRoots != nil {
			c.OtherRoots = append(c.OtherRoots, f.homeRoots(c)...)
		}
	}
}

func (g *gateway) serveCapabilities(c *call.Call) error {
	announced := ocs.BaseCapabilities(c)
	for _, f := range g.features {
		if f.capabilities == nil {
			continue
		}
		if err := f.capabilities(c, &announced); err != nil {
			return err
		}
	}
	return ocs.ServeCapabilities(c, announced)
}

func (g *gateway) serveSigned(c *call.Call) error {
	credential, payload, err := g.accounts.Verify(c.Context(), account.Download, c.Rest)
	if err != nil {
		return err
	}
	g.admit(c, credential)
	return dav.ServeSigned(c, payload)
}

func serveHealth(c *call.Call) error {
	_, err := io.WriteString(c.W, "ok\n")
	return err
}

func (g *gateway) serveReadiness(c *call.Call) error {
	if err := g.Storage.Ping(c.Context()); err != nil {
		g.Logger.WarnContext(c.Context(), "not ready", "cause", err)
		return call.Refuse(http.StatusServiceUnavailable, "the store does not answer")
	}
	return serveHealth(c)
}

func serveNothing(c *call.Call) error {
	c.W.WriteHeader(http.StatusNoContent)
	return nil
}

func serveUnknown(c *call.Call) error {
	return fmt.Errorf("%w: nothing is at this address; WebDAV is at %s", drive.ErrNotFound, c.URL(call.ShortRoute))
}
