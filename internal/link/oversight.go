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

// oversees reports whether an account may see and revoke a link of its home. One that can change the files may, whoever made it.
func oversees(user account.User, l Link) bool { return !user.ReadOnly || l.belongsTo(user) }

// shownTo returns what an account may know of its home's links. It leaves out those whose account has gone, which work no more.
//
// It gets the token of another's link only if both that account and the link can only read. Any
// other token would be a way in that its maker never gave out, and that outlasts the account which has seen it.
func (s *Service) shownTo(ctx context.Context, user account.User, links []Located) ([]Located, error) {
	links = slices.DeleteFunc(links, func(l Located) bool { return !oversees(user, l.Link) })
	if !slices.ContainsFunc(links, func(l Located) bool { return !l.belongsTo(user) }) {
		return links, nil
	}
	users, err := s.accounts.Users(ctx)
	if err != nil {
		return nil, err
	}
	var shown []Located
	for _, l := range links {
		if !l.belongsTo(user) {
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
