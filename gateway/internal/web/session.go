package web

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	cookieName = "bucketdav_session"
	maxForm    = 16 << 10
)

var errAnonymous = &call.Refusal{Status: http.StatusUnauthorized, Err: anonymousError{}}

type anonymousError struct{}

func (anonymousError) Error() string { return "a user name and a password are needed" }
func (anonymousError) Unwrap() error { return account.ErrDenied }

// SessionCredential returns what the session cookie of a request stands for, if it is a request for which that counts.
func SessionCredential(c *call.Call) (account.Credential, error) {
	cookie, err := c.R.Cookie(cookieName)
	isForm := c.R.Method == http.MethodPost && strings.HasPrefix(c.R.URL.Path, PagesRoute)
	if err != nil || c.R.Method != http.MethodGet && c.R.Method != http.MethodHead && !c.Tunnelled && !isForm {
		return account.Credential{}, errAnonymous
	}
	credential, _, err := c.Accounts.Verify(c.Context(), account.Session, cookie.Value)
	if errors.Is(err, account.ErrToken) {
		err = errAnonymous
	}
	return credential, err
}

// StartSession signs a user in to this browser.
func StartSession(c *call.Call, credential account.Credential) error {
	token, started, err := c.Accounts.StartSession(c.Context(), credential, DeviceName(c.R.UserAgent()))
	if err != nil {
		return err
	}
	c.ActAs(started)
	setSession(c, token, account.SessionTime)
	return nil
}

func setSession(c *call.Call, token string, lasts time.Duration) {
	maxAge := int(lasts / time.Second)
	if lasts < 0 {
		maxAge = -1
	}
	http.SetCookie(c.W, &http.Cookie{ //nolint:gosec // Secure wherever there is TLS
		Name: cookieName, Value: token, Path: c.Href("/"), MaxAge: maxAge,
		HttpOnly: true, Secure: c.Base.Scheme == "https", SameSite: http.SameSiteLaxMode,
	})
}

func parseForm(c *call.Call) error {
	if c.R.Method != http.MethodPost {
		return c.NotAllowed(http.MethodPost)
	}
	c.R.Body = http.MaxBytesReader(nil, c.R.Body, maxForm)
	if err := c.R.ParseForm(); err != nil {
		return fmt.Errorf("%w: the form cannot be read: %w", drive.ErrInvalid, err)
	}
	return nil
}

// CheckForm parses a posted form, and refuses it without the token that only the user's own pages hold.
func CheckForm(c *call.Call) error {
	if err := parseForm(c); err != nil {
		return err
	}
	signed, _, err := c.Accounts.Verify(c.Context(), account.Form, c.R.PostForm.Get("form"))
	if errors.Is(err, account.ErrToken) || err == nil && signed.User.Name != c.User.Name {
		return fmt.Errorf("%w: the form is out of date or comes from another site; reload the page", drive.ErrForbidden)
	}
	return err
}
