// Package security has the pages on which people look after their own account:
// its password, its sessions and its second factor. It also takes invitations and reset links.
package security

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Route is that of the overview. The forms' addresses follow it.
const Route = web.PagesRoute + "security/"

var pages = web.Pages{
	"GET ":              func(c *call.Call) error { return show(c, overview{Done: outcomes[c.R.URL.Query().Get("done")]}) },
	"POST password":     changePassword,
	"POST end":          endSession,
	"POST end-others":   endOtherSessions,
	"GET factor":        func(c *call.Call) error { return showSetUp(c, account.NewFactorSecret(), web.Problem{}) },
	"POST factor":       turnOnFactor,
	"POST factor-off":   turnOffFactor,
	"POST factor-codes": renewRecoveryCodes,
}

// outcomes are what the overview says after a form. Its query names one, and never holds the text.
var outcomes = map[string]string{
	"password": "Your password has been changed, and other browsers are signed out. Devices with an app password stay connected.",
	"ended":    "Signed out. That takes up to 10 seconds.",
	"off":      "The second factor is off.",
}

// Serve handles a request under Route.
func Serve(c *call.Call) error {
	if err := web.CheckOwner(c); err != nil {
		return err
	}
	return pages.Serve(c)
}

type overview struct {
	account.Profile
	// Sessions has the newest first, and Session is the id of this browser's.
	Sessions []account.SignIn
	Session  string
	Done     string
	Problem  web.Problem
}

func show(c *call.Call, o overview) (err error) {
	if o.Profile, o.Sessions, err = c.Accounts.Profile(c.Context(), c.User.Name); err != nil {
		return err
	}
	slices.Reverse(o.Sessions)
	o.Session = c.Credential.Session
	return web.Render(c, cmp.Or(o.Problem.Status, http.StatusOK), "security", "Password and sessions", o)
}

// conclude answers a form with the overview, which names the outcome or the problem.
func conclude(c *call.Call, outcome string, err error) error {
	if err == nil {
		return web.SeeOther(c, Route+"?done="+outcome)
	}
	problem, err := web.ProblemOf(c, err)
	if err != nil {
		return err
	}
	return show(c, overview{Problem: problem})
}

func changePassword(c *call.Call) error {
	password, err := web.NewPassword(c)
	if err != nil {
		return conclude(c, "", err)
	}
	credential, err := c.Accounts.ChangePassword(c.Context(), web.ProofOf(c), password)
	if err == nil && web.StartSession(c, credential) != nil {
		return web.ShowMessage(c, http.StatusOK, "Password changed", "Sign in again, with the new one.")
	}
	return conclude(c, "password", err)
}

func endSession(c *call.Call) error {
	err := c.Accounts.EndSession(c.Context(), c.User.Name, c.R.PostForm.Get("id"))
	if errors.Is(err, drive.ErrNotFound) { // it has ended since the list was shown
		err = nil
	}
	return conclude(c, "ended", err)
}

func endOtherSessions(c *call.Call) error {
	credential, err := c.Accounts.SignOutEverywhere(c.Context())
	if err == nil {
		err = web.StartSession(c, credential)
	}
	return conclude(c, "ended", err)
}
