package server

import (
	"context"
	"slices"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/app"
)

// warnOfAccounts says whom a single user's settings keep out. Such a gateway needs neither record, so it starts without them.
func warnOfAccounts(ctx context.Context, a *app.App) {
	if a.User == "" {
		return
	}
	moves, _ := a.Store.Mover().Moves(ctx)
	if moves.HasLeft(a.Prefix) {
		a.Log.WarnContext(ctx, "the single user's home has moved, so its files get 503 and no account can log in: restart without BUCKETDAV_USER and --prefix")
		return
	}
	users, _ := a.Accounts.Users(ctx)
	if others := slices.DeleteFunc(users, func(user account.User) bool { return user.Name == a.User && user.Home == a.Prefix }); len(others) > 0 {
		a.Log.WarnContext(ctx, "the bucket has accounts, which cannot log in while BUCKETDAV_USER names a single user: see `bucketdav user move --help`", "accounts", len(others))
	}
}
