package gateway

import (
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/gateway/internal/shares"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
)

// shares lets accounts share with each other. A single user has nobody to share with, but can still open the page at a file.
func (g *gateway) shares() feature {
	f := feature{
		routes:     []route{{path: shares.PrivateLinkRoute, access: user, serve: getOnly(shares.ServePrivateLink)}},
		properties: []call.Property{shares.PrivateLink()},
		capabilities: func(c *call.Call, announced *ocs.Capabilities) error {
			if g.User == "" {
				announced.Sharing.OfferShares()
			}
			if c.Shareable {
				shares.OfferPrivateLinks(c, announced)
			}
			return nil
		},
	}
	if g.User != "" {
		return f
	}
	g.site.Shareable = true
	f.routes = append(f.routes, ocsRoutes(shares.ShareesCall, user, shares.ServeSharees)...)
	f.properties, f.shareKind = append(f.properties, shares.Properties()...), shares.API{Storage: g.Storage}
	f.sweep = share.New(g.Storage, g.accounts).Sweep
	return f
}

// filesOf returns the drive that a user sees.
func (g *gateway) filesOf(user account.User, accounts *account.Directory) drive.Drive {
	if g.User != "" {
		return g.Storage.Drive(user.Home, user.Quota)
	}
	return share.New(g.Storage, accounts).Drive(user)
}
