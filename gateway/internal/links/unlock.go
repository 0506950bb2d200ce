package links

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/link"
)

// nextShape is what may follow a link's route in the address to which the form leads. So it leads nowhere but into the link.
var nextShape = regexp.MustCompile(`^(/download|/zip)?(\?[^#[:cntrl:]]*)?$`)

// safeNext leaves out an address that the form could not carry, once it is escaped again.
func safeNext(next string) string {
	if len(next) > ocs.MaxFormBytes/4 || !nextShape.MatchString(next) {
		return ""
	}
	return next
}

// askPassword answers with the form, which leads back to what a GET has asked for.
func askPassword(c *call.Call, token, action string) error {
	var next string
	if action != "" {
		next = "/" + action
	}
	if query := c.R.URL.RawQuery; query != "" {
		next += "?" + query
	}
	if !c.Gets() {
		next = ""
	}
	if !showsForms(c.R) { // wget sends its password only once it is challenged
		c.W.Header().Set("WWW-Authenticate", call.BasicChallenge)
	}
	return web.AskLinkPassword(c, web.Unlock{Route: link.Route + token, Next: safeNext(next)})
}

// showsForms reports a browser, which would put a dialog of its own over the form if it were challenged. Wget2 asks for HTML too.
func showsForms(r *http.Request) bool {
	return r.Header.Get("Sec-Fetch-Dest") != "" || strings.Contains(r.Header.Get("Accept"), "text/html") && !strings.HasPrefix(strings.ToLower(r.UserAgent()), "wget")
}

// unlock takes the password from the form, and gives the browser a cookie in its place.
func (v Visitors) unlock(c *call.Call, token string) error {
	form, err := ocs.ReadForm(c)
	if err != nil {
		return showRefusal(c, err)
	}
	route, next := link.Route+token, safeNext(form.Get("next"))
	visit, err := v.enter(c, token, link.Credentials{Password: form.Get("password")})
	if errors.Is(err, link.ErrPassword) {
		return web.AskLinkPassword(c, web.Unlock{Route: route, Next: next, Problem: "That is not the password."})
	}
	if err != nil {
		return showRefusal(c, err)
	}
	http.SetCookie(c.W, &http.Cookie{ //nolint:gosec // it is Secure wherever the site is
		Name: cookieName(token), Value: visit.Pass(), Path: c.Href("/"), MaxAge: int(link.PassFor.Seconds()),
		HttpOnly: true, Secure: c.Base.Scheme == "https", SameSite: http.SameSiteLaxMode,
	})
	c.W.Header().Set("Location", c.Href(route)+next)
	c.W.WriteHeader(http.StatusSeeOther)
	return nil
}

// cookieName does not give the token away: the cookie goes with every request to the site.
func cookieName(token string) string {
	sum := sha256.Sum256([]byte(token))
	return fmt.Sprintf("bucketdav-link-%x", sum[:6])
}
