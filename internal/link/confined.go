package link

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// confine returns the drive that a visitor gets.
func confine(home drive.Drive, v *Visit) drive.Drive {
	c := confined{home: home, scope: scope{item: v.File}, rights: v.Rights, checkFile: v.checkFile}
	if v.Rights == UploadOnly {
		return dropBox{confined: c, prefix: v.Account.Home}
	}
	return c
}

// confined is a shared item as a drive. It does not embed the home, so no method reaches
// that unless it is written here, and each of these goes through the scope and the rights.
type confined struct {
	ownerOnly
	scope
	home   drive.Drive
	rights Rights
	// checkFile fails once the item has been deleted.
	checkFile func(context.Context) error
}

// Shelf is for previews, which are kept with the owner's.
func (c confined) Shelf() drive.Shelf { return c.home.Shelf() }

// readable returns the path in the home that a visitor may read.
func (c confined) readable(path drive.Path) (drive.Path, error) {
	inHome, inside := c.inHome(path)
	switch {
	case !c.rights.Has(Read):
		return drive.Root, errNotAllowed
	case c.isWrapper(path):
		return drive.Root, drive.ErrIsFolder
	case !inside:
		return drive.Root, drive.ErrNotFound
	}
	return inHome, nil
}

// writable returns the path in the home that a visitor may change, given some rights.
func (c confined) writable(path drive.Path, needed Rights) (drive.Path, error) {
	inHome, inside := c.inHome(path)
	if !inside || !c.rights.Has(needed) {
		return drive.Root, errNotAllowed
	}
	return inHome, nil
}

// member is writable for a change that the shared folder itself must not undergo.
func (c confined) member(path drive.Path, needed Rights) (drive.Path, error) {
	if path == drive.Root {
		return drive.Root, errNotAllowed
	}
	return c.writable(path, needed)
}

func (c confined) Stat(ctx context.Context, path drive.Path) (drive.Info, error) {
	if c.isWrapper(path) {
		return c.wrapper(c.item), nil
	}
	inHome, err := c.readable(path)
	if err != nil {
		return drive.Info{}, err
	}
	return c.found(c.home.Stat(c.reading(ctx), inHome))
}

func (c confined) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	if c.isWrapper(path) {
		file, err := c.found(c.home.Stat(c.reading(ctx), c.item.Path))
		return drive.Listing{Info: c.wrapper(file), Entries: slices.Values([]drive.Info{file})}, err
	}
	inHome, err := c.readable(path)
	if err != nil {
		return drive.Listing{}, err
	}
	listing, err := c.home.List(c.reading(ctx), inHome)
	info, err := c.found(listing.Info, err)
	if err != nil {
		return drive.Listing{}, err
	}
	return drive.Listing{Info: info, Entries: func(yield func(drive.Info) bool) {
		for entry := range listing.Entries {
			if !yield(c.info(entry)) {
				return
			}
		}
	}}, nil
}

// Locate would tell a visitor about the rest of the home.
func (confined) Locate(context.Context, ...int64) (map[int64]drive.Info, error) {
	return nil, errNotAllowed
}

func (c confined) Tree(ctx context.Context, _ drive.Path) (drive.Tree, error) {
	if !c.rights.Has(Read) {
		return nil, errNotAllowed
	}
	tree, err := c.home.Tree(c.reading(ctx), c.item.Path)
	if err != nil {
		return nil, c.failRead(err)
	}
	return confinedTree{of: c, home: tree}, nil
}

type confinedTree struct {
	of   confined
	home drive.Tree
}

func (t confinedTree) Stat(path drive.Path) (drive.Info, error) {
	if t.of.isWrapper(path) {
		file, err := t.of.found(t.home.Stat(t.of.item.Path))
		return t.of.wrapper(file), err
	}
	inHome, err := t.of.readable(path)
	if err != nil {
		return drive.Info{}, err
	}
	return t.of.found(t.home.Stat(inHome))
}

func (t confinedTree) Children(path drive.Path) ([]drive.Info, error) {
	if t.of.isWrapper(path) {
		file, err := t.of.found(t.home.Stat(t.of.item.Path))
		return []drive.Info{file}, err
	}
	inHome, err := t.of.readable(path)
	if err != nil {
		return nil, err
	}
	children, err := t.home.Children(inHome)
	shown := make([]drive.Info, len(children))
	for i, child := range children {
		shown[i] = t.of.info(child)
	}
	return shown, t.of.fail(err)
}

func (c confined) Open(ctx context.Context, path drive.Path, first drive.Span) (drive.Download, error) {
	inHome, err := c.readable(path)
	if err != nil {
		return nil, err
	}
	file, err := c.home.Open(c.reading(ctx), inHome, first)
	if err != nil {
		return nil, c.failRead(err)
	}
	return confinedDownload{Download: file, info: c.info(file.Info()), check: func() error { return c.checkFile(ctx) }}, nil
}

type confinedDownload struct {
	drive.Download
	info  drive.Info
	check func() error
}

func (d confinedDownload) Info() drive.Info { return d.info }

func (d confinedDownload) Read(p []byte) (int, error) {
	if err := d.check(); err != nil {
		return 0, err
	}
	n, err := d.Download.Read(p)
	return n, withoutPaths(err)
}

func (c confined) Presign(ctx context.Context, path drive.Path, valid time.Duration) (drive.Presigned, error) {
	inHome, err := c.readable(path)
	if err != nil {
		return drive.Presigned{}, err
	}
	signed, err := c.home.Presign(c.reading(ctx), inHome, valid)
	if signed.Info, err = c.found(signed.Info, err); err != nil {
		return drive.Presigned{}, err
	}
	return signed, nil
}

// fileWrite translates the write of a file. Conditions keep it from creating or replacing one without the right to.
func (c confined) fileWrite(path drive.Path, write drive.Write) (drive.Path, drive.Write, error) {
	inHome, err := c.member(path, 0)
	write.Conditions = c.conditions(write.Conditions)
	switch {
	case c.rights.Has(Create | Update):
	case c.rights.Has(Create):
		write.Conditions.IfNoneMatch = []string{drive.AnyETag}
	case !c.rights.Has(Update):
		return drive.Root, write, errNotAllowed
	case len(write.Conditions.IfMatch) == 0:
		write.Conditions.IfMatch = []string{drive.AnyETag}
	}
	return inHome, write, err
}

func (c confined) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	inHome, write, err := c.fileWrite(path, write)
	if err != nil {
		return drive.Result{}, err
	}
	return c.result(c.home.Put(ctx, inHome, body, write))
}

func (c confined) Mkdir(ctx context.Context, path drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error) {
	inHome, err := c.writable(path, Create)
	if err != nil {
		return drive.Info{}, err
	}
	if path == drive.Root {
		return drive.Info{}, drive.ErrExists
	}
	return c.written(c.home.Mkdir(ctx, inHome, modTime, c.conditions(conditions)))
}

func (c confined) Remove(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	inHome, err := c.member(path, Delete)
	if err != nil {
		return err
	}
	return c.fail(c.home.Remove(ctx, inHome, c.conditions(conditions)))
}

func (c confined) Move(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error) {
	return c.transfer(ctx, c.home.Move, Read|Create|Delete, from, to, transfer)
}

func (c confined) Copy(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error) {
	return c.transfer(ctx, c.home.Copy, Read|Create, from, to, transfer)
}

type transferFunc func(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error)

func (c confined) transfer(ctx context.Context, do transferFunc, needed Rights, from, to drive.Path, how drive.Transfer) (drive.Result, error) {
	source, err := c.member(from, needed)
	if err != nil {
		return drive.Result{}, err
	}
	destination, err := c.member(to, needed)
	if err != nil {
		return drive.Result{}, err
	}
	how.Overwrite, how.Conditions = how.Overwrite && c.rights.Has(Update|Delete), c.conditions(how.Conditions)
	return c.result(do(ctx, source, destination, how))
}

func (c confined) Patch(ctx context.Context, path drive.Path, patch drive.Patch, conditions drive.Conditions) (drive.Info, error) {
	inHome, err := c.writable(path, Update)
	if err != nil || patch.Mark|patch.Unmark != 0 {
		return drive.Info{}, errNotAllowed
	}
	return c.written(c.home.Patch(ctx, inHome, patch, c.conditions(conditions)))
}

func (c confined) Lock(ctx context.Context, lock drive.Lock, timeout time.Duration, conditions drive.Conditions) (_ drive.Lock, created bool, err error) {
	if lock.Root, err = c.writable(lock.Root, Update); err != nil {
		return drive.Lock{}, false, err
	}
	if !c.rights.Has(Create) && len(conditions.IfMatch) == 0 {
		conditions.IfMatch = []string{drive.AnyETag} // a lock on a free name makes a file
	}
	lock, created, err = c.home.Lock(ctx, lock, timeout, c.conditions(conditions))
	return c.lock(lock), created, c.fail(err)
}

func (c confined) Refresh(ctx context.Context, path drive.Path, timeout time.Duration, conditions drive.Conditions) (drive.Lock, error) {
	inHome, err := c.writable(path, Update)
	if err != nil {
		return drive.Lock{}, err
	}
	lock, err := c.home.Refresh(ctx, inHome, timeout, c.conditions(conditions))
	return c.lock(lock), c.fail(err)
}

func (c confined) Unlock(ctx context.Context, path drive.Path, token, principal string) error {
	inHome, err := c.writable(path, Update)
	if err != nil {
		return err
	}
	return c.fail(c.home.Unlock(ctx, inHome, token, principal))
}
