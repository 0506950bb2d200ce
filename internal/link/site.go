package link

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
)

// site is where an account can have links: its own home, or one of its mounts.
type site struct {
	register
	user account.User
	// mount is nil for the account's own home.
	mount *account.Mount
}

// WithShares lets a new service's accounts make links to what is shared with them.
func (s *Service) WithShares(shares share.Service) *Service {
	s.shares = &shares
	return s
}

func (s *Service) site(user account.User, mount *account.Mount) site {
	prefix, quota := user.Home, user.Quota
	if mount != nil {
		prefix, quota = mount.Home, mount.Quota
	}
	return site{register: register{home: s.storage.Drive(prefix, quota), prefix: prefix, copy: s.copies.of(prefix)}, user: user, mount: mount}
}

// sites returns all of an account's, its own home first.
func (s *Service) sites(ctx context.Context, user account.User) ([]site, error) {
	sites := []site{s.site(user, nil)}
	if s.shares == nil {
		return sites, nil
	}
	view, err := s.shares.Accounts.View(ctx, user.Name, 0)
	if err != nil {
		return nil, err
	}
	for i := range view.Mounts {
		sites = append(sites, s.site(user, &view.Mounts[i]))
	}
	return sites, nil
}

// siteAt returns the site in which an account's path lies, and that path in the site's home.
func (s *Service) siteAt(ctx context.Context, user account.User, path drive.Path) (site, drive.Path, error) {
	if s.shares == nil {
		return s.site(user, nil), path, nil
	}
	id, err := s.shares.MountAt(ctx, user, path)
	if err != nil || id == "" {
		return s.site(user, nil), path, err
	}
	entrance, err := s.shares.Enter(ctx, user, id)
	entrance.At = drive.Path(path.Segments()[0]) // in the request's Unicode form
	inHome, inside := entrance.InHome(path)
	if err == nil && !inside {
		err = fmt.Errorf("%q: %w", "/"+path, drive.ErrNotFound)
	}
	return s.site(user, &entrance.Mount), inHome, err
}

func (at site) mountID() string {
	if at.mount == nil {
		return ""
	}
	return at.mount.ID
}

// oversees reports whether the site's account may see and revoke a link. In its own home or a team folder, one that can change the files may, whoever made it.
func (at site) oversees(l Link) bool {
	if at.mount != nil {
		return l.Mount == at.mount.ID || at.mount.Share.Team != nil && at.mount.Rights.Writes()
	}
	return !at.user.ReadOnly || l.belongsTo(at.user)
}

// most returns what a link may allow at the site.
func (at site) most() drive.Rights {
	switch {
	case at.mount != nil:
		return at.mount.Rights
	case at.user.ReadOnly:
		return drive.CanRead
	}
	return drive.ReadWrite
}

// fail keeps another's paths out of an error.
func (at site) fail(err error) error {
	if at.mount == nil {
		return err
	}
	return confine.WithoutPaths(err)
}

// listAt returns what the site's account may know of its links, with their files as that account sees them.
func (s *Service) listAt(ctx context.Context, at site) ([]Located, error) {
	if at.mount != nil {
		return s.listInMount(ctx, at)
	}
	all, err := at.live(ctx, s.accounts.Now)
	if err == nil && len(all) == 0 {
		err = at.checkOpen(ctx)
	}
	if err != nil {
		return nil, err
	}
	return s.shownTo(ctx, at, all)
}

// listInMount leaves out the links whose files have left the share.
func (s *Service) listInMount(ctx context.Context, at site) (shown []Located, _ error) {
	stored, err := at.copy.latest(ctx, at.register)
	if err != nil || !slices.ContainsFunc(stored, at.oversees) {
		return nil, err
	}
	entrance, err := s.shares.Enter(ctx, at.user, at.mount.ID)
	if errors.Is(err, drive.ErrNotFound) || errors.Is(err, drive.ErrSuspended) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	all, err := at.live(ctx, s.accounts.Now)
	if err == nil {
		all, err = s.shownTo(ctx, at, all)
	}
	for _, l := range all {
		if entrance.Item.Path.Contains(l.File.Path) {
			shown = append(shown, Located{Link: l.Link, File: entrance.Info(l.File)})
		}
	}
	return shown, at.fail(err)
}

// siteOf returns the site that has the link with an id or, if none has, the account's own home.
func (s *Service) siteOf(ctx context.Context, user account.User, id int32) (site, error) {
	sites, err := s.sites(ctx, user)
	if err != nil || len(sites) == 1 {
		return s.site(user, nil), err
	}
	for _, at := range sites {
		links, failure := at.copy.latest(ctx, at.register)
		if slices.ContainsFunc(links, func(l Link) bool { return l.ID == id && at.oversees(l) }) {
			return at, nil
		}
		err = errors.Join(err, failure)
	}
	return sites[0], err
}
