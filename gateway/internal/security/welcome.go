package security

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
)

type welcome struct {
	account.Profile
	Problem web.Problem
}

// ServeWelcome lets the holder of an invitation or a reset link choose a password. The token is the call's Rest.
func ServeWelcome(c *call.Call) error {
	err := serveWelcome(c)
	if errors.Is(err, account.ErrNoInvitation) {
		return web.ShowMessage(c, http.StatusNotFound, "This link does not work",
			"It has expired, or has been used or replaced. If you have chosen a password already, sign in with that. Otherwise ask for a new link.")
	}
	return err
}

func serveWelcome(c *call.Call) error {
	var problem web.Problem
	if !c.Gets() {
		entry, err := accept(c)
		if err == nil {
			return web.Enter(c, entry, "/")
		}
		if problem, err = web.ProblemOf(c, err); err != nil {
			return err
		}
	}
	invited, err := c.Accounts.Invited(c.Context(), c.Rest)
	if err != nil {
		return err
	}
	return web.Render(c, cmp.Or(problem.Status, http.StatusOK), "welcome", "Choose your password", welcome{Profile: invited, Problem: problem})
}

func accept(c *call.Call) (account.Entry, error) {
	if err := web.ParseForm(c); err != nil {
		return account.Entry{}, err
	}
	password, err := web.NewPassword(c)
	if err != nil {
		return account.Entry{}, err
	}
	return c.Accounts.Accept(c.Context(), c.Rest, password)
}
