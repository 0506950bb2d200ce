package admin

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
)

const teamsRoute = Route + "teams"

// teamRow is a team folder with the bytes in it, or drive.Unknown.
type teamRow struct {
	account.Team
	Used   int64
	Group  string
	Writes bool
}

func (a admin) measureTeams(c *call.Call, teams []account.Share) []teamRow {
	homes := make([]account.Profile, len(teams))
	for i, s := range teams {
		homes[i].Home = s.Team.Home
	}
	rows := make([]teamRow, len(teams))
	for i, measured := range a.measure(c, homes) {
		s := teams[i]
		rows[i] = teamRow{Team: *s.Team, Used: measured.Used, Group: s.To.Name, Writes: s.Rights.Writes()}
	}
	return rows
}

type teamList struct {
	Rows   []teamRow
	Groups []account.Group
	// Name, Quota, Group and Writes fill in the form for a new one.
	Name, Quota, Group string
	Writes             bool
	Problem            web.Problem
}

func (a admin) showTeams(c *call.Call, l teamList) error {
	groups, teams, err := groupsAndTeams(c)
	if err != nil {
		return err
	}
	l.Groups, l.Rows = groups, a.measureTeams(c, teams)
	return web.Render(c, cmp.Or(l.Problem.Status, http.StatusOK), "teams", "Team folders", l)
}

type teamDetail struct {
	teamRow
	Groups []account.Group
	Saved  bool
	// Confirms is groupDetail's, for giving the folder to another group.
	Confirms bool
	Problem  web.Problem
}

func (a admin) showTeam(c *call.Call, name string, problem web.Problem) error {
	groups, teams, err := groupsAndTeams(c)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(teams, func(s account.Share) bool { return account.SameName(s.Team.Name, name) })
	if i < 0 {
		return fmt.Errorf("%w: there is no team folder %.70q", drive.ErrNotFound, name)
	}
	profiles, err := c.Accounts.Profiles(c.Context())
	if err != nil {
		return err
	}
	d := teamDetail{Confirms: hasPassword(c, profiles), teamRow: a.measureTeams(c, teams[i:i+1])[0], Groups: groups, Saved: c.R.URL.Query().Has("saved"), Problem: problem}
	return web.Render(c, cmp.Or(problem.Status, http.StatusOK), "team", d.Name, d)
}

// readTeamChange has only what the form has a field for, so that two administrators do not undo each other's changes.
func readTeamChange(form url.Values) (change account.TeamChange, _ error) {
	if form.Has("group") {
		change.Group = new(form.Get("group"))
	}
	switch access := form.Get("access"); access {
	case "":
	case "read":
		change.Rights = new(drive.CanRead)
	case "write":
		change.Rights = new(drive.ReadWrite)
	default:
		return change, fmt.Errorf("%w: the access must be read or write, and not %.20q", drive.ErrInvalid, access)
	}
	quota, err := parseQuota(form.Get("quota"))
	if form.Has("quota") {
		change.Quota = &quota
	}
	return change, err
}

// mintTeamHome returns a prefix that nobody has had. One that an administrator chose could lead to somebody's files.
func mintTeamHome() string { return "team-" + strings.ToLower(rand.Text()[:12]) }

func (a admin) addTeam(c *call.Call) error {
	form := c.R.PostForm
	typed := teamList{Name: strings.TrimSpace(form.Get("name")), Quota: form.Get("quota"), Group: form.Get("group"), Writes: form.Get("access") == "write"}
	asked, err := readTeamChange(form)
	if err == nil {
		team := account.Team{Name: typed.Name, Home: mintTeamHome(), Quota: *cmp.Or(asked.Quota, new(int64))}
		err = share.New(a.storage, c.Accounts).CreateTeam(c.Context(), team, typed.Group, *cmp.Or(asked.Rights, new(drive.CanRead)))
	}
	return conclude(c, err, teamsRoute, func(problem web.Problem) error {
		typed.Problem = problem
		return a.showTeams(c, typed)
	})
}

func (a admin) setTeam(c *call.Call) error {
	name := c.R.PostForm.Get("name")
	change, err := readTeamChange(c.R.PostForm)
	if err == nil && change.Group != nil {
		err = c.Accounts.Confirm(c.Context(), web.ProofOf(c))
	}
	if err == nil {
		err = c.Accounts.SetTeam(c.Context(), name, change)
	}
	return a.concludeTeam(c, err, Route+"team?name="+url.QueryEscape(name)+"&saved")
}

func (a admin) removeTeam(c *call.Call) error {
	err := checkTyped(c, "team folder")
	if err == nil {
		err = c.Accounts.RemoveTeam(c.Context(), c.R.PostForm.Get("name"))
	}
	return a.concludeTeam(c, err, teamsRoute)
}

func (a admin) concludeTeam(c *call.Call, err error, route string) error {
	return conclude(c, err, route, func(problem web.Problem) error { return a.showTeam(c, c.R.PostForm.Get("name"), problem) })
}
