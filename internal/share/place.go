package share

import (
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
)

var (
	errDisplaced  = fmt.Errorf("%w: what is shared here has just been moved or deleted; try again", drive.ErrBusy)
	errDeleted    = fmt.Errorf("%w: what was shared here has been deleted", drive.ErrNotFound)
	errNotAllowed = fmt.Errorf("%w: this share does not allow that change; its owner can allow more", drive.ErrForbidden)
	errOverQuota  = fmt.Errorf("%w: the owner of this share, or this team folder, has no room for that", drive.ErrQuota)
)

// place is the user's own home, or one mount.
type place struct {
	// Drive takes the user's paths, and conditions from the method of that name.
	drive.Drive
	// mount is nil for the user's own home, and guest is then the zero value.
	mount *account.Mount
	guest confine.Drive
	user  account.User
}

// place returns where a path leads.
func (t *try) place(path drive.Path) (place, error) {
	mount := t.mountAt(path)
	if mount == nil {
		return place{Drive: t.d.Drive, user: t.d.user}, nil
	}
	return t.enter(mount, topOf(path))
}

// enter opens a mount under one spelling of its name. Unless an earlier try has found its item, it expects that where it was last seen.
func (t *try) enter(mount *account.Mount, name drive.Path) (place, error) {
	share := mount.Share
	item := drive.Info{Path: share.Item.LastPath, ID: share.Item.ID, IsFolder: share.Item.Folder}
	if share.Team == nil {
		item.Marks = drive.Shared
	}
	switch found, looked := t.found[mount.ID]; {
	case mount.Rights == 0:
		return place{}, drive.ErrSuspended
	case !looked:
	case found.state == unknown:
		return place{}, confine.WithoutPaths(found.cause)
	case found.state == absent:
		return place{}, errDeleted
	default:
		item = found.File
	}
	t.mu.Lock()
	t.entered = append(t.entered, mount)
	t.mu.Unlock()
	guest := t.d.confined(mount, item, name)
	return place{Drive: guest, mount: mount, guest: guest, user: t.d.user}, nil
}

// confined returns a mount as a drive, given where its item is.
func (d *Drive) confined(mount *account.Mount, item drive.Info, name drive.Path) confine.Drive {
	home := d.Storage.Drive(mount.Home, mount.Quota)
	shown := &drive.Share{Top: name, Owner: mount.OwnerName(), Team: mount.Share.Team != nil, Rights: mount.Rights, Quota: mount.Quota, Shelf: home.Shelf()}
	show := func(info drive.Info) drive.Info {
		if info.IsFolder { // desktops look at a folder's rights again only if its ETag has changed
			info.ETag = fmt.Sprintf("%s%016x", info.UnmarkedETag(), mount.Epoch)
		}
		info.Share, info.Marks, info.Marked = shown, 0, 0
		if _, favourite := slices.BinarySearch(mount.Favourites, info.FileID()); favourite {
			info.Marks = drive.Favourite
		}
		for i, lock := range info.Locks {
			if lock.Principal == mount.Principal(d.user) {
				info.Locks[i].Principal = d.user.Principal()
			}
		}
		return info
	}
	return confine.Drive{
		Scope: confine.Scope{Item: item, Marks: item.Marks & drive.Shared, At: name, Show: show, OverQuota: errOverQuota},
		Home:  home, Rights: mount.Rights, Refusal: errNotAllowed, UploadPrefix: "share\x00" + mount.ID, Check: d.whileShared(mount),
	}
}

// whileShared returns the check for a download. It fails within account.MaxAge of the end of the share or of its item.
func (d *Drive) whileShared(mount *account.Mount) func(context.Context) error {
	seen := d.Clocks.Start()
	return func(ctx context.Context) error {
		view, err := d.Accounts.View(ctx, d.user.Name, 0)
		if err != nil {
			return err
		}
		if now := view.Mount(mount.ID); now == nil || now.Rights == 0 {
			return account.ErrUnshared
		}
		if seen.AtMost() < account.MaxAge {
			return nil
		}
		seen = d.Clocks.Start()
		found := survey(drive.Unbound(ctx), d.Storage.Drive(mount.Home, 0), []account.Share{mount.Share})[0]
		if found.state == absent {
			return account.ErrUnshared
		}
		return confine.WithoutPaths(found.cause)
	}
}

// principal returns the name under which the user holds locks here. Any other stays as it is.
func (p place) principal(name string) string {
	if p.mount == nil || name != p.user.Principal() {
		return name
	}
	return p.mount.Principal(p.user)
}

// conditions gives the user's conditions the principal and the ETags that the place's home knows.
func (p place) conditions(c drive.Conditions) drive.Conditions {
	c.Principal = p.principal(c.Principal)
	c.IfMatch, c.IfNoneMatch, c.If = plainETags(c.IfMatch), plainETags(c.IfNoneMatch), slices.Clone(c.If)
	for i, list := range c.If {
		c.If[i].Terms = slices.Clone(list.Terms)
		for j, term := range list.Terms {
			c.If[i].Terms[j].ETag = plainETag(term.ETag)
		}
	}
	return c
}

// plainETag takes off what is added to the ETags of the root and of shared folders.
func plainETag(etag string) string {
	const plainLength = 16
	if len(etag) == 2*plainLength {
		return etag[:plainLength]
	}
	return etag
}

func plainETags(etags []string) (plain []string) {
	for _, etag := range etags {
		plain = append(plain, plainETag(etag))
	}
	return plain
}

// Entrance is a mount with its item as that is now.
type Entrance struct {
	account.Mount
	confine.Scope
}

// Enter returns the mount with an id. It fails with drive.ErrNotFound once that has ended.
func (s Service) Enter(ctx context.Context, user account.User, id string) (Entrance, error) {
	d := s.newDrive(user)
	return answer(ctx, d, func(ctx context.Context, t *try) (Entrance, error) {
		mount := t.view.Mount(id)
		if mount == nil {
			latest, err := s.Accounts.LatestView(ctx, user.Name)
			if err != nil {
				return Entrance{}, err
			}
			if mount = latest.Mount(id); mount == nil {
				return Entrance{}, errDeleted
			}
			t.view = latest
		}
		p, err := t.enter(mount, mount.Name)
		if err == nil {
			_, err = p.Stat(ctx, mount.Name)
		}
		return Entrance{Mount: *mount, Scope: p.guest.Scope}, err
	})
}

// MountAt returns the id of the mount in which a user's path lies, or nothing for one of their own.
func (s Service) MountAt(ctx context.Context, user account.User, path drive.Path) (string, error) {
	view, err := s.Accounts.LatestView(ctx, user.Name)
	if err != nil {
		return "", err
	}
	return idOf(mountNamed(view, topOf(path))), nil
}
