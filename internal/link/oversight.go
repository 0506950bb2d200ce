package link

import (
	"context"
	"slices"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Owners returns the name of each link's account in a home.
func Owners(ctx context.Context, home drive.Drive) (names []string, _ error) {
	links, _, err := register{home: home}.read(ctx)
	for _, l := range links {
		names = append(names, l.Owner)
	}
	return names, err
}

// shownTo returns what an account may know of its home's links. It leaves out those whose account or share has gone, which work no more.
//
// It gets the token of another's link only if both that account and the link can only read. Any
// other token would be a way in that its maker never gave out, and that outlasts the account which has seen it.
func (s *Service) shownTo(ctx context.Context, at site, links []Located) ([]Located, error) {
	user := at.user
	links = slices.DeleteFunc(links, func(l Located) bool { return !at.oversees(l.Link) })
	if !slices.ContainsFunc(links, func(l Located) bool { return !l.belongsTo(user) }) {
		return links, nil
	}
	users, err := s.accounts.Users(ctx)
	if err != nil {
		return nil, err
	}
	var shown []Located
	for _, l := range links {
		if l.Mount != at.mountID() {
			if mounted, err := s.stillMounted(ctx, at, l); err != nil {
				return nil, err
			} else if !mounted {
				continue
			}
			l.Token = ""
		} else if !l.belongsTo(user) {
			i := slices.IndexFunc(users, func(maker account.User) bool { return maker.Home == user.Home && l.belongsTo(maker) })
			if i < 0 {
				continue
			}
			if !users[i].ReadOnly || l.Rights != drive.CanRead {
				l.Token = ""
			}
		}
		shown = append(shown, l)
	}
	return shown, nil
}

// stillMounted reports whether the share in which a link was made still exists. If not, it takes the link out of the record.
func (s *Service) stillMounted(ctx context.Context, at site, l Located) (bool, error) {
	if s.shares == nil {
		return true, nil
	}
	view, err := s.shares.Accounts.View(ctx, l.Owner, 0) // the accounts have been read since the link was
	if err != nil || view.Mount(l.Mount) != nil {
		return err == nil, err
	}
	if left, err := at.change(ctx, func(links []Link) ([]Link, error) { return without(links, []Link{l.Link}), nil }); err == nil {
		at.updateMark(ctx, l.File, left)
	}
	return false, nil
}
