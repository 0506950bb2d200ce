package gateway

import (
	"github.com/bucketdav/bucketdav/gateway/internal/admin"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/security"
	"github.com/bucketdav/bucketdav/internal/account"
)

// accountPages let people look after their own accounts, and administrators after everybody's.
func (g *gateway) accountPages() feature {
	welcome := func(c *call.Call) error { return g.showError(c, security.ServeWelcome(c)) }
	return feature{routes: []route{
		{path: security.Route, access: user, serve: security.Serve},
		{path: admin.Route, access: user, serve: admin.Pages(g.Storage).Serve},
		{path: account.WelcomeRoute, access: anybody, serve: welcome, secret: true},
	}}
}
