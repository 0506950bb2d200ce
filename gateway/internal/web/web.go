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
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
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

// OwnPages are those directly under PagesRoute.
var OwnPages = Pages{
	"GET settings": func(c *call.Call) error { return showSettings(c, settingsBody{}) },
	"POST devices": addDevice,
	"POST revoke":  revokeDevice,
	"GET history":  func(c *call.Call) error { return showHistory(c, "") },
	"POST history": restore,
	"GET grant":    askToGrant,
	"POST grant":   grant,
	"POST signout": signOut,
}

// ShowMessage shows a page with a heading and one paragraph.
func ShowMessage(c *call.Call, status int, title, text string) error {
	return Render(c, status, "message", title, text)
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
