package gateway

import (
	"fmt"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/spaces"
	"github.com/bucketdav/bucketdav/internal/drive"
)

func (g *gateway) spaces() feature {
	return feature{
		routes: []route{
			{path: spaces.GraphRoute, access: user, serve: spaces.ServeGraph},
			{path: spaces.WebDAVRoute, access: writer, serve: g.serveSpace},
			{path: spaces.ShortRoute, access: writer, serve: g.serveShortSpace},
		},
		capabilities: spaces.Announce,
		homeRoots:    func(c *call.Call) []string { return []string{spaces.Root(c, spaces.WebDAVRoute)} },
	}
}

func (g *gateway) serveSpace(c *call.Call) error {
	c.Root = spaces.Root(c, spaces.WebDAVRoute)
	if _, own := call.Under(c.R.URL.Path, c.Root); !own {
		return fmt.Errorf("%w: you have no such space; yours is at %s", drive.ErrNotFound, c.URL(c.Root))
	}
	return g.serveMount(c)
}

// serveShortSpace serves the space under /dav/, where the user's own folders come first.
func (g *gateway) serveShortSpace(c *call.Call) error {
	root := spaces.Root(c, spaces.ShortRoute)
	if _, own := call.Under(c.R.URL.Path, root); !own {
		return g.serveFiles(c)
	}
	return g.unlessUserHas(func(c *call.Call) error {
		c.Root = root
		return g.serveMount(c)
	})(c)
}
