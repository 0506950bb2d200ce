package share

import (
	"cmp"
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Drive is a user's home with their mounts at its top. The methods that it does not have itself concern that home alone.
type Drive struct {
	drive.Drive
	service
	user account.User
}

// service is a second name for Service, whose method Drive would hide the field of that name.
type service = Service

// Drive makes no request.
func (s Service) Drive(user account.User) drive.Drive { return s.newDrive(user) }

func (s Service) newDrive(user account.User) *Drive {
	return &Drive{Drive: s.Storage.Drive(user.Home, user.Quota), service: s, user: user}
}

// Stat implements drive.Reader.
func (d *Drive) Stat(ctx context.Context, path drive.Path) (drive.Info, error) {
	if path != drive.Root {
		return at(ctx, d, path, func(ctx context.Context, p place) (drive.Info, error) { return p.Stat(ctx, path) })
	}
	return answer(ctx, d, func(ctx context.Context, t *try) (own drive.Info, _ error) {
		tops, err := t.withTops(ctx, func() (err error) {
			own, err = d.Drive.Stat(ctx, drive.Root)
			return err
		})
		return t.root(own, tops), err
	})
}

// List implements drive.Reader.
func (d *Drive) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	if path != drive.Root {
		return at(ctx, d, path, func(ctx context.Context, p place) (drive.Listing, error) { return p.List(ctx, path) })
	}
	return answer(ctx, d, func(ctx context.Context, t *try) (own drive.Listing, _ error) {
		tops, err := t.withTops(ctx, func() (err error) {
			own, err = d.Drive.List(ctx, drive.Root)
			return err
		})
		if own.Info = t.root(own.Info, tops); err != nil || len(tops) == 0 {
			return own, err
		}
		entries, err := t.merge(ctx, slices.Collect(own.Entries), tops)
		return drive.Listing{Info: own.Info, Entries: slices.Values(entries)}, err
	})
}

// Tree implements drive.Reader. Each home is at a moment of its own.
func (d *Drive) Tree(ctx context.Context, path drive.Path) (drive.Tree, error) {
	if path != drive.Root {
		return at(ctx, d, path, func(ctx context.Context, p place) (drive.Tree, error) { return p.Tree(ctx, path) })
	}
	return answer(ctx, d, func(checked context.Context, t *try) (drive.Tree, error) { return t.rootTree(checked, ctx) })
}

// Open implements drive.Reader.
func (d *Drive) Open(ctx context.Context, path drive.Path, first drive.Span) (drive.Download, error) {
	return at(ctx, d, path, func(ctx context.Context, p place) (drive.Download, error) { return p.Open(ctx, path, first) })
}

// Presign implements drive.Reader.
func (d *Drive) Presign(ctx context.Context, path drive.Path, valid time.Duration) (drive.Presigned, error) {
	return at(ctx, d, path, func(ctx context.Context, p place) (drive.Presigned, error) { return p.Presign(ctx, path, valid) })
}

// Locate implements drive.Locator. A file that lies in two mounts is found in one of them.
func (d *Drive) Locate(ctx context.Context, ids ...int64) (map[int64]drive.Info, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (map[int64]drive.Info, error) {
		found := make(map[int64]drive.Info, len(ids))
		own, err := d.Drive.Locate(ctx, ids...)
		maps.Copy(found, own)
		homes := byHome(t.view)
		for _, prefix := range slices.Sorted(maps.Keys(homes)) {
			if missing := slices.DeleteFunc(slices.Clone(ids), func(id int64) bool { return found[id].ID != "" }); len(missing) > 0 {
				err = cmp.Or(err, t.locateIn(ctx, homes[prefix], missing, found))
			}
		}
		if t.isOutdated() {
			return nil, errOutdated
		}
		if !slices.ContainsFunc(ids, func(id int64) bool { return found[id].ID == "" }) {
			return found, nil
		}
		return found, err
	})
}

// locateIn adds to found those of some ids that lie in the mounts of one home.
func (t *try) locateIn(ctx context.Context, mounts []*account.Mount, ids []int64, found map[int64]drive.Info) error {
	home, asked := t.d.Storage.Drive(mounts[0].Home, 0), slices.Clone(ids)
	for _, mount := range mounts {
		asked = append(asked, mount.Share.Item.FileID())
	}
	files, err := home.Locate(ctx, asked...)
	for i, item := range judge(ctx, home, sharesOf(mounts), files, err) {
		mount := mounts[i]
		err = cmp.Or(err, item.cause)
		for _, id := range ids {
			file, exists := files[id]
			switch earlier := found[id].Share; {
			case !exists || item.state != present || !item.File.Path.Contains(file.Path):
			case mount.Rights == 0:
				err = drive.ErrSuspended
			case earlier == nil || !earlier.Rights.Has(mount.Rights):
				found[id] = t.d.confined(mount, item.File, mount.Name).Info(file)
			}
		}
	}
	return confine.WithoutPaths(err)
}

// Put implements drive.Writer.
func (d *Drive) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	recorded := &recording{body: body}
	return answer(ctx, d, func(ctx context.Context, t *try) (drive.Result, error) {
		t.spent = recorded.spent
		p, err := t.place(path)
		if err != nil {
			return drive.Result{}, cannotCreate(err, path)
		}
		translated := write
		translated.Conditions = p.conditions(write.Conditions)
		return p.Put(ctx, path, recorded.fromStart(p.mount != nil), translated)
	})
}

// Mkdir implements drive.Writer.
func (d *Drive) Mkdir(ctx context.Context, path drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (drive.Info, error) {
		p, err := t.place(path)
		switch {
		case err != nil:
			return drive.Info{}, cannotCreate(err, path)
		case p.mount == nil || path != topOf(path):
			return p.Mkdir(ctx, path, modTime, p.conditions(conditions))
		}
		_, err = p.Stat(ctx, path) // the share may have ended, and left the name free
		return drive.Info{}, cmp.Or(err, drive.ErrExists)
	})
}

// cannotCreate words the refusal to make something in a share that has lost its item. Its name is free only once that is sure.
func cannotCreate(err error, path drive.Path) error {
	switch {
	case !errors.Is(err, errDeleted):
		return err
	case path == topOf(path):
		return errDisplaced
	}
	return drive.ErrNoParent
}

// Remove implements drive.Writer. At a mount itself it leaves the share, and deletes no file.
func (d *Drive) Remove(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	return d.run(ctx, func(ctx context.Context, t *try) error {
		if mount := t.mountAt(path); mount != nil && path == topOf(path) {
			if err := t.checkTop(ctx, mount, conditions); err != nil {
				return err
			}
			return d.Accounts.Leave(ctx, d.user, mount.ID)
		}
		p, err := t.place(path)
		if err != nil {
			return err
		}
		if err = p.Remove(ctx, path, p.conditions(conditions)); p.mount == nil {
			t.followItems(ctx, err, path)
		}
		return err
	})
}

// checkTop comes before a mount is left or renamed. It makes sure that the name is still the mount's, and tests the conditions on ETags.
func (t *try) checkTop(ctx context.Context, mount *account.Mount, conditions drive.Conditions) error {
	if _, err := t.d.Drive.Stat(ctx, drive.Root); err != nil {
		return err
	}
	if len(conditions.IfMatch)+len(conditions.IfNoneMatch) == 0 {
		return drive.Authorize(ctx)
	}
	p, err := t.enter(mount, mount.Name)
	if err != nil {
		return err
	}
	item, err := p.Stat(ctx, mount.Name)
	matches := func(etags []string) bool {
		return slices.Contains(etags, item.ETag) || slices.Contains(etags, drive.AnyETag)
	}
	if err == nil && (len(conditions.IfMatch) > 0 && !matches(conditions.IfMatch) || matches(conditions.IfNoneMatch)) {
		err = drive.ErrPrecondition
	}
	return cmp.Or(err, drive.Authorize(ctx))
}

// followItems comes after a change to paths of the user's own. If that has moved or deleted what they share, it records so at once.
func (t *try) followItems(ctx context.Context, outcome error, paths ...drive.Path) {
	touched := slices.DeleteFunc(slices.Clone(t.view.Given), func(share account.Share) bool {
		return !slices.ContainsFunc(paths, func(path drive.Path) bool { return path.Contains(share.Item.LastPath) })
	})
	if outcome == nil {
		_, _ = t.d.tidy(ctx, t.d.user.Home, touched) // or else a recipient's next request does
	}
}

// Patch implements drive.Writer. In a mount, a favourite is the user's own, and takes no right.
func (d *Drive) Patch(ctx context.Context, path drive.Path, patch drive.Patch, conditions drive.Conditions) (drive.Info, error) {
	return at(ctx, d, path, func(ctx context.Context, p place) (file drive.Info, err error) {
		if p.mount == nil {
			return p.Patch(ctx, path, patch, p.conditions(conditions))
		}
		rest := patch
		rest.Mark, rest.Unmark = patch.Mark&^drive.Favourite, patch.Unmark&^drive.Favourite
		if rest.Mark|rest.Unmark == 0 && rest.ModTime.IsZero() && len(rest.Props) == 0 && rest.Sums == (checksum.Sums{}) {
			file, err = p.Stat(ctx, path)
		} else {
			file, err = p.Patch(ctx, path, rest, p.conditions(conditions))
		}
		if err != nil || (patch.Mark|patch.Unmark)&drive.Favourite == 0 {
			return file, err
		}
		file.Marks = patch.Mark & drive.Favourite
		return file, d.setFavourite(ctx, p, file)
	})
}

// setFavourite stores whether a file in a mount has the mark. At the limit it forgets the mount's favourites that have been deleted.
func (d *Drive) setFavourite(ctx context.Context, p place, file drive.Info) error {
	id := []int64{file.FileID()}
	if err := drive.Authorize(ctx); err != nil {
		return err
	}
	if !file.Marks.Has(drive.Favourite) {
		return d.Accounts.SetFavourites(ctx, d.user, p.mount.ID, nil, id)
	}
	refusal := d.Accounts.SetFavourites(ctx, d.user, p.mount.ID, id, nil)
	if !errors.Is(refusal, drive.ErrLimit) {
		return refusal
	}
	alive, err := p.guest.Home.Locate(ctx, p.mount.Favourites...)
	if err != nil {
		return refusal
	}
	gone := slices.DeleteFunc(slices.Clone(p.mount.Favourites), func(id int64) bool { return alive[id].ID != "" && p.guest.Item.Path.Contains(alive[id].Path) })
	return d.Accounts.SetFavourites(ctx, d.user, p.mount.ID, id, gone)
}

// Lock implements drive.Locker.
func (d *Drive) Lock(ctx context.Context, lock drive.Lock, timeout time.Duration, conditions drive.Conditions) (granted drive.Lock, created bool, err error) {
	granted, err = at(ctx, d, lock.Root, func(ctx context.Context, p place) (granted drive.Lock, err error) {
		granted, created, err = p.Lock(ctx, lock, timeout, p.conditions(conditions))
		granted.Principal = conditions.Principal
		return granted, err
	})
	return granted, created, err
}

// Refresh implements drive.Locker.
func (d *Drive) Refresh(ctx context.Context, path drive.Path, timeout time.Duration, conditions drive.Conditions) (drive.Lock, error) {
	return at(ctx, d, path, func(ctx context.Context, p place) (drive.Lock, error) {
		return p.Refresh(ctx, path, timeout, p.conditions(conditions))
	})
}

// Unlock implements drive.Locker.
func (d *Drive) Unlock(ctx context.Context, path drive.Path, token, principal string) error {
	_, err := at(ctx, d, path, func(ctx context.Context, p place) (struct{}, error) {
		return struct{}{}, p.Unlock(ctx, path, token, p.principal(principal))
	})
	return err
}
