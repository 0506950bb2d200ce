package gateway

import (
	"github.com/bucketdav/bucketdav/gateway/internal/push"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// push tells desktops and the page of changes at once.
func (g *gateway) push() feature {
	hub := &push.Hub{
		Storage: g.Storage, Accounts: g.accounts, Session: web.SessionCredential, Log: g.Logger,
		Files: func(user account.User) drive.Drive { return g.filesOf(user, g.accounts) },
	}
	return feature{routes: []route{{path: push.Route, access: anybody, serve: hub.Serve}}, capabilities: push.Announce}
}
