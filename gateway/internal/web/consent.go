package web

import (
	"net/http"
	"net/url"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
)

// Consent is an app's request for access to the user's files.
type Consent struct {
	// Client is the app's name.
	Client string
	// Action is the route that the answer is posted to: Fields, and "decision" as "allow" or "deny".
	Action string
	Fields url.Values
	// RedirectURI is where the reply to that answer leads.
	RedirectURI string
}

// ShowConsent asks the user whether an app may have access.
func ShowConsent(c *call.Call, consent Consent) error {
	target, err := url.Parse(consent.RedirectURI)
	if err != nil {
		return err
	}
	// Browsers check a form's redirects against the policy too. Its grammar has no
	// IPv6 addresses, so the scheme alone names the target.
	return Render(c, http.StatusOK, "consent", "Connect an app", consent, target.Scheme+":")
}
