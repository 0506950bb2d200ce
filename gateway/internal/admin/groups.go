package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const groupsRoute = Route + "groups"

func groupRoute(name string) string { return Route + "group?name=" + url.QueryEscape(name) }

func compareNames(a, b string) int { return cmp.Compare(strings.ToLower(a), strings.ToLower(b)) }

// groupsAndTeams returns both by name.
func groupsAndTeams(c *call.Call) ([]account.Group, []account.Share, error) {
	groups, teams, err := c.Accounts.Groups(c.Context())
	slices.SortFunc(groups, func(a, b account.Group) int { return compareNames(a.Name, b.Name) })
	slices.SortFunc(teams, func(a, b account.Share) int { return compareNames(a.Team.Name, b.Team.Name) })
	return groups, teams, err
}

type groupList struct {
	Groups []account.Group
	// Name is what was typed into a form that has a Problem.
	Name    string
	Problem web.Problem
}

func showGroups(c *call.Call, l groupList) (err error) {
	if l.Groups, _, err = groupsAndTeams(c); err != nil {
		return err
	}
	return web.Render(c, cmp.Or(l.Problem.Status, http.StatusOK), "groups", "Groups", l)
}

type groupDetail struct {
	Name string
	// Others are the accounts that are no Members.
	Members, Others []string
	// Confirms is set if the administrator has a password, which adding a member then takes: that opens others' files.
	Confirms bool
	Problem  web.Problem
}

func showGroup(c *call.Call, name string, problem web.Problem) error {
	groups, _, err := c.Accounts.Groups(c.Context())
	if err != nil {
		return err
	}
	i := slices.IndexFunc(groups, func(g account.Group) bool { return account.SameName(g.Name, name) })
	if i < 0 {
		return fmt.Errorf("%w: there is no group %.70q", drive.ErrNotFound, name)
	}
	profiles, err := c.Accounts.Profiles(c.Context())
	if err != nil {
		return err
	}
	d := groupDetail{Name: groups[i].Name, Members: slices.SortedFunc(slices.Values(groups[i].Members), compareNames), Confirms: hasPassword(c, profiles), Problem: problem}
	for _, p := range profiles {
		if !slices.Contains(d.Members, p.Name) {
			d.Others = append(d.Others, p.Name)
		}
	}
	slices.SortFunc(d.Others, compareNames)
	return web.Render(c, cmp.Or(problem.Status, http.StatusOK), "group", d.Name, d)
}

func addGroup(c *call.Call) error {
	name := strings.TrimSpace(c.R.PostForm.Get("name"))
	return conclude(c, c.Accounts.AddGroup(c.Context(), name), groupRoute(name), func(problem web.Problem) error {
		return showGroups(c, groupList{Name: name, Problem: problem})
	})
}

func join(c *call.Call) error {
	name := c.R.PostForm.Get("name")
	err := c.Accounts.Confirm(c.Context(), web.ProofOf(c))
	if err == nil {
		err = c.Accounts.AddMembers(c.Context(), name, c.R.PostForm.Get("member"))
	}
	return concludeGroup(c, err, groupRoute(name))
}

func leave(c *call.Call) error {
	name := c.R.PostForm.Get("name")
	return concludeGroup(c, c.Accounts.RemoveMembers(c.Context(), name, c.R.PostForm.Get("member")), groupRoute(name))
}

func removeGroup(c *call.Call) error {
	err := checkTyped(c, "group")
	if err == nil {
		err = c.Accounts.RemoveGroup(c.Context(), c.R.PostForm.Get("name"))
	}
	return concludeGroup(c, err, groupsRoute)
}

func concludeGroup(c *call.Call, err error, route string) error {
	return conclude(c, err, route, func(problem web.Problem) error { return showGroup(c, c.R.PostForm.Get("name"), problem) })
}
