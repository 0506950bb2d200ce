package account

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on groups.
const (
	MaxGroups    = 200
	MaxMembers   = 200
	maxGroupName = 64 // characters
)

// Group is a set of accounts with which things can be shared.
type Group struct {
	Name    string   `json:"name"`
	Members []string `json:"members,omitempty"`
}

func checkGroupName(name string) error {
	if name == "" || !utf8.ValidString(name) || utf8.RuneCountInString(name) > maxGroupName || strings.TrimSpace(name) != name || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("%w: a group's name must have 1 to %d printable characters, and no space at either end", drive.ErrInvalid, maxGroupName)
	}
	return nil
}

// folded returns one spelling for all cases and Unicode forms of a name.
func folded(name string) string { return strings.ToLower(norm.NFC.String(name)) }

// SameName reports whether two spellings name one group or team folder.
func SameName(a, b string) bool { return folded(a) == folded(b) }

func (r *roster) groupIndex(name string) int {
	if i := slices.IndexFunc(r.Groups, func(g Group) bool { return g.Name == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(r.Groups, func(g Group) bool { return SameName(g.Name, name) })
}

func noGroup(name string) error { return fmt.Errorf("the group %.70q: %w", name, drive.ErrNotFound) }

// Groups returns every group, oldest first, and the team folders. It is for administrators.
func (d *Directory) Groups(ctx context.Context) (groups []Group, teams []Share, _ error) {
	r, err := d.latest(ctx)
	if err != nil {
		return nil, nil, err
	}
	if err := d.mayManage(r); err != nil {
		return nil, nil, err
	}
	return slices.Clone(r.Groups), r.teams(), nil
}

// AddGroup makes a group of some accounts.
func (d *Directory) AddGroup(ctx context.Context, name string, members ...string) error {
	if err := checkGroupName(name); err != nil {
		return err
	}
	return d.manage(ctx, func(r *roster) error {
		switch {
		case r.groupIndex(name) >= 0:
			return fmt.Errorf("the group %q %w", name, drive.ErrExists)
		case len(r.Groups) >= MaxGroups:
			return fmt.Errorf("%w: a bucket may have %d groups", drive.ErrLimit, MaxGroups)
		}
		r.Groups = append(r.Groups, Group{Name: name})
		return r.join(&r.Groups[len(r.Groups)-1], members)
	})
}

func (r *roster) join(g *Group, names []string) error {
	for _, name := range names {
		i := r.index(name)
		if i < 0 {
			return noAccount(name)
		}
		if !slices.Contains(g.Members, r.Accounts[i].Name) {
			g.Members = append(g.Members, r.Accounts[i].Name)
		}
	}
	if len(g.Members) > MaxMembers {
		return fmt.Errorf("%w: a group may have %d members", drive.ErrLimit, MaxMembers)
	}
	return nil
}

func (d *Directory) editGroup(ctx context.Context, name string, change func(r *roster, i int) error) error {
	return d.manage(ctx, func(r *roster) error {
		i := r.groupIndex(name)
		if i < 0 {
			return noGroup(name)
		}
		return change(r, i)
	})
}

// AddMembers puts accounts into a group.
func (d *Directory) AddMembers(ctx context.Context, group string, names ...string) error {
	return d.editGroup(ctx, group, func(r *roster, i int) error { return r.join(&r.Groups[i], names) })
}

// RemoveMembers takes accounts out of a group.
func (d *Directory) RemoveMembers(ctx context.Context, group string, names ...string) error {
	return d.editGroup(ctx, group, func(r *roster, i int) error {
		g := &r.Groups[i]
		for _, name := range names {
			j := slices.IndexFunc(g.Members, func(member string) bool { return strings.EqualFold(member, name) })
			if j < 0 {
				return fmt.Errorf("%w: %.70q is no member of %q", drive.ErrInvalid, name, g.Name)
			}
			g.Members = slices.Delete(g.Members, j, j+1)
		}
		return nil
	})
}

// RemoveGroup removes a group, and ends what is shared with it.
func (d *Directory) RemoveGroup(ctx context.Context, name string) error {
	return d.editGroup(ctx, name, func(r *roster, i int) error {
		removed := Recipient{Name: r.Groups[i].Name, Group: true}
		if j := slices.IndexFunc(r.Shares, func(s Share) bool { return s.To == removed && s.Team != nil }); j >= 0 {
			return fmt.Errorf("%w: the group has the team folder %q; remove that first, or give it to another group", drive.ErrForbidden, r.Shares[j].Team.Name)
		}
		r.Shares = slices.DeleteFunc(r.Shares, func(s Share) bool { return s.To == removed })
		r.Groups = slices.Delete(r.Groups, i, i+1)
		return nil
	})
}

// Recipients returns the accounts and the groups with which a user can share, and whose names hold some text.
func (d *Directory) Recipients(ctx context.Context, user User, text string) (found []Recipient, _ error) {
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	for _, a := range r.Accounts {
		if a.Home != user.Home && !a.Disabled {
			found = append(found, Recipient{Name: a.Name})
		}
	}
	for _, g := range r.Groups {
		found = append(found, Recipient{Name: g.Name, Group: true})
	}
	text = folded(text)
	return slices.DeleteFunc(found, func(to Recipient) bool { return !strings.Contains(folded(to.Name), text) }), nil
}
