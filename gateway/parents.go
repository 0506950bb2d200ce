package gateway

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// bareRoute serves the user's files at every path that no other route has.
const bareRoute = "/"

// serveTop serves the server's bare address: the page to a GET, and the top folder to any other method.
func (g *gateway) serveTop(c *call.Call) error {
	if !c.Gets() {
		return g.serveAs(c, writer, g.serveBare)
	}
	// Nextcloud's desktop gives up its login flow if this request is challenged.
	if c.R.URL.RawQuery == "" && c.R.Header.Get("Authorization") == "" {
		if _, err := g.login(c); errors.Is(err, account.ErrDenied) {
			return web.Welcome(c)
		}
	}
	return g.serveAs(c, user, g.serveHome)
}

// serveHome shows the user's top folder or, for a name that a front door would spoil in a path, what the query names.
func (g *gateway) serveHome(c *call.Call) (err error) {
	if c.Path, err = drive.ParsePath(c.R.URL.Query().Get("path")); err != nil {
		return err
	}
	if serve := g.intercepted(c); serve != nil {
		return serve(c)
	}
	return g.serveOrBrowse(c)
}

// serveBare serves the user's files directly under the server's address.
func (g *gateway) serveBare(c *call.Call) error {
	c.Root = bareRoute
	c.RootFor = func(path drive.Path) (string, bool) {
		// Under these names a client would find the user's other files, and might delete them as copies.
		for _, alias := range []string{call.ShortRoute, "/remote.php/", c.Base.Path} {
			if _, under := call.Under("/"+string(path), alias); under && alias != "" {
				return "", false
			}
		}
		if r, _ := g.findRoute("/" + string(path)); r.path != bareRoute {
			return call.ShortRoute, true
		}
		return bareRoute, true
	}
	return g.serveMount(c)
}

// parentRoutes are the folders above the user's own, through which some clients walk down.
func (g *gateway) parentRoutes() []route {
	parent := func(path string, children func(*call.Call) []string) route {
		return route{path: path, when: isEmpty, access: writer, serve: func(c *call.Call) error {
			return g.serveParent(c, drive.Path(strings.Trim(path, "/")), children(c))
		}}
	}
	return []route{
		parent("/remote.php/", func(*call.Call) []string { return []string{"dav", "webdav"} }),
		parent("/remote.php/dav/", func(*call.Call) []string { return []string{"files"} }),
		parent(call.FilesRoute, func(c *call.Call) []string { return []string{c.User.Name} }),
	}
}

func isEmpty(rest string) bool { return rest == "" }

func (g *gateway) serveParent(c *call.Call, path drive.Path, children []string) error {
	if serve := g.intercepted(c); serve != nil {
		return serve(c)
	}
	switch c.R.Method {
	case http.MethodOptions:
		return dav.Serve(c)
	case "PROPFIND":
		return listParent(c, path, children)
	case http.MethodGet, http.MethodHead:
		c.W.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, err := fmt.Fprintf(c.W, "Your files are at %s\n", c.URL(c.Root))
		return err
	}
	return c.NotAllowed("OPTIONS, GET, HEAD, PROPFIND")
}

// listParent goes one level deep at most. Every entry has the home's ETag and date, as the home lies beneath each.
func listParent(c *call.Call, path drive.Path, children []string) error {
	depth, noRoot, err := header.ListingDepth(c.R.Header)
	if err != nil {
		return err
	}
	query, err := dav.ReadPropfind(c)
	if err != nil {
		return err
	}
	home, err := c.Drive.Stat(c.Context(), drive.Root)
	if err != nil {
		return err
	}
	homePath := drive.Path(strings.Trim(call.FilesRoute, "/")).Join(c.User.Name)
	c.Root, c.Properties = bareRoute, nil
	reply, err := dav.NewReply(c, query)
	if err != nil {
		return err
	}
	add := func(path drive.Path) {
		entry := home
		entry.Path, entry.Props, entry.Locks = path, nil, nil
		if path == homePath || path == drive.Path(strings.Trim(call.WebDAVRoute, "/")) {
			reply.Add(entry)
			return
		}
		entry.ID = ""
		reply.Add(entry, dav.TextProp(davxml.OwnCloud, "permissions", "G"))
	}
	if !noRoot {
		add(path)
	}
	for _, name := range children {
		if depth != 0 {
			add(path.Join(name))
		}
	}
	return reply.Finish()
}
