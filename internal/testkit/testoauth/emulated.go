package testoauth

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
)

// Emulated is an outside provider that answers in the shape of a real one, and at which one person is signed in.
type Emulated struct {
	// Offered are the scopes in its configuration. It refuses a request for any other, and for one of Denied.
	Offered, Denied []string
	// Signed and UserInfo are the members of a JSON object, without its braces: the claims of its ID token and of its userinfo, beside the subject.
	// GroupClaims are added to UserInfo under the scope groups.
	Signed, UserInfo, GroupClaims string
	// UserInfoDown makes that endpoint fail.
	UserInfoDown bool
}

// EmulatedSubject is the person at every Emulated.
const EmulatedSubject = "the-subject"

// Start runs the provider on loopback, and returns its issuer. It checks neither the client nor PKCE,
// which StartProvider's does. A code, and the access token for it, are just the request's query.
func (e Emulated) Start(t testing.TB) (issuer string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	answer := func(route string, members func(*http.Request) (string, error)) {
		mux.HandleFunc(route, func(w http.ResponseWriter, r *http.Request) {
			text, err := members(r)
			if err != nil {
				http.Error(w, err.Error(), http.StatusInternalServerError)
				return
			}
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(object(text))
		})
	}
	answer("/.well-known/openid-configuration", func(*http.Request) (string, error) {
		scopes, err := json.Marshal(e.Offered)
		return fmt.Sprintf(`"issuer":"%[1]s","authorization_endpoint":"%[1]s/authorize","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/keys",`+
			`"userinfo_endpoint":"%[1]s/userinfo","id_token_signing_alg_values_supported":["ES256"],"scopes_supported":%[2]s`, server.URL, scopes), err
	})
	answer("/keys", func(*http.Request) (string, error) {
		public, err := jose.JSONWebKey{Key: key.Public()}.MarshalJSON()
		return fmt.Sprintf(`"keys":[%s]`, public), err
	})
	answer("/token", func(r *http.Request) (string, error) {
		code := r.PostFormValue("code")
		signed, err := e.signIDToken(key, server.URL, code)
		return fmt.Sprintf(`"token_type":"Bearer","access_token":%q,"id_token":%q`, code, signed), err
	})
	answer("/userinfo", e.userInfo)
	mux.HandleFunc("/authorize", e.authorize)
	return server.URL
}

func object(members ...string) []byte {
	return []byte("{" + strings.Join(slices.DeleteFunc(members, func(m string) bool { return m == "" }), ",") + "}")
}

func (e Emulated) authorize(w http.ResponseWriter, r *http.Request) {
	asked := r.URL.Query()
	back := url.Values{"state": {asked.Get("state")}, "code": {r.URL.RawQuery}}
	for scope := range strings.FieldsSeq(asked.Get("scope")) {
		if !slices.Contains(e.Offered, scope) || slices.Contains(e.Denied, scope) {
			back = url.Values{"state": {asked.Get("state")}, "error": {"invalid_scope"}, "error_description": {"Invalid scopes: " + scope}}
		}
	}
	w.Header().Set("Location", asked.Get("redirect_uri")+"?"+back.Encode())
	w.WriteHeader(http.StatusFound)
}

func (e Emulated) signIDToken(key *ecdsa.PrivateKey, issuer, code string) (string, error) {
	asked, err := url.ParseQuery(code)
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, nil)
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(object(e.Signed, fmt.Sprintf(`"iss":%q,"sub":%q,"aud":%q,"nonce":%q,"exp":%d`,
		issuer, EmulatedSubject, ProviderClientID, asked.Get("nonce"), time.Now().Add(time.Hour).Unix())))
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

func (e Emulated) userInfo(r *http.Request) (string, error) {
	if e.UserInfoDown {
		return "", http.ErrHandlerTimeout
	}
	asked, err := url.ParseQuery(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
	members := []string{fmt.Sprintf(`"sub":%q`, EmulatedSubject), e.UserInfo}
	if slices.Contains(strings.Fields(asked.Get("scope")), "groups") {
		members = append(members, e.GroupClaims)
	}
	whole := object(members...)
	return string(whole[1 : len(whole)-1]), err
}
