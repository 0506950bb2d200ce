package gateway_test

import (
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func refreshForm(app testoauth.App, token string) url.Values {
	return url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}, "client_id": {app.ID}}
}

func pollWith(c testdav.Client, token string) testdav.Reply {
	c.T.Helper()
	return testoauth.Send(c, "PROPFIND", "/remote.php/webdav/", "", "Depth", "0", "Authorization", "Bearer "+token)
}

func storeWrites(calls []string) []string {
	return slices.DeleteFunc(calls, func(call string) bool { return call == "GetObject" })
}

// The provider is built on zitadel/oidc, so coreos/go-oidc is an independent judge of it.
func TestAnOpenIDLibrarySignsInOverTLS(t *testing.T) {
	s := fresh(t)
	backend, err := url.Parse(s.Server)
	must(t, err)
	proxy := httptest.NewTLSServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(backend)
		r.SetXForwarded()
	}})
	defer proxy.Close()
	ctx := oidc.ClientContext(t.Context(), proxy.Client())
	provider, err := oidc.NewProvider(ctx, proxy.URL)
	must(t, err)
	app := testoauth.OpenCloudDesktop
	config := oauth2.Config{ClientID: app.ID, RedirectURL: app.Redirect, Endpoint: provider.Endpoint(), Scopes: []string{oidc.ScopeOpenID}}
	verifier := oauth2.GenerateVerifier()
	link := config.AuthCodeURL(`a "state" & more`, oidc.Nonce("n<once>"), oauth2.S256ChallengeOption(verifier))
	back := testoauth.Decide(s.Client, strings.TrimPrefix(link, proxy.URL), "allow").Query()
	equal(t, "the state", back.Get("state"), `a "state" & more`)

	tokens, err := config.Exchange(ctx, back.Get("code"), oauth2.VerifierOption(verifier))
	must(t, err)
	signed, _ := tokens.Extra("id_token").(string)
	id, err := provider.Verifier(&oidc.Config{ClientID: app.ID}).Verify(ctx, signed)
	must(t, err)
	equal(t, "the nonce", id.Nonce, "n<once>")
	info, err := provider.UserInfo(ctx, config.TokenSource(ctx, &oauth2.Token{RefreshToken: tokens.RefreshToken}))
	must(t, err)
	equal(t, "the subject after a refresh", info.Subject, id.Subject)
	for _, secret := range []string{back.Get("code"), tokens.AccessToken, tokens.RefreshToken} {
		equal(t, "whether the log holds a secret", strings.Contains(s.log.String(), secret), false)
	}
}

func TestACodeWorksOnceAcrossInstances(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	instances := []served{serve(t, bucket), serve(t, bucket), serve(t, bucket)}
	for _, s := range instances {
		testoauth.Send(s.Client, "GET", "/index.php/apps/oauth2/api/v1/keys", "").Want(200) // so each has a copy without the code
	}
	form := testoauth.OpenCloudDesktop.Code(instances[0].Client)
	for name, wrong := range map[string]string{"code_verifier": testoauth.Verifier + "x", "client_id": "OpenCloudAndroid", "redirect_uri": "http://127.0.0.1:1", "code": "guessed"} {
		spoilt := url.Values{name: {wrong}}
		for other := range form {
			if other != name {
				spoilt[other] = form[other]
			}
		}
		testoauth.PostForm(instances[1].Client, testoauth.TokenRoute, spoilt).Want(400, "invalid_grant")
	}
	var racing sync.WaitGroup
	statuses := make([]int, 6)
	for i := range statuses {
		racing.Go(func() { statuses[i] = testoauth.PostForm(instances[i%3].Client, testoauth.TokenRoute, form).Status })
	}
	racing.Wait()
	if slices.Sort(statuses); !slices.Equal(statuses, []int{200, 400, 400, 400, 400, 400}) {
		t.Errorf("six redemptions of one code gave %v", statuses)
	}
	owner := signIn(instances[0].Client)
	equal(t, "the devices that the replays have left", strings.Count(owner.Send("GET", "/web/settings", "", owner.headers...).Body, "Revoke OpenCloud"), 0)
}

func TestATokenStandsForOneDeviceUntilItIsRevoked(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	one, two := serve(t, bucket, withAccounts), serve(t, bucket, withAccounts)
	ann, app := one.add(account.User{Name: "ann", Home: "ann"}), testoauth.OwnCloudDesktop
	two.As(ann.User, ann.Password).Put("f", "x")
	laptop, phone := app.SignIn(ann), testoauth.OwnCloudAndroid.SignIn(ann)
	pollWith(two.Client, laptop.Access).Want(207)

	pollWith(one.Client, laptop.Refresh).Want(401)
	pollWith(one.Client, laptop.ID).Want(401)
	claims, signature := strings.Split(laptop.Access, ".")[1], strings.Split(phone.Access, ".")[2]
	pollWith(one.Client, strings.Split(laptop.Access, ".")[0]+"."+claims+"."+signature).Want(401)
	pollWith(one.Client, base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`))+"."+claims+".").Want(401)
	ann.As("ann", laptop.Access).Do("GET", "f", "").Want(401)
	testoauth.PostForm(ann, testoauth.TokenRoute, refreshForm(app, laptop.Access)).Want(400, "invalid_grant")
	testoauth.PostForm(ann, testoauth.TokenRoute, refreshForm(app, phone.Refresh)).Want(400, "invalid_grant")
	testoauth.Send(ann, "GET", "/web/consent?"+app.Request().Encode(), "", "Authorization", laptop.Bearer()).Want(403)

	owner := signIn(ann)
	owner.Send("GET", "/web/settings", "", owner.headers...).Want(200, "ownCloud desktop on Linux", "ownCloud for Android")
	devices, err := one.accounts.Devices(t.Context(), "ann")
	must(t, err)
	owner.post("/web/revoke", url.Values{"id": {devices[0].ID}}).Want(303)
	pollWith(one.Client, laptop.Access).Want(401)
	testoauth.PostForm(ann, testoauth.TokenRoute, refreshForm(app, laptop.Refresh)).Want(400, "invalid_grant")
	pollWith(one.Client, phone.Access).Want(207)

	must(t, one.accounts.Remove(t.Context(), "ann"))
	one.add(account.User{Name: "ann", Home: "ann"})
	pollWith(serve(t, bucket, withAccounts).Client, phone.Access).Want(401)
}

// laterStorage is a store whose clock is ahead of the gateway's.
type laterStorage struct {
	gateway.Storage
	by time.Duration
}

type laterRecords struct {
	gateway.Records
	by time.Duration
}

func (s laterStorage) Records() gateway.Records { return laterRecords{s.Storage.Records(), s.by} }
func (r laterRecords) Now() time.Time           { return r.Records.Now().Add(r.by) }

func TestExpiriesGoByTheStoresClock(t *testing.T) {
	t.Parallel()
	bucket, app := teststore.New(t), testoauth.OpenCloudDesktop
	now := serve(t, bucket)
	later := serve(t, bucket, func(c *gateway.Config) { c.Storage = laterStorage{c.Storage, 8 * 24 * time.Hour} })
	tokens, code, owner := app.SignIn(now.Client), app.Code(now.Client), signIn(now.Client)
	pollWith(later.Client, tokens.Access).Want(401)
	testoauth.PostForm(later.Client, testoauth.TokenRoute, code).Want(400, "invalid_grant")
	later.As("", "").Send("GET", "/web/settings", "", owner.headers...).Want(401)
	pollWith(later.Client, testoauth.Exchange(later.Client, refreshForm(app, tokens.Refresh)).Access).Want(207)
	pollWith(now.Client, tokens.Access).Want(207)
}

func TestAnOutageSignsNobodyOut(t *testing.T) {
	t.Parallel()
	bucket, app := teststore.New(t), testoauth.OpenCloudDesktop
	tokens := app.SignIn(serve(t, bucket).Client)
	s := serve(t, bucket)
	s.wire.Inject(func(c teststore.Call) (*http.Response, error) { return c.Refuse(400, "ExpiredToken") })
	for _, reply := range []testdav.Reply{testoauth.PostForm(s.Client, testoauth.TokenRoute, refreshForm(app, tokens.Refresh)), pollWith(s.Client, tokens.Access)} {
		if reply.Status < 500 || strings.Contains(reply.Body, `"error"`) {
			t.Errorf("an outage gave %d: %s", reply.Status, reply.Body)
		}
	}
}

func TestBadAuthorizationRequestsGetNoCodeAndStoreNothing(t *testing.T) {
	s := fresh(t)
	authorize := func(app testoauth.App, name, value string) testdav.Reply {
		request := app.Request()
		request.Set(name, value)
		return testoauth.Send(s.Client, "GET", testoauth.AuthorizeRoute+"?"+request.Encode(), "")
	}
	desktop := testoauth.OpenCloudDesktop
	calls := s.wire.During(func() {
		for _, uri := range []string{
			"", "https://elsewhere.example", "http://127.0.0.1.elsewhere.example", "http://127.0.0.1:1@elsewhere.example", "http://127.0.0.1:80/path",
			"http://127.0.0.1:99999", "http://127.0.0.1:80?x", "http://127.0.0.1:", "http://127.0.0.10", "https://127.0.0.1:80", "http://localhost:80", "oc://android.opencloud.eu",
		} {
			authorize(desktop, "redirect_uri", uri).Want(400).WantHeader("Location", "")
		}
		authorize(testoauth.OpenCloudAndroid, "redirect_uri", "oc://android.opencloud.eu:80").Want(400)
		authorize(desktop, "client_id", "other").Want(400, "app password")
		authorize(desktop, "state", strings.Repeat("s", 3000)).Want(400, "2048")
		for _, bad := range [][3]string{
			{"code_challenge", "", "invalid_request"}, {"code_challenge_method", "plain", "invalid_request"}, {"response_type", "token", "unauthorized_client"},
			{"prompt", "none", "interaction_required"}, {"request", "x", "request_not_supported"}, {"nonce", "\xff", "invalid_request"},
		} {
			back, err := url.Parse(authorize(desktop, bad[0], bad[1]).Want(302).Header.Get("Location"))
			must(t, err)
			equal(t, "the answer to a bad "+bad[0], back.Host+" "+back.Query().Get("error")+" "+back.Query().Get("state"), "127.0.0.1:41234 "+bad[2]+" c3RhdGU-_w==")
		}
		consent := authorize(desktop, "state", "s").Want(302).Header.Get("Location")
		testoauth.Send(s.Client, "GET", consent, "").Want(401)
		testoauth.Send(s.Client, "GET", "/index.php/apps/oauth2/api/v1/keys", "").Want(200, `"keys":[]`)
		testoauth.PostForm(s.Client, testoauth.TokenRoute, url.Values{"grant_type": {"authorization_code"}, "client_id": {desktop.ID}, "code": {"x"}}).Want(400, "invalid_grant")
		testoauth.PostForm(s.Client, testoauth.TokenRoute, url.Values{"grant_type": {"password"}}).Want(400, "unsupported_grant_type")
		testoauth.PostForm(s.Client, testoauth.TokenRoute, refreshForm(testoauth.App{ID: "other"}, "x")).Want(400, "invalid_client")
		testoauth.PostForm(s.Client, testoauth.TokenRoute, refreshForm(desktop, strings.Repeat("x", 20000))).Want(413)
		pollWith(s.Client, "invented").Want(401)
	})
	equal(t, "what anonymous requests wrote", strings.Join(storeWrites(calls), ", "), "")

	denied := testoauth.Decide(s.Client, testoauth.AuthorizeRoute+"?"+desktop.Request().Encode(), "deny").Query()
	equal(t, "the answer to a denial", denied.Get("error")+denied.Get("code"), "access_denied")
	forged, request := signIn(s.Client), desktop.Request()
	request.Set("decision", "allow")
	forged.token = "guessed"
	forged.post("/web/consent", request, "X-Forwarded-Proto", "https").Want(403)
}

func TestOnlyASetupWizardOverHTTPSIsOfferedOAuth(t *testing.T) {
	s := fresh(t)
	nobody := s.As("", "")
	challenges := func(reply testdav.Reply) string {
		var schemes []string
		for _, challenge := range reply.Want(401).Header.Values("WWW-Authenticate") {
			schemes = append(schemes, strings.Fields(challenge)[0])
		}
		return strings.Join(schemes, " ")
	}
	for _, probe := range []string{"/remote.php/webdav/", "/remote.php/dav/files/"} {
		equal(t, "the challenges at "+probe, challenges(testoauth.Send(s.Client, "PROPFIND", probe, "")), "Basic Bearer")
		equal(t, "those over http", challenges(nobody.Send("PROPFIND", probe, "")), "Basic")
		equal(t, "those for Nextcloud", challenges(testoauth.Send(s.Client, "PROPFIND", probe, "", "User-Agent", "Mozilla/5.0 mirall/3.16 (Nextcloud)")), "Basic")
	}
	equal(t, "those for an account that needs its password again", challenges(testoauth.Send(s.Client, "PROPFIND", s.Route(""), "")), "Basic")
	equal(t, "those for a bad token", challenges(pollWith(s.Client, "invented")), "Basic Bearer")
	for _, route := range []string{"/.well-known/webfinger?resource=x", "/.well-known/openid-configuration"} {
		nobody.Send("GET", route, "").Want(404, "https")
		testoauth.Send(s.Client, "GET", route, "").Want(200)
	}
}
