package sso

import (
	"encoding/base64"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
)

const (
	cookiePrefix = "bucketdav_signin_"
	attemptTime  = 15 * time.Minute
	// maxNext keeps the cookie within the 4,096 bytes that browsers store.
	maxNext = 2500
)

// groupScope says what has become of the scope groups in a sign-in.
type groupScope string

const (
	groupsUnasked groupScope = "unasked"
	groupsAsked   groupScope = "asked"
	groupsRefused groupScope = "refused"
)

// attempt is a sign-in that is under way. Its cookie is named after the state, so that
// several tabs do not disturb each other, and only the browser that began it can finish it.
type attempt struct {
	state, nonce, verifier string
	// next is the route to go to afterwards.
	next   string
	groups groupScope
}

func (a attempt) setCookie(c *call.Call, value string, maxAge int) {
	http.SetCookie(c.W, &http.Cookie{ //nolint:gosec // Secure wherever there is TLS
		Name: cookiePrefix + a.state, Value: value, Path: c.Href(CallbackRoute), MaxAge: maxAge,
		HttpOnly: true, Secure: c.Base.Scheme == "https", SameSite: http.SameSiteLaxMode,
	})
}

func (a attempt) save(c *call.Call) {
	if len(a.next) > maxNext {
		a.next = "/"
	}
	parts := []string{a.nonce, a.verifier, base64.RawURLEncoding.EncodeToString([]byte(a.next)), string(a.groups)}
	a.setCookie(c, strings.Join(parts, "."), int(attemptTime/time.Second))
}

// takeAttempt returns the browser's attempt with a state, and removes its cookie.
func takeAttempt(c *call.Call, state string) (attempt, bool) {
	cookie, err := c.R.Cookie(cookiePrefix + state)
	if err != nil {
		return attempt{}, false
	}
	parts := strings.Split(cookie.Value, ".")
	if len(parts) != 4 || parts[0] == "" {
		return attempt{}, false
	}
	next, err := base64.RawURLEncoding.DecodeString(parts[2])
	a := attempt{state: state, nonce: parts[0], verifier: parts[1], next: web.SafeNext(string(next)), groups: groupScope(parts[3])}
	a.setCookie(c, "", -1)
	return a, err == nil
}
