package gateway_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
)

// tunnelTo sends a request as a bridge at base would, and names another host in every header that could carry one.
func tunnelTo(c testdav.Client, base, method, target, body string) testdav.Reply {
	c.T.Helper()
	return c.Send("POST", "/tunnel", body,
		"Bucketdav-Method", method, "Bucketdav-Target", target, "Bucketdav-Base", base, "Bucketdav-Wrapped-Content-Type", "application/x-www-form-urlencoded",
		"Host", "chosen.example", "X-Forwarded-Host", "chosen.example", "X-Forwarded-Prefix", "/chosen", "Forwarded", "host=chosen.example;proto=https",
	)
}

func TestNoRequestChoosesTheAddressOfAPinnedGateway(t *testing.T) {
	const public = "https://files.example.org"
	s, app := fresh(t, func(c *gateway.Config) { c.PublicURL = public }), testoauth.OpenCloudDesktop
	nobody := s.As("", "")
	for _, base := range []string{"", "https://chosen.example", "http://chosen.example", "https://localhost", "http://127.0.0.1/chosen", "http://127.0.0.1.chosen.example"} {
		tokens := tunnelTo(nobody, base, "POST", testoauth.TokenRoute, app.Code(s.Client).Encode()).Want(200).Body
		_, signed, _ := strings.Cut(tokens, `"id_token":"`)
		claims, err := base64.RawURLEncoding.DecodeString(strings.Split(signed, ".")[1])
		must(t, err)
		for what, text := range map[string]string{
			"the ID token": string(claims),
			"discovery":    tunnelTo(nobody, base, "GET", "/.well-known/openid-configuration", "").Want(200).Body,
			"webfinger":    tunnelTo(nobody, base, "GET", "/.well-known/webfinger?resource=x", "").Want(200).Body,
			"a Login Flow": tunnelTo(nobody, base, "POST", "/index.php/login/v2", "").Want(200).Body,
			"the spaces":   tunnelTo(s.Client, base, "GET", "/graph/v1.0/me/drives", "").Want(200).Body,
		} {
			if !strings.Contains(text, `"`+public) || strings.Contains(text, "chosen") || strings.Contains(text, "localhost") {
				t.Errorf("with the base %q, %s has %s", base, what, text)
			}
		}
	}

	const bridge = "http://127.0.0.1:8081"
	tunnelTo(nobody, bridge, "POST", "/index.php/login/v2", "").Want(200, `"`+bridge+"/index.php/login/v2/poll")
	tunnelTo(nobody, bridge, "POST", testoauth.TokenRoute, app.Code(s.Client).Encode()).Want(404, "https")
}
