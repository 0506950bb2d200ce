package admin

import (
	"fmt"
	"math"
	"net/url"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// parseQuota wants a unit, since nobody who types 50 means bytes. It refuses a comma, which the library would drop from 1,5 GB.
func parseQuota(text string) (int64, error) {
	if text = strings.TrimSpace(text); text == "" || text == "0" || strings.EqualFold(text, "none") {
		return 0, nil
	}
	size, err := humanize.ParseBytes(text)
	if err != nil || size == 0 || size > math.MaxInt64 || !strings.ContainsFunc(text, unicode.IsLetter) || strings.Contains(text, ",") {
		return 0, fmt.Errorf("%w: the quota %.40q is not a size such as 500 MB or 1.5 GB; leave it empty for none", drive.ErrInvalid, text)
	}
	return int64(size), nil
}

func (a admin) invite(c *call.Call) error {
	name, typed := strings.TrimSpace(c.R.PostForm.Get("name")), c.R.PostForm.Get("quota")
	var made account.Invitation
	quota, err := parseQuota(typed)
	if err == nil {
		made, err = c.Accounts.Invite(c.Context(), account.User{Name: name, Quota: quota})
	}
	if err == nil {
		return a.showLink(c, made)
	}
	problem, err := web.ProblemOf(c, err)
	if err != nil {
		return err
	}
	return a.showList(c, list{Name: name, Quota: typed, Problem: problem})
}

func (a admin) makeLink(c *call.Call) error {
	name := c.R.PostForm.Get("name")
	if err := c.Accounts.Confirm(c.Context(), web.ProofOf(c)); err != nil {
		return a.showProblem(c, name, err)
	}
	made, err := c.Accounts.Reinvite(c.Context(), name)
	if err != nil {
		return a.showProblem(c, name, err)
	}
	return a.showLink(c, made)
}

func (a admin) showLink(c *call.Call, made account.Invitation) error {
	return a.showAccount(c, made.Name, detail{Link: c.Public.String() + account.WelcomeRoute + made.Token})
}

// set changes only what the form has a field for, so that two administrators do not undo each other's changes.
func (a admin) set(c *call.Call) error {
	form := c.R.PostForm
	name := form.Get("name")
	quota, err := parseQuota(form.Get("quota"))
	if err == nil && form.Get("admin") == "true" {
		err = c.Accounts.Confirm(c.Context(), web.ProofOf(c))
	}
	edit := func(user *account.User) {
		if form.Has("quota") {
			user.Quota = quota
		}
		setFlag(&user.ReadOnly, form, "read-only")
		setFlag(&user.Admin, form, "admin")
		setFlag(&user.Disabled, form, "disabled")
	}
	if err == nil {
		err = link.Releasing(c.Context(), a.storage, c.Accounts, name, func() error { return c.Accounts.Set(c.Context(), name, edit) })
	}
	switch {
	case err != nil:
		return a.showProblem(c, name, err)
	case name == c.User.Name && (form.Has("admin") || form.Has("disabled")): // these pages are no longer theirs
		return web.SeeOther(c, "/")
	}
	return web.SeeOther(c, accountRoute(name)+"&saved")
}

func setFlag(flag *bool, form url.Values, field string) {
	if form.Has(field) {
		*flag = form.Get(field) == "true"
	}
}

// checkTyped refuses a removal unless the name has been typed again.
func checkTyped(c *call.Call, kind string) error {
	if form := c.R.PostForm; !account.SameName(strings.TrimSpace(form.Get("confirm")), strings.TrimSpace(form.Get("name"))) {
		return fmt.Errorf("%w: to remove the %s, type its name", drive.ErrInvalid, kind)
	}
	return nil
}

// conclude answers a form: with the page at a route or, after a refusal that can be mended, with the form again.
func conclude(c *call.Call, err error, route string, again func(web.Problem) error) error {
	if err == nil {
		return web.SeeOther(c, route)
	}
	problem, err := web.ProblemOf(c, err)
	if err != nil {
		return err
	}
	return again(problem)
}

func (a admin) remove(c *call.Call) error {
	name := c.R.PostForm.Get("name")
	if err := checkTyped(c, "account"); err != nil {
		return a.showProblem(c, name, err)
	}
	if err := link.Releasing(c.Context(), a.storage, c.Accounts, name, func() error { return c.Accounts.Remove(c.Context(), name) }); err != nil {
		return a.showProblem(c, name, err)
	}
	if name == c.User.Name {
		return web.SeeOther(c, "/")
	}
	return web.SeeOther(c, Route)
}
