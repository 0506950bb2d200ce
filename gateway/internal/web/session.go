package web

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const cookieName = "bucketdav_session"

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

func signOut(c *call.Call) error {
	setSession(c, "", -1)
	if id := c.Credential.Session; id != "" {
		// A copy of the cookie must end too. If the store takes no writes, this browser is still signed out.
		if err := c.Accounts.EndSession(c.Context(), c.User.Name, id); err != nil && !errors.Is(err, drive.ErrNotFound) {
			c.SignOut()
			return errors.Join(&call.Aftermath{Err: err}, ShowMessage(c, http.StatusOK, "Signed out",
				"This browser is signed out, but the store could not record that. A copy of its cookie would work until you end the session under Settings."))
		}
	}
	return SeeOther(c, SafeNext(c.R.PostForm.Get("next")))
}
