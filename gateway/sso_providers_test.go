package gateway_test

import (
	"html"
	"net/url"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

var (
	usualScopes = []string{"openid", "email", "profile", "offline_access"}
	withGroups  = []string{"openid", "email", "profile", "offline_access", "groups"}
)

// Authelia's ID token has no claims about the person, and it names groups only under their scope.
func authelia(denied ...string) testoauth.Emulated {
	return testoauth.Emulated{
		Offered: withGroups, Denied: denied, Signed: `"amr":["pwd"]`, GroupClaims: `"groups":["admins","staff"]`,
		UserInfo: `"preferred_username":"kim","email":"kim@example.org","email_verified":true`,
	}
}

// authentik names groups under the scope profile, and verifies no address unless it is set up to.
func authentik() testoauth.Emulated {
	const said = `"preferred_username":"kim","nickname":"kim","email":"kim@example.org","email_verified":false,"groups":["authentik Admins","staff"]`
	return testoauth.Emulated{Offered: usualScopes, Signed: said, UserInfo: said}
}

// Entra never sends email_verified, and its userinfo has neither groups nor the optional claims.
func entra(optional string) testoauth.Emulated {
	return testoauth.Emulated{
		Offered: usualScopes, UserInfo: `"name":"Kim Lee","email":"kim@example.org"`,
		Signed: `"ver":"2.0","preferred_username":"Kim.Lee@example.org","email":"kim@example.org",` + optional,
	}
}

// Keycloak offers the scopes of its whole realm, and refuses those that the client has not been given.
func keycloak(groups string) testoauth.Emulated {
	said := `"preferred_username":"kim","email":"kim@example.org","email_verified":true,"groups":` + groups
	return testoauth.Emulated{Offered: withGroups, Denied: []string{"groups"}, Signed: said, UserInfo: said}
}

func withoutUserInfo(e testoauth.Emulated) testoauth.Emulated {
	e.UserInfoDown = true
	return e
}

// throughProvider follows a sign-in until it ends, and returns the scopes of each visit to the provider.
func throughProvider(s served, issuer string) (end testdav.Reply, scopes []string) {
	s.T.Helper()
	end = visitor(s)("/web/provider?next=/web/settings")
	for strings.HasPrefix(end.Header.Get("Location"), issuer) && len(scopes) < 5 {
		there, err := url.Parse(end.Header.Get("Location"))
		must(s.T, err)
		scopes = append(scopes, there.Query().Get("scope"))
		back := s.As("", "").Send("GET", there.String(), "").Want(302).Header.Get("Location")
		end = visitor(s, cookieOf(end, "bucketdav_signin_"+there.Query().Get("state")))(back)
	}
	return end, scopes
}

func serveWithProvider(t *testing.T, provider testoauth.Emulated, allow string) (s served, issuer string) {
	issuer = provider.Start(t)
	return serve(t, teststore.New(t), withAccounts, func(c *gateway.Config) {
		c.PublicURL, c.OIDC = ssoPublicURL, gateway.OIDC{Issuer: issuer, ClientID: testoauth.ProviderClientID, Allow: strings.Split(allow, ",")}
	}), issuer
}

func TestAdmissionAsProvidersReallyAnswer(t *testing.T) {
	t.Parallel()
	const (
		groupID = "5f1c2a9e-7b3d-4e60-9a41-0c8d6e2f7b15"
		overage = `"_claim_names":{"groups":"src1"},"_claim_sources":{"src1":{"endpoint":"http://127.0.0.1/getMemberObjects"}}`
	)
	for name, tried := range map[string]struct {
		provider testoauth.Emulated
		allow    string
		// Either account is made, or the person and the log are told the reason.
		account, reason string
	}{
		"Authelia by group":              {authelia(), "group:staff", "kim", ""},
		"Authelia by domain":             {authelia(), "@example.org", "kim", ""},
		"Authelia for everybody":         {authelia(), "*", "kim", ""},
		"Authelia in other groups":       {authelia(), "group:board", "", "admins"},
		"Authelia at another domain":     {authelia(), "@example.com", "", "is not among those"},
		"Authelia without the scope":     {authelia("groups"), "group:staff", "", "ask for the scope groups"},
		"authentik by group":             {authentik(), "group:authentik Admins", "kim", ""},
		"authentik by address":           {authentik(), "kim@example.org", "", "does not say that it is verified"},
		"Entra by domain":                {entra(`"xms_edov":true`), "@example.org", "Kim.Lee@example.org", ""},
		"Entra at an unverified domain":  {entra(`"xms_edov":false`), "@example.org", "", "xms_edov"},
		"Entra without the claim":        {entra(`"acct":0`), "@example.org", "", "xms_edov"},
		"Entra by a group's id":          {entra(`"groups":["` + groupID + `"]`), "group:" + groupID, "Kim.Lee@example.org", ""},
		"Entra by a group's name":        {entra(`"groups":["` + groupID + `"]`), "group:staff", "", groupID},
		"Entra without groups":           {entra(`"acct":0`), "group:" + groupID, "", "names no groups"},
		"Entra with too many groups":     {entra(overage), "group:" + groupID, "", "too many"},
		"Entra by role, past its groups": {entra(overage + `,"roles":["Files.User"]`), "group:Files.User", "Kim.Lee@example.org", ""},
		"Entra while Graph is down":      {withoutUserInfo(entra(`"xms_edov":true`)), "@example.org", "Kim.Lee@example.org", ""},
		"Keycloak by name":               {keycloak(`["/staff"]`), "group:staff", "kim", ""},
		"Keycloak by path":               {keycloak(`["/staff/berlin"]`), "group:/staff/berlin", "kim", ""},
		"Keycloak in a namesake":         {keycloak(`["/guests/staff"]`), "group:staff", "", "/guests/staff"},
		"one answer vouching for another's address": {
			testoauth.Emulated{Offered: usualScopes, Signed: `"email":"kim@example.com","xms_edov":true`, UserInfo: `"email":"kim@example.org"`},
			"@example.org", "", "kim@example.com",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, issuer := serveWithProvider(t, tried.provider, tried.allow)
			end, _ := throughProvider(s, issuer)
			made, err := s.accounts.Users(t.Context())
			must(t, err)
			if tried.account == "" {
				page := html.UnescapeString(end.Want(403, testoauth.EmulatedSubject).Body)
				if len(made) > 0 || !strings.Contains(page, tried.reason) || !strings.Contains(s.log.String(), tried.reason) {
					t.Errorf("the accounts are %v, and %q should be on the page %s and in the log %s", made, tried.reason, page, s.log.String())
				}
				return
			}
			end.Want(302).WantHeader("Location", "/web/settings")
			if len(made) != 1 || made[0].Name != tried.account {
				t.Fatalf("the accounts are %v, want %s", made, tried.account)
			}
			root := "/remote.php/dav/files/" + tried.account + "/"
			s.As("", "").Send("POST", "/tunnel", "", "Bucketdav-Method", "PROPFIND", "Bucketdav-Target", root, "Depth", "0",
				"Cookie", cookieOf(end, "bucketdav_session")).Want(207, "<d:href>"+root+"<")
		})
	}
}

func TestTheScopeGroupsIsAskedForOnlyWhereOfferedAndNeeded(t *testing.T) {
	t.Parallel()
	const usual, more = "openid email profile", "openid email profile groups"
	for _, tried := range []struct {
		provider     testoauth.Emulated
		allow, asked string
	}{
		{authelia(), "group:staff", more},
		{authelia(), "@example.org", usual},
		{authelia(), "group:staff,*", usual},
		{authentik(), "group:staff", usual},
		{keycloak(`["/staff"]`), "group:staff", more + ", " + usual},
	} {
		end, scopes := throughProvider(serveWithProvider(t, tried.provider, tried.allow))
		end.Want(302)
		equal(t, "the scopes for "+tried.allow, strings.Join(scopes, ", "), tried.asked)
	}

	s, issuer := serveWithProvider(t, authelia("groups", "email"), "group:staff")
	end, scopes := throughProvider(s, issuer)
	end.Want(401, "invalid_scope")
	equal(t, "the visits to a provider that refuses each", len(scopes), 2)
	equal(t, "whether the log has the provider's reason", strings.Contains(s.log.String(), "Invalid scopes: email"), true)
}
