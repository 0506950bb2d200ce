// Package web is what people see in a browser: the file browser, the pages of links, settings,
// and signing in, for themselves and for their devices.
//
// Forms and messages are rendered here, from assets/pages. The file browser is the script in
// assets/static. It sends the same WebDAV and OCS requests as any client, but through the tunnel,
// so it needs no method but GET and POST. The session cookie counts only for reads, for
// tunnelled requests and for forms that carry a signed token. Another site can forge none of these.
package web

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Routes under the base URL.
const (
	PagesRoute  = "/web/"
	AssetsRoute = "/web/assets/"
	SignInRoute = "/web/signin"
	// ProviderRoute starts a sign-in at an outside provider. Its query's "next" is the route to return to.
	ProviderRoute = "/web/provider"
	PairRoute     = "/index.php/login/v2"
	PollRoute     = "/index.php/login/v2/poll"
	// DesktopSettingsRoute is where the desktops send people for an app password.
	DesktopSettingsRoute = "/index.php/settings/"
)

// ServePage handles a request under PagesRoute.
func ServePage(c *call.Call) error {
	method := c.R.Method
	if method == http.MethodPost {
		if err := CheckForm(c); err != nil {
			return err
		}
	}
	switch strings.Replace(method, http.MethodHead, http.MethodGet, 1) + " " + c.Rest {
	case "GET settings":
		return showSettings(c, "")
	case "POST devices":
		return addDevice(c)
	case "POST revoke":
		return revokeDevice(c)
	case "GET history":
		return showHistory(c, "")
	case "POST history":
		return restore(c)
	case "GET grant":
		return askToGrant(c)
	case "POST grant":
		return grant(c)
	case "POST signout":
		setSession(c, "", -1)
		return seeOther(c, SafeNext(c.R.PostForm.Get("next")))
	}
	return fmt.Errorf("%w: there is no such page", drive.ErrNotFound)
}

// ShowMessage shows a page with a heading and one paragraph.
func ShowMessage(c *call.Call, status int, title, text string) error {
	return render(c, status, "message", title, text)
}

func seeOther(c *call.Call, route string) error {
	c.W.Header().Set("Location", c.Href(route))
	c.W.WriteHeader(http.StatusSeeOther)
	return nil
}

// browsing reports whether a person is looking at the reply. Sync clients say Mozilla too.
func browsing(c *call.Call) bool {
	return strings.Contains(c.R.Header.Get("Accept"), "text/html") && strings.HasPrefix(c.R.UserAgent(), "Mozilla/") && !c.Desktop()
}

// ShowError answers a browser's failed request with a page. It returns what is still to be answered or logged.
func ShowError(c *call.Call, err error) error {
	if err == nil || !browsing(c) || c.W.Status != 0 {
		return err
	}
	refusal := c.Explain(err)
	var failure error
	if errors.Is(err, account.ErrDenied) {
		// No challenge, or the browser would put its own dialog over the form.
		failure = ShowSignIn(c, c.R.URL.RequestURI(), "")
	} else {
		failure = ShowMessage(c, refusal.Status, http.StatusText(refusal.Status), refusal.Error())
	}
	if failure != nil {
		return err
	}
	return &call.Aftermath{Err: err}
}
