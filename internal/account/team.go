package account

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// MaxTeams is how many team folders a bucket may have.
const MaxTeams = 200

// Team is a team folder: a home without an account, which a Share gives to a group.
type Team struct {
	Name  string `json:"name"`
	Home  string `json:"home"`
	Quota int64  `json:"quota,omitempty"`
}

// TeamChange changes a team folder. A nil field leaves its setting alone.
type TeamChange struct {
	Group  *string
	Quota  *int64
	Rights *drive.Rights
}

func (r *roster) teams() []Share {
	return slices.DeleteFunc(slices.Clone(r.Shares), func(s Share) bool { return s.Team == nil })
}

func (r *roster) teamIndex(name string) int {
	return slices.IndexFunc(r.Shares, func(s Share) bool { return s.Team != nil && SameName(s.Team.Name, name) })
}

func nested(a, b string) bool { return strings.HasPrefix(a, b) || strings.HasPrefix(b, a) }

// checkApartFromTeams refuses a home that would hold a team folder's files, or lie among them.
func (r *roster) checkApartFromTeams(home string) error {
	if i := slices.IndexFunc(r.Shares, func(s Share) bool { return s.Team != nil && nested(s.Team.Home, home) }); i >= 0 {
		team := r.Shares[i].Team
		return fmt.Errorf("%w: the home %q overlaps %q, that of the team folder %q", drive.ErrInvalid, "/"+home, "/"+team.Home, team.Name)
	}
	return nil
}

// CheckTeam returns the error that AddTeam would, and makes no change.
func (d *Directory) CheckTeam(ctx context.Context, team Share) error {
	r, _, err := d.read(ctx)
	if err != nil {
		return err
	}
	if err := d.mayManage(r); err != nil {
		return err
	}
	return r.addTeam(team)
}

// AddTeam stores a share that has a Team, whose Item is the root of that home.
func (d *Directory) AddTeam(ctx context.Context, team Share) error {
	return d.manage(ctx, func(r *roster) error {
		team.Made = d.stamp()
		return r.addTeam(team)
	})
}

func (r *roster) addTeam(s Share) error {
	if err := CheckMountName(s.Team.Name); err != nil {
		return err
	}
	switch {
	case r.teamIndex(s.Team.Name) >= 0:
		return fmt.Errorf("the team folder %q %w", s.Team.Name, drive.ErrExists)
	case len(r.teams()) >= MaxTeams:
		return fmt.Errorf("%w: a bucket may have %d team folders", drive.ErrLimit, MaxTeams)
	}
	if i := slices.IndexFunc(r.Accounts, func(a account) bool { return nested(a.Home, s.Team.Home) }); i >= 0 {
		return fmt.Errorf("%w: the home %q overlaps %s's home %q; a team folder needs a prefix of its own",
			drive.ErrInvalid, "/"+s.Team.Home, r.Accounts[i].Name, "/"+r.Accounts[i].Home)
	}
	if err := r.checkApartFromTeams(s.Team.Home); err != nil {
		return err
	}
	s.ID = r.freeShareID()
	r.Shares = append(r.Shares, s)
	return r.changeTeam(len(r.Shares)-1, TeamChange{Group: &s.To.Name, Quota: &s.Team.Quota})
}

func (r *roster) changeTeam(i int, change TeamChange) error {
	s := &r.Shares[i]
	if change.Group != nil {
		g := r.groupIndex(*change.Group)
		if g < 0 {
			return noGroup(*change.Group)
		}
		s.To = Recipient{Name: r.Groups[g].Name, Group: true}
	}
	if change.Quota != nil {
		if *change.Quota < 0 {
			return fmt.Errorf("%w: a quota cannot be negative", drive.ErrInvalid)
		}
		s.Team.Quota = *change.Quota
	}
	if change.Rights != nil {
		s.Rights = *change.Rights
	}
	return nil
}

func (d *Directory) editTeam(ctx context.Context, name string, change func(r *roster, i int) error) error {
	return d.manage(ctx, func(r *roster) error {
		i := r.teamIndex(name)
		if i < 0 {
			return fmt.Errorf("the team folder %.70q: %w", name, drive.ErrNotFound)
		}
		return change(r, i)
	})
}

// SetTeam changes a team folder.
func (d *Directory) SetTeam(ctx context.Context, name string, change TeamChange) error {
	return d.editTeam(ctx, name, func(r *roster, i int) error { return r.changeTeam(i, change) })
}

// RemoveTeam removes a team folder, but none of its files.
func (d *Directory) RemoveTeam(ctx context.Context, name string) error {
	return d.editTeam(ctx, name, func(r *roster, i int) error {
		r.Shares = slices.Delete(r.Shares, i, i+1)
		return nil
	})
}
