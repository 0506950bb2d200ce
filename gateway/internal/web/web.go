// Package web is the page that people use in a browser: files, undo, settings, and
// signing in, for themselves and for Nextcloud's Login Flow v2.
//
// Pages are rendered here. The script changes files through the tunnel, with the
// same WebDAV requests as any client, so it needs no verb but GET and POST. The
// session cookie counts only for reads, for tunnelled requests and for forms that
// carry a signed token, none of which another site can forge.
package web

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Routes under the base URL.
const (
	PagesRoute  = "/web/"
	SignInRoute = "/web/signin"
	// ProviderRoute starts a sign-in at an outside provider. Its query's "next" is the route to return to.
	ProviderRoute = "/web/provider"
	PairRoute     = "/index.php/login/v2"
	PollRoute     = "/index.php/login/v2/poll"
)

var (
	//go:embed assets/*.html
	pageFiles embed.FS
	//go:embed assets/page.css
	style string
	//go:embed assets/page.js
	script string
)

// Parsed on first use, to keep it out of a function's start-up.
var pages = sync.OnceValue(func() *template.Template {
	return template.Must(template.New("").Funcs(template.FuncMap{
		"style":  func() template.CSS { return template.CSS(style) }, //nolint:gosec // our own file
		"script": func() template.JS { return template.JS(script) },  //nolint:gosec // likewise
		"bytes":  func(size int64) string { return humanize.Bytes(uint64(max(size, 0))) },
		"text":   func(path drive.Path) string { return strings.ToValidUTF8(string(path), "\uFFFD") },
		"iso":    func(t time.Time) string { return t.UTC().Format(time.RFC3339) },
		"when":   func(t time.Time) string { return t.UTC().Format("2006-01-02 15:04 UTC") },
	}).ParseFS(pageFiles, "assets/*.html"))
})

// policy lets nothing run or load but the page's own script and style.
var policy = sync.OnceValue(func() string {
	hash := func(text string) string {
		sum := sha256.Sum256([]byte(text))
		return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
	}
	return "default-src 'none'; script-src " + hash(script) + "; style-src " + hash(style) +
		"; img-src data:; connect-src 'self'; base-uri 'none'; frame-ancestors 'none'"
})

// page is what every template gets.
type page[T any] struct {
	Title string
	Base  string // the path prefix
	User  account.User
	Token string // for forms
	Body  T
}

func render[T any](c *call.Call, status int, name, title string, body T, formTargets ...string) error {
	p := page[T]{Title: title, Base: c.Href(""), User: c.User, Body: body}
	if c.User.Name != "" {
		signer, err := c.Accounts.Signer(c.Context(), c.User)
		if err != nil {
			return err
		}
		p.Token = signer.Sign(account.Form, "", sessionTime)
	}
	var html bytes.Buffer
	if err := pages().ExecuteTemplate(&html, name+".html", p); err != nil {
		return err
	}
	h := c.W.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(html.Len()))
	h.Set("Content-Security-Policy", policy()+"; form-action "+strings.Join(append([]string{"'self'"}, formTargets...), " "))
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "same-origin")
	c.W.WriteHeader(status)
	if c.R.Method == http.MethodHead {
		return nil
	}
	_, err := html.WriteTo(c.W)
	return err
}

// ServePage handles a request under PagesRoute.
func ServePage(c *call.Call) error {
	name, _ := call.Under(c.R.URL.Path, PagesRoute)
	method := c.R.Method
	if method == http.MethodPost {
		if err := CheckForm(c); err != nil {
			return err
		}
	}
	switch strings.Replace(method, http.MethodHead, http.MethodGet, 1) + " " + name {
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
		return seeOther(c, "/")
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

// link returns the public path of a file or a folder of the user's.
func link(c *call.Call, path drive.Path, folder bool) string {
	if c.CutsPaths && strings.ContainsAny(string(path), "?\uFFFD") {
		return c.Href("/?path=" + url.QueryEscape(string(path)))
	}
	href := c.Href(c.UserRoute(call.FilesRoute)) + path.URLEncoded()
	if folder && path != drive.Root {
		href += "/"
	}
	return href
}

type crumb struct {
	Name drive.Path
	Link string
}

// crumbs returns the folders from the top down to path.
func crumbs(c *call.Call, path drive.Path) []crumb {
	if path == drive.Root {
		return []crumb{{Name: "Files", Link: link(c, path, true)}}
	}
	return append(crumbs(c, path.Parent()), crumb{Name: drive.Path(path.Name()), Link: link(c, path, true)})
}
