// Package oauth makes the gateway an OpenID provider for the apps of ownCloud and OpenCloud:
// discovery, the code flow with PKCE, and refresh.
//
// The zitadel/oidc library parses and validates the requests, and go-jose makes and checks the
// tokens. Codes and signed-in devices are kept with the accounts, and each device's last refresh
// on its home's shelf, so any instance can serve any step. Nothing is stored until a user who has signed in gives their consent.
package oauth

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Routes under the base URL. AuthorizeRoute and TokenRoute are where the older apps look if discovery fails.
const (
	WebfingerRoute = "/.well-known/webfinger"
	DiscoveryRoute = "/.well-known/openid-configuration"
	AuthorizeRoute = "/index.php/apps/oauth2/authorize"
	TokenRoute     = "/index.php/apps/oauth2/api/v1/token" //nolint:gosec // a route, not a credential
	KeysRoute      = "/index.php/apps/oauth2/api/v1/keys"
	UserInfoRoute  = "/index.php/apps/oauth2/api/v1/userinfo"
	ConsentRoute   = web.PagesRoute + "consent"
)

// offered reports whether a sign-in can finish at this address. The desktops open only https in a browser.
func offered(c *call.Call) bool { return c.Base.Scheme == "https" }

// admit refuses a request to one of the provider's routes where OAuth is not offered, or with another method.
func admit(c *call.Call, methods ...string) error {
	if !offered(c) {
		return fmt.Errorf("%w: signing in with OAuth needs an https address; behind a proxy, set --public-url", drive.ErrNotFound)
	}
	if !slices.Contains(methods, c.R.Method) {
		return c.NotAllowed(strings.Join(methods, ", "))
	}
	return nil
}

// Challenge returns the Bearer challenge for a request that is refused, or nothing.
//
// To ownCloud's apps a Bearer challenge wins over Basic. A desktop that already has a password
// probes its user's own root when it next needs one, and would change over to OAuth and spaces
// without its folders. So only the addresses that a setup wizard probes offer Bearer.
func Challenge(c *call.Call) string {
	if _, given := bearerToken(c.R); given {
		return `Bearer realm="bucketdav", error="invalid_token"`
	}
	path := strings.TrimSuffix(c.R.URL.Path, "/") + "/"
	probe := c.R.Method == "PROPFIND" && (path == call.WebDAVRoute || path == call.FilesRoute) && c.R.Header.Get("Authorization") == ""
	// Nextcloud's apps have no client id here, and a sign-in of their own.
	if !probe || !offered(c) || c.Nextcloud() {
		return ""
	}
	return `Bearer realm="bucketdav"`
}
