package oauth

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/go-jose/go-jose/v4"
	"github.com/zitadel/oidc/v3/pkg/oidc"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

var (
	responseTypes = []oidc.ResponseType{oidc.ResponseTypeCode}
	grantTypes    = []oidc.GrantType{oidc.GrantTypeCode, oidc.GrantTypeRefreshToken}
	// scopes are granted to every client, whichever it asks for. An account has no address to give.
	scopes = []string{oidc.ScopeOpenID, oidc.ScopeOfflineAccess, oidc.ScopeProfile}
	// relations all lead to the gateway, which is the issuer and every user's server.
	relations = []string{
		"http://openid.net/specs/connect/1.0/issuer",
		"http://webfinger.owncloud/rel/server-instance",
		"http://webfinger.opencloud/rel/server-instance",
	}
)

type resourceDescriptor struct {
	Subject string `json:"subject"`
	Links   []link `json:"links"`
}

type link struct {
	Rel  string `json:"rel"`
	Href string `json:"href"`
}

// ServeWebfinger gives the same answer about every resource, so it reveals no account.
func ServeWebfinger(c *call.Call) error {
	if err := admit(c, http.MethodGet, http.MethodHead); err != nil {
		return err
	}
	query := c.R.URL.Query()
	reply := resourceDescriptor{Subject: query.Get("resource"), Links: []link{}}
	if reply.Subject == "" {
		return fmt.Errorf("%w: the query names no resource", drive.ErrInvalid)
	}
	for _, rel := range relations {
		if !query.Has("rel") || slices.Contains(query["rel"], rel) {
			reply.Links = append(reply.Links, link{Rel: rel, Href: c.URL("")})
		}
	}
	// The desktops refuse webfinger's own type, application/jrd+json.
	return call.SendJSON(c, http.StatusOK, reply)
}

// ServeDiscovery describes the provider. It names no registration endpoint, so the apps use their fixed ids.
func ServeDiscovery(c *call.Call) error {
	if err := admit(c, http.MethodGet, http.MethodHead); err != nil {
		return err
	}
	return call.SendJSON(c, http.StatusOK, oidc.DiscoveryConfiguration{
		Issuer:                            c.URL(""),
		AuthorizationEndpoint:             c.URL(AuthorizeRoute),
		TokenEndpoint:                     c.URL(TokenRoute),
		UserinfoEndpoint:                  c.URL(UserInfoRoute),
		JwksURI:                           c.URL(KeysRoute),
		ScopesSupported:                   scopes,
		ResponseTypesSupported:            []string{string(oidc.ResponseTypeCode)},
		ResponseModesSupported:            []string{string(oidc.ResponseModeQuery)},
		GrantTypesSupported:               grantTypes,
		SubjectTypesSupported:             []string{"public"},
		IDTokenSigningAlgValuesSupported:  []string{string(jose.ES256)},
		TokenEndpointAuthMethodsSupported: []oidc.AuthMethod{oidc.AuthMethodBasic, oidc.AuthMethodNone},
		CodeChallengeMethodsSupported:     []oidc.CodeChallengeMethod{oidc.CodeChallengeMethodS256},
		ClaimsSupported:                   []string{"sub", "name", "preferred_username"},
	})
}

// ServeKeys publishes the key that checks ID tokens. Before the first sign-in there may be none.
func ServeKeys(c *call.Call) error {
	if err := admit(c, http.MethodGet, http.MethodHead); err != nil {
		return err
	}
	key, err := idKey(c)
	if err != nil {
		return err
	}
	set := jose.JSONWebKeySet{Keys: []jose.JSONWebKey{}}
	if key != nil {
		set.Keys = append(set.Keys, key.Public())
	}
	return call.SendJSON(c, http.StatusOK, set)
}

// ServeUserInfo describes the user who has logged in.
func ServeUserInfo(c *call.Call) error {
	if err := admit(c, http.MethodGet, http.MethodPost); err != nil {
		return err
	}
	return call.SendJSON(c, http.StatusOK, &oidc.UserInfo{Subject: c.User.ID(), UserInfoProfile: profile(c.User)})
}
