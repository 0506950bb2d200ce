// Package admin has the pages on which an administrator manages the accounts, the groups and the team folders.
//
// Package account checks the role, with every read and every change. No page here opens
// another's home, except to ask for its size.
package admin

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/usage"
)

// Route is that of the list of accounts. The other pages' addresses follow it.
const Route = web.PagesRoute + "admin/"

const (
	pageSize = 50
	// measureFor bounds the wait for the homes' sizes, so that a home which is being indexed does not hold the page up.
	measureFor = 5 * time.Second
)

// Pages returns the handlers under Route.
func Pages(storage drive.Storage) web.Pages {
	a := admin{storage: storage}
	return web.Pages{
		"GET ":        func(c *call.Call) error { return a.showList(c, list{}) },
		"POST invite": a.invite,
		"GET account": func(c *call.Call) error { return a.showAccount(c, c.R.URL.Query().Get("name"), detail{}) },
		"POST set":    a.set,
		"POST link":   a.makeLink,
		"POST remove": a.remove,

		"GET groups":        func(c *call.Call) error { return showGroups(c, groupList{}) },
		"POST groups":       addGroup,
		"GET group":         func(c *call.Call) error { return showGroup(c, c.R.URL.Query().Get("name"), web.Problem{}) },
		"POST group/join":   join,
		"POST group/leave":  leave,
		"POST group/remove": removeGroup,

		"GET teams":        func(c *call.Call) error { return a.showTeams(c, teamList{Writes: true}) },
		"POST teams":       a.addTeam,
		"GET team":         func(c *call.Call) error { return a.showTeam(c, c.R.URL.Query().Get("name"), web.Problem{}) },
		"POST team/set":    a.setTeam,
		"POST team/remove": a.removeTeam,
	}
}

type admin struct{ storage drive.Storage }

// row is an account with the bytes in its home, or drive.Unknown.
type row struct {
	account.Profile
	Used int64
}

func (a admin) measure(c *call.Call, profiles []account.Profile) []row {
	ctx, cancel := context.WithTimeout(c.Context(), measureFor)
	defer cancel()
	rows := make([]row, len(profiles))
	for i, used := range usage.Of(ctx, a.storage, profiles) {
		rows[i] = row{Profile: profiles[i], Used: used}
	}
	return rows
}

type list struct {
	Rows []row
	// From is the first name on the next page, if there is one.
	From string
	// Name and Quota are what was typed into an invitation that has a Problem.
	Name, Quota string
	Problem     web.Problem
}

func (a admin) showList(c *call.Call, l list) error {
	profiles, err := c.Accounts.Profiles(c.Context())
	if err != nil {
		return err
	}
	from := strings.ToLower(c.R.URL.Query().Get("from"))
	profiles = slices.DeleteFunc(profiles, func(p account.Profile) bool { return strings.ToLower(p.Name) < from })
	slices.SortFunc(profiles, func(a, b account.Profile) int { return compareNames(a.Name, b.Name) })
	if len(profiles) > pageSize {
		profiles, l.From = profiles[:pageSize], profiles[pageSize].Name
	}
	l.Rows = a.measure(c, profiles)
	return web.Render(c, cmp.Or(l.Problem.Status, http.StatusOK), "accounts", "Accounts", l)
}

type detail struct {
	Row row
	// Link is an invitation or a reset link that has just been made.
	Link  string
	Saved bool
	// Confirms is set if the administrator has a password, which giving the role and making a link then take.
	Confirms bool
	Problem  web.Problem
}

func hasPassword(c *call.Call, profiles []account.Profile) bool {
	return slices.ContainsFunc(profiles, func(p account.Profile) bool { return p.Name == c.User.Name && p.HasPassword })
}

func (a admin) showAccount(c *call.Call, name string, d detail) error {
	profiles, err := c.Accounts.Profiles(c.Context())
	if err != nil {
		return err
	}
	i := slices.IndexFunc(profiles, func(p account.Profile) bool { return strings.EqualFold(p.Name, name) })
	if i < 0 {
		return fmt.Errorf("%w: there is no account %.70q", drive.ErrNotFound, name)
	}
	d.Confirms = hasPassword(c, profiles)
	d.Row, d.Saved = a.measure(c, profiles[i:i+1])[0], c.R.URL.Query().Has("saved")
	return web.Render(c, cmp.Or(d.Problem.Status, http.StatusOK), "account", d.Row.Name, d)
}

// showProblem answers a form about an account that has been refused.
func (a admin) showProblem(c *call.Call, name string, err error) error {
	problem, err := web.ProblemOf(c, err)
	if err != nil {
		return err
	}
	return a.showAccount(c, name, detail{Problem: problem})
}

func accountRoute(name string) string { return Route + "account?name=" + url.QueryEscape(name) }
