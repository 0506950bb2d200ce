//go:build desktops

package e2e

import (
	"net/url"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestNewestReleaseRotatesTheTokensOfTheLast(t *testing.T) {
	bucket, app := teststore.New(t), testoauth.OwnCloudDesktop
	refresh := func(tokens testoauth.Tokens) url.Values {
		return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {tokens.Refresh}, "client_id": {app.ID}}
	}
	old := app.SignIn(released(t)(bucket).Client)
	upgraded := testrun.Serve(t, bucket).Client
	next := testoauth.Exchange(upgraded, refresh(old))
	next = testoauth.Exchange(upgraded, refresh(next))
	testoauth.Send(upgraded, "PROPFIND", "/dav/", "", "Depth", "0", "Authorization", next.Bearer()).Want(207)
	testoauth.PostForm(upgraded, testoauth.TokenRoute, refresh(old)).Want(400, "used before")
}
