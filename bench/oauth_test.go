package bench

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkOAuth sets a poll of the drive list with a token beside a poll of the top folder with a password.
func BenchmarkOAuth(b *testing.B) {
	d, app := delay(b, teststore.New(b)), testoauth.OwnCloudDesktop
	c := testrun.Serve(b, d.Bucket).Client
	c.Put("f", "x")
	var redemption url.Values
	var tokens testoauth.Tokens
	d.measure(b, "redeem-code", 5, func(int) { redemption = app.Code(c) }, func(int) { tokens = testoauth.Exchange(c, redemption) })
	d.measure(b, "refresh", 20, nil, func(int) {
		testoauth.Exchange(c, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {tokens.Refresh}, "client_id": {app.ID}})
	})
	d.measure(b, "poll-password", 50, nil, func(int) { c.Stat("") })
	d.measure(b, "poll-drives-token", 50, nil, func(int) {
		testoauth.Send(c, http.MethodGet, "/graph/v1.0/me/drives", "", "Authorization", tokens.Bearer()).Want(http.StatusOK)
	})
}
