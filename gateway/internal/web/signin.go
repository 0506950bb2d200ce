package web

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

type signInBody struct {
	Next, Problem string
	// Provider names the outside provider, if there is one, and ProviderLink leads to it.
	Provider, ProviderLink string
}

// Welcome shows the sign-in form as an ordinary page. Nextcloud's desktop only
// signs in through the browser if the bare address does not answer 401.
func Welcome(c *call.Call) error {
	return renderSignIn(c, http.StatusOK, "/", "")
}

// ShowSignIn refuses a request with the sign-in form, which leads on to the route next.
func ShowSignIn(c *call.Call, next, problem string) error {
	if c.R.Method == http.MethodPost && problem == "" {
		next = "/" // a form's address is no page to return to
	}
	return renderSignIn(c, http.StatusUnauthorized, next, problem)
}

func renderSignIn(c *call.Call, status int, next, problem string) error {
	c.SignOut()
	return Render(c, status, "signin", "Sign in", signInBody{
		Next: next, Problem: problem, Provider: c.Provider, ProviderLink: c.Href(ProviderRoute + "?next=" + url.QueryEscape(next)),
	})
}

// SafeNext returns a route to go to after signing in, or the top folder's if it could lead to another site.
func SafeNext(route string) string {
	if !strings.HasPrefix(route, "/") || strings.HasPrefix(route, "//") || strings.ContainsFunc(route, func(r rune) bool { return r <= ' ' || r == '\\' }) {
		return "/"
	}
	return route
}

// SignIn handles the form, which comes from the client's address.
func SignIn(c *call.Call, client string) error {
	if c.R.Method == http.MethodGet {
		return SeeOther(c, "/")
	}
	if err := ParseForm(c); err != nil {
		return err
	}
	form := c.R.PostForm
	next := SafeNext(form.Get("next"))
	if form.Has("ticket") {
		return giveCode(c, form.Get("ticket"), next)
	}
	entry, err := c.Accounts.SignIn(c.Context(), form.Get("name"), form.Get("password"), client)
	if errors.Is(err, account.ErrDenied) {
		return ShowSignIn(c, next, "The name or the password is wrong.")
	}
	if err != nil {
		return err
	}
	return Enter(c, entry, next)
}

// Enter starts the session of somebody who has given their password, or first asks for their code. It leads on to the route next.
func Enter(c *call.Call, entry account.Entry, next string) error {
	if entry.Ticket != "" {
		return askForCode(c, codeBody{Ticket: entry.Ticket, Next: next})
	}
	if err := StartSession(c, entry.Credential); err != nil {
		return err
	}
	return SeeOther(c, next)
}

type codeBody struct {
	Ticket, Next string
	Problem      Problem
}

func askForCode(c *call.Call, body codeBody) error {
	return Render(c, cmp.Or(body.Problem.Status, http.StatusOK), "code", "Second factor", body)
}

func giveCode(c *call.Call, ticket, next string) error {
	credential, err := c.Accounts.GiveCode(c.Context(), ticket, c.R.PostForm.Get("code"))
	switch {
	case err == nil:
		return Enter(c, account.Entry{Credential: credential}, next)
	case errors.Is(err, account.ErrToken) || errors.Is(err, drive.ErrEnded):
		return ShowSignIn(c, next, "That took too long, or the account has changed. Sign in again.")
	}
	problem, err := ProblemOf(c, err)
	if err != nil {
		return err
	}
	return askForCode(c, codeBody{Ticket: ticket, Next: next, Problem: problem})
}
