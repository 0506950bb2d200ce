package web

import (
	"bytes"
	"html/template"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// pages are parsed on first use, to keep that out of a function's start-up.
var pages = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"bytes": func(size int64) string { return humanize.Bytes(uint64(max(size, 0))) },
		"text":  asText,
		"iso":   func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
		"when":  func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") },
	}).ParseFS(assets, "assets/pages/*.html"))
})

func asText(path drive.Path) string { return strings.ToValidUTF8(string(path), "\uFFFD") }

// page is what every template gets.
type page[T any] struct {
	Name, Title string
	// Base is the path prefix, and Assets the path of the scripts and the style sheets.
	Base, Assets string
	// Route is the page's own, with its query.
	Route string
	// User and Token, which forms need, are empty unless somebody is signed in.
	User  account.User
	Token string
	// Device is set if they have used an app password, which cannot manage the account.
	Device bool
	Body   T
}

// policy returns a Content-Security-Policy that lets nothing run but the gateway's own script files.
// Forms may also lead to formTargets.
func policy(site call.Site, formTargets []string) string {
	media, downloads := "'self'", "'self'"
	if site.MaxResponseBody > 0 {
		media += " https: http:" // a large file is a redirect to the store, whose address only s3fs knows
	}
	if site.StreamBase != nil {
		downloads += " " + site.StreamBase.Scheme + "://" + site.StreamBase.Host
	}
	return strings.Join([]string{
		"default-src 'none'", "script-src 'self'", "style-src 'self'", "connect-src 'self'", "img-src " + media, "media-src " + media,
		"frame-src blob: " + downloads, // the PDF viewer, and the hidden frame that a ZIP is saved through
		"form-action " + strings.Join(append([]string{downloads}, formTargets...), " "),
		"frame-ancestors 'self'", // not 'none', which the PDF viewer's frame would inherit
		"base-uri 'none'",
	}, "; ")
}

// Render answers with the template of a name.
func Render[T any](c *call.Call, status int, name, title string, body T, formTargets ...string) error {
	p := page[T]{Name: name, Title: title, Base: c.Href(""), Assets: c.Href(AssetsRoute + assetsVersion()), Route: c.R.URL.RequestURI(), Body: body}
	if c.Credential.User.Name != "" {
		signer, err := c.Accounts.Signer(c.Context(), c.Credential)
		switch {
		case err == nil:
			p.User, p.Device, p.Token = c.User, c.Credential.Device != "", signer.Sign(account.Form, "", account.SessionTime)
		case c.Gets(): // a form's outcome is shown all the same, since it may hold a secret that cannot be shown again
			return err
		}
	}
	var html bytes.Buffer
	if err := pages().ExecuteTemplate(&html, name+".html", p); err != nil {
		return err
	}
	h := c.W.Header()
	h.Del("Content-Disposition") // of a download that has failed
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(html.Len()))
	h.Set("Content-Security-Policy", policy(c.Site, formTargets))
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("X-Robots-Tag", "noindex, nofollow")
	c.W.WriteHeader(status)
	if c.R.Method == http.MethodHead {
		return nil
	}
	_, err := html.WriteTo(c.W)
	return err
}
