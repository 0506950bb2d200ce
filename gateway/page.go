package gateway

import (
	"github.com/bucketdav/bucketdav/gateway/internal/archive"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
)

func (g *gateway) page() feature {
	return feature{
		routes: []route{
			{path: web.SignInRoute, access: anybody, serve: g.serveSignIn},
			{path: web.PairRoute, access: anybody, serve: web.BeginPairing},
			{path: web.PollRoute, access: anybody, serve: web.PollPairing},
			{path: web.PagesRoute, access: user, serve: web.OwnPages.Serve},
			{path: web.AssetsRoute, access: anybody, serve: web.ServeAsset},
			{path: web.DesktopSettingsRoute, access: anybody, serve: web.RedirectToSettings},
			{path: archive.Route, access: user, serve: serveArchive},
			{path: archive.SignedRoute, access: anybody, serve: g.serveSignedArchive, secret: true},
		},
		login: func(c *call.Call) (account.Credential, bool, error) {
			credential, err := web.SessionCredential(c)
			return credential, true, err
		},
	}
}

func (g *gateway) serveSignIn(c *call.Call) error {
	return web.ShowError(c, web.SignIn(c, c.Client))
}

func serveArchive(c *call.Call) error {
	return archive.Ticket{Route: archive.SignedRoute, Credential: c.Credential}.Serve(c, c.User.Name)
}

func (g *gateway) serveSignedArchive(c *call.Call) error {
	return archive.ServeSigned(c, archive.SignedRoute, func(ticket archive.Ticket) (string, error) {
		g.admit(c, ticket.Credential)
		return c.User.Name, nil
	})
}

// showFolder answers a GET of the user's folder at c.Path.
func (g *gateway) showFolder(c *call.Call) error { return web.ServeFolder(c) }

// showError answers a browser's failed request with a page. It returns what is still to be answered or logged.
func (g *gateway) showError(c *call.Call, err error) error { return web.ShowError(c, err) }

// isPageQuery reports whether the query on a file's or a folder's URL is one that the page makes.
func isPageQuery(c *call.Call) bool { return web.IsFolderQuery(c.R) }
