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

const maxForm = 16 << 10

// ParseForm reads a posted form.
func ParseForm(c *call.Call) error {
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
	if err := ParseForm(c); err != nil {
		return err
	}
	signed, _, err := c.Accounts.Verify(c.Context(), account.Form, c.R.PostForm.Get("form"))
	if errors.Is(err, account.ErrToken) || err == nil && signed.User.Name != c.User.Name {
		return fmt.Errorf("%w: the form is out of date or comes from another site; reload the page", drive.ErrForbidden)
	}
	return err
}

// Pages maps a method and what follows a route, such as "POST password", to its handler.
type Pages map[string]func(*call.Call) error

// Serve checks the token of every form, so that no handler has to.
func (p Pages) Serve(c *call.Call) error {
	if c.R.Method == http.MethodPost {
		if err := CheckForm(c); err != nil {
			return err
		}
	}
	if serve, found := p[strings.Replace(c.R.Method, http.MethodHead, http.MethodGet, 1)+" "+c.Rest]; found {
		return serve(c)
	}
	return fmt.Errorf("%w: there is no such page", drive.ErrNotFound)
}

// Problem is a refusal that a person can mend. It is shown above the form, which they get again.
type Problem struct {
	// Status is 0 if there is no problem.
	Status int
	Text   string
}

// ProblemOf returns an error as a Problem or, if trying the form again would not help, as it is.
func ProblemOf(c *call.Call, err error) (Problem, error) {
	if err == nil || errors.Is(err, drive.ErrEnded) {
		return Problem{}, err
	}
	refusal := c.Explain(err)
	if refusal.Status == http.StatusTooManyRequests {
		return Problem{Status: refusal.Status, Text: refusal.Error()}, nil
	}
	for _, kind := range []error{drive.ErrInvalid, drive.ErrForbidden, drive.ErrExists, drive.ErrLimit} {
		if errors.Is(err, kind) {
			return Problem{Status: refusal.Status, Text: strings.TrimPrefix(err.Error(), kind.Error()+": ")}, nil
		}
	}
	return Problem{}, err
}

// ProofOf returns the present password that a form has.
func ProofOf(c *call.Call) account.Proof {
	return account.Proof{Password: c.R.PostForm.Get("password"), Client: c.Client}
}

// NewPassword returns the password that a form has twice.
func NewPassword(c *call.Call) (string, error) {
	password := c.R.PostForm.Get("new")
	if password != c.R.PostForm.Get("again") {
		return "", fmt.Errorf("%w: the two new passwords differ", drive.ErrInvalid)
	}
	return password, nil
}

// SeeOther answers a form with the page at a route.
func SeeOther(c *call.Call, route string) error {
	c.W.Header().Set("Location", c.Href(route))
	c.W.WriteHeader(http.StatusSeeOther)
	return nil
}
