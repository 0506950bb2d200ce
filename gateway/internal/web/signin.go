package web

import (
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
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
	c.User, c.Credential = account.User{}, account.Credential{}
	return render(c, status, "signin", "Sign in", signInBody{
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
		return seeOther(c, "/")
	}
	if err := parseForm(c); err != nil {
		return err
	}
	form := c.R.PostForm
	next := SafeNext(form.Get("next"))
	credential, err := c.Accounts.Login(c.Context(), form.Get("name"), form.Get("password"), client)
	if errors.Is(err, account.ErrDenied) {
		return ShowSignIn(c, next, "The name or the password is wrong.")
	}
	if err != nil {
		return err
	}
	if err := StartSession(c, credential); err != nil {
		return err
	}
	return seeOther(c, next)
}
