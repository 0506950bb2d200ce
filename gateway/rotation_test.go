package gateway_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func refreshed(s served, old testoauth.Tokens) testoauth.Tokens {
	s.T.Helper()
	return testoauth.Exchange(s.Client, refreshForm(testoauth.OpenCloudDesktop, old.Refresh))
}

func tryRefresh(s served, old testoauth.Tokens) testdav.Reply {
	s.T.Helper()
	return testoauth.PostForm(s.Client, testoauth.TokenRoute, refreshForm(testoauth.OpenCloudDesktop, old.Refresh))
}

func rotationKeys(bucket *teststore.Bucket) []string {
	return slices.DeleteFunc(bucket.Keys(".bucketdav/homes/"), func(key string) bool { return !strings.Contains(key, "/shelf/devices/") })
}

func daysLater(c *gateway.Config) { c.Storage = laterStorage{c.Storage, 9 * 24 * time.Hour} }

func TestAReplayedRefreshTokenEndsItsDevice(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	one, two := serve(t, bucket), serve(t, bucket)
	first, other := testoauth.OpenCloudDesktop.SignIn(one.Client), testoauth.OpenCloudDesktop.SignIn(one.Client)
	accounts := bucket.Head(".bucketdav/records/accounts").ETag
	second := refreshed(two, first)
	third := refreshed(one, second)
	other = refreshed(one, other)
	equal(t, "whether a token has stayed", first.Refresh == second.Refresh || second.Refresh == third.Refresh, false)
	equal(t, "the accounts' ETag after refreshes", bucket.Head(".bucketdav/records/accounts").ETag, accounts)

	tryRefresh(two, first).Want(400, "invalid_grant", "used before")
	pollWith(two.Client, third.Access).Want(401)
	tryRefresh(one, third).Want(400, "invalid_grant") // whose copy of the accounts still has the device
	pollWith(two.Client, refreshed(two, other).Access).Want(207)
	equal(t, "the number of records", len(rotationKeys(bucket)), 1)
}

func TestALostReplySignsNobodyOut(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	now, later := serve(t, bucket), serve(t, bucket, daysLater)
	first := testoauth.OpenCloudDesktop.SignIn(now.Client)
	lost := refreshed(now, first)
	refreshed(later, first) // and lost again
	kept := refreshed(later, refreshed(later, first))
	pollWith(later.Client, kept.Access).Want(207)

	// Whoever has the lost one is not the app, and cannot keep step with it.
	tryRefresh(later, lost).Want(400, "invalid_grant")
	pollWith(later.Client, kept.Access).Want(401)
}

func TestParallelRefreshesGetOneSuccessor(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	instances := []served{serve(t, bucket), serve(t, bucket), serve(t, bucket)}
	held := testoauth.OpenCloudDesktop.SignIn(instances[0].Client)
	for range 3 {
		var racing sync.WaitGroup
		successors := make([]string, 6)
		for i := range successors {
			racing.Go(func() { successors[i] = refreshed(instances[i%3], held).Refresh })
		}
		racing.Wait()
		if distinct := slices.Compact(successors); len(distinct) != 1 || distinct[0] == held.Refresh {
			t.Fatalf("the successors of %s are %v", held.Refresh, distinct)
		}
		held.Refresh = successors[0]
	}
}

func TestLostOrOldRotationSignsNobodyOut(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	s := serve(t, bucket)
	held := refreshed(s, testoauth.OpenCloudDesktop.SignIn(s.Client))
	key := rotationKeys(bucket)[0]
	backup := bucket.Get(key)
	var before testoauth.Tokens
	for _, mishap := range []func(){
		func() { bucket.Delete(key) }, func() { bucket.Put(key, backup) }, func() { bucket.Put(key, []byte("damaged")) },
	} {
		before = refreshed(s, held)
		held = refreshed(s, before)
		mishap()
		held = refreshed(s, held)
	}
	tryRefresh(s, before).Want(400, "used before")
}

func TestAFullBucketSignsNobodyOut(t *testing.T) {
	s := fresh(t)
	s.Put("f", "x")
	first := testoauth.OpenCloudDesktop.SignIn(s.Client)
	held := refreshed(s, refreshed(s, first))
	s.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "PutObject" {
			return c.Refuse(507, "XMinioStorageFull")
		}
		return c.Send()
	})
	same := refreshed(s, held)
	equal(t, "the token that could not be rotated", same.Refresh, held.Refresh)
	equal(t, "whether the log says so", strings.Contains(s.log.String(), "not rotated"), true)
	pollWith(s.Client, same.Access).Want(207)
	tryRefresh(s, first).Want(507)

	s.wire.Inject(nil)
	equal(t, "whether it stays once there is room", refreshed(s, same).Refresh == same.Refresh, false)
}

func TestARotationGoesWithItsDevice(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	s := serve(t, bucket, withAccounts)
	ann := s.add(account.User{Name: "ann", Home: "ann"})
	refreshed(s, testoauth.OpenCloudDesktop.SignIn(ann))
	phone := refreshed(s, testoauth.OpenCloudDesktop.SignIn(ann))
	devices, err := s.accounts.Devices(t.Context(), "ann")
	must(t, err)
	must(t, s.accounts.Revoke(t.Context(), "ann", devices[0].ID))
	equal(t, "the records after a revocation", len(rotationKeys(bucket)), 1)

	must(t, s.accounts.Set(t.Context(), "ann", func(u *account.User) { u.Home = "elsewhere" }))
	refreshed(serve(t, bucket, withAccounts), phone)
	equal(t, "the records after a change of home", len(rotationKeys(bucket)), 1)
	must(t, s.accounts.Remove(t.Context(), "ann"))
	equal(t, "the records of a removed account", len(rotationKeys(bucket)), 0)
}

func TestAReplayedCodeEndsItsTokens(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	one, later := serve(t, bucket), serve(t, bucket, daysLater)
	form := testoauth.OpenCloudDesktop.Code(one.Client)
	tokens := testoauth.Exchange(one.Client, form)

	form.Set("code_verifier", testoauth.Verifier+"x")
	testoauth.PostForm(one.Client, testoauth.TokenRoute, form).Want(400, "invalid_grant")
	tokens = refreshed(later, tokens)
	pollWith(later.Client, tokens.Access).Want(207)

	form.Set("code_verifier", testoauth.Verifier)
	testoauth.PostForm(later.Client, testoauth.TokenRoute, form).Want(400, "invalid_grant", "used before")
	pollWith(later.Client, tokens.Access).Want(401)
	tryRefresh(later, tokens).Want(400, "invalid_grant")
}

func TestALoginFlowIsGrantedOnce(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	one, two := serve(t, bucket, withAccounts), serve(t, bucket, withAccounts)
	ann, bob := signIn(one.add(account.User{Name: "ann", Home: "ann"})), signIn(two.add(account.User{Name: "bob", Home: "bob"}))
	var flow struct {
		Poll  struct{ Token string }
		Login string
	}
	must(t, json.Unmarshal([]byte(one.As("", "").Send("POST", "/index.php/login/v2", "").Want(200).Body), &flow))
	login, err := url.Parse(flow.Login)
	must(t, err)
	poll := func() testdav.Reply {
		return testoauth.PostForm(one.Client, "/index.php/login/v2/poll", url.Values{"token": {flow.Poll.Token}})
	}
	wantRefused := func() {
		t.Helper()
		bob.Send("GET", login.RequestURI(), "", bob.headers...).Want(403, "already")
		bob.post("/web/grant", login.Query()).Want(403, "already")
	}
	ann.post("/web/grant", login.Query()).Want(200)
	wantRefused()
	poll().Want(200, `"loginName":"ann"`)
	wantRefused()
	ann.post("/web/grant", login.Query()).Want(403, "already")
	must(t, one.accounts.Remove(t.Context(), "ann"))
	wantRefused()
	poll().Want(404)
}
