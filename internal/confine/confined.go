// Package confine makes one file or folder of a home a drive for a guest: a link's visitor, or a share's recipient.
//
// Nothing outside the item can be reached or learnt through that drive. Each call names the item as
// its anchor, so the home refuses it with drive.ErrDisplaced once the item has left its path.
package confine

import (
	"context"
	"io"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Drive is an item as a drive. It does not embed the home, so no method reaches
// that unless it is written here, and each of these goes through the scope and the rights.
type Drive struct {
	ownerOnly
	Scope
	Home   drive.Drive
	Rights drive.Rights
	// Refusal is the error for what the rights do not allow.
	Refusal error
	// UploadPrefix starts the ids of the guest's uploads.
	UploadPrefix string
	// Check is called before each read of a download, which the store would go on sending after the guest's access has ended.
	Check func(context.Context) error
}

// Shelf is for previews, which are kept with the owner's.
func (d Drive) Shelf() drive.Shelf { return d.Home.Shelf() }

// readable returns the path in the home that the guest may read.
func (d Drive) readable(path drive.Path) (drive.Path, error) {
	inHome, inside := d.InHome(path)
	switch {
	case !d.Rights.Has(drive.CanRead):
		return drive.Root, d.Refusal
	case !inside:
		return drive.Root, drive.ErrNotFound
	}
	return inHome, nil
}

// Writable returns the path in the home that the guest may change, given some rights.
func (d Drive) Writable(path drive.Path, needed drive.Rights) (drive.Path, error) {
	inHome, inside := d.InHome(path)
	if !inside || !d.Rights.Has(needed) {
		return drive.Root, d.Refusal
	}
	return inHome, nil
}

// member is Writable for a change that a shared folder itself must not undergo.
func (d Drive) member(path drive.Path, needed drive.Rights) (drive.Path, error) {
	if path == d.At && d.Item.IsFolder {
		return drive.Root, d.Refusal
	}
	return d.Writable(path, needed)
}

// Stat implements drive.Reader.
func (d Drive) Stat(ctx context.Context, path drive.Path) (drive.Info, error) {
	inHome, err := d.readable(path)
	if err != nil {
		return drive.Info{}, err
	}
	return d.found(d.Home.Stat(d.Anchored(ctx), inHome))
}

// List implements drive.Reader.
func (d Drive) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	inHome, err := d.readable(path)
	if err != nil {
		return drive.Listing{}, err
	}
	listing, err := d.Home.List(d.Anchored(ctx), inHome)
	info, err := d.found(listing.Info, err)
	if err != nil {
		return drive.Listing{}, err
	}
	return drive.Listing{Info: info, Entries: func(yield func(drive.Info) bool) {
		for entry := range listing.Entries {
			if !yield(d.Info(entry)) {
				return
			}
		}
	}}, nil
}

// Tree implements drive.Reader.
func (d Drive) Tree(ctx context.Context, path drive.Path) (drive.Tree, error) {
	inHome, err := d.readable(path)
	if err != nil {
		return nil, err
	}
	tree, err := d.Home.Tree(d.Anchored(ctx), inHome)
	if err != nil {
		return nil, d.FailRead(err)
	}
	return confinedTree{of: d, home: tree}, nil
}

type confinedTree struct {
	of   Drive
	home drive.Tree
}

func (t confinedTree) Stat(path drive.Path) (drive.Info, error) {
	inHome, err := t.of.readable(path)
	if err != nil {
		return drive.Info{}, err
	}
	return t.of.found(t.home.Stat(inHome))
}

func (t confinedTree) Children(path drive.Path) ([]drive.Info, error) {
	inHome, err := t.of.readable(path)
	if err != nil {
		return nil, err
	}
	children, err := t.home.Children(inHome)
	shown := make([]drive.Info, len(children))
	for i, child := range children {
		shown[i] = t.of.Info(child)
	}
	return shown, t.of.Fail(err)
}

// Open implements drive.Reader.
func (d Drive) Open(ctx context.Context, path drive.Path, first drive.Span) (drive.Download, error) {
	inHome, err := d.readable(path)
	if err != nil {
		return nil, err
	}
	file, err := d.Home.Open(d.Anchored(ctx), inHome, first)
	if err != nil {
		return nil, d.FailRead(err)
	}
	return d.Download(ctx, file), nil
}

// Download confines one that the home has begun.
func (d Drive) Download(ctx context.Context, file drive.Download) drive.Download {
	return confinedDownload{Download: file, info: d.Info(file.Info()), check: func() error { return d.Check(ctx) }}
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
	return n, WithoutPaths(err)
}

// Presign implements drive.Reader.
func (d Drive) Presign(ctx context.Context, path drive.Path, valid time.Duration) (drive.Presigned, error) {
	inHome, err := d.readable(path)
	if err != nil {
		return drive.Presigned{}, err
	}
	signed, err := d.Home.Presign(d.Anchored(ctx), inHome, valid)
	if signed.Info, err = d.found(signed.Info, err); err != nil {
		return drive.Presigned{}, err
	}
	return signed, nil
}

// FileWrite translates the write of a file. Conditions keep it from creating or replacing one without the right to.
func (d Drive) FileWrite(path drive.Path, write drive.Write) (drive.Path, drive.Write, error) {
	inHome, err := d.member(path, 0)
	write.Conditions = d.Conditions(write.Conditions)
	switch {
	case d.Rights.Has(drive.CanCreate | drive.CanUpdate):
	case d.Rights.Has(drive.CanCreate):
		write.Conditions.IfNoneMatch = []string{drive.AnyETag}
	case !d.Rights.Has(drive.CanUpdate):
		return drive.Root, write, d.Refusal
	case len(write.Conditions.IfMatch) == 0:
		write.Conditions.IfMatch = []string{drive.AnyETag}
	}
	return inHome, write, err
}

// Put implements drive.Writer.
func (d Drive) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	inHome, write, err := d.FileWrite(path, write)
	if err != nil {
		return drive.Result{}, err
	}
	return d.Result(d.Home.Put(d.Anchored(ctx), inHome, body, write))
}

// Mkdir implements drive.Writer.
func (d Drive) Mkdir(ctx context.Context, path drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error) {
	inHome, err := d.Writable(path, drive.CanCreate)
	if err != nil {
		return drive.Info{}, err
	}
	if path == d.At {
		return drive.Info{}, drive.ErrExists
	}
	return d.written(d.Home.Mkdir(d.Anchored(ctx), inHome, modTime, d.Conditions(conditions)))
}

// Remove implements drive.Writer.
func (d Drive) Remove(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	inHome, err := d.member(path, drive.CanDelete)
	if err != nil {
		return err
	}
	return d.Fail(d.Home.Remove(d.Anchored(ctx), inHome, d.Conditions(conditions)))
}

// Move implements drive.Writer.
func (d Drive) Move(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error) {
	return d.transfer(ctx, d.Home.Move, drive.CanRead|drive.CanCreate|drive.CanDelete, from, to, transfer)
}

// Copy implements drive.Writer.
func (d Drive) Copy(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error) {
	return d.transfer(ctx, d.Home.Copy, drive.CanRead|drive.CanCreate, from, to, transfer)
}

type transferFunc func(ctx context.Context, from, to drive.Path, transfer drive.Transfer) (drive.Result, error)

func (d Drive) transfer(ctx context.Context, do transferFunc, needed drive.Rights, from, to drive.Path, how drive.Transfer) (drive.Result, error) {
	source, err := d.member(from, needed)
	if err != nil {
		return drive.Result{}, err
	}
	destination, err := d.member(to, needed)
	if err != nil {
		return drive.Result{}, err
	}
	how.Overwrite, how.Conditions = how.Overwrite && d.Rights.Has(drive.CanUpdate|drive.CanDelete), d.Conditions(how.Conditions)
	return d.Result(do(d.Anchored(ctx), source, destination, how))
}

// Patch implements drive.Writer.
func (d Drive) Patch(ctx context.Context, path drive.Path, patch drive.Patch, conditions drive.Conditions) (drive.Info, error) {
	inHome, err := d.Writable(path, drive.CanUpdate)
	if err != nil || patch.Mark|patch.Unmark != 0 {
		return drive.Info{}, d.Refusal
	}
	return d.written(d.Home.Patch(d.Anchored(ctx), inHome, patch, d.Conditions(conditions)))
}

// Lock implements drive.Locker.
func (d Drive) Lock(ctx context.Context, lock drive.Lock, timeout time.Duration, conditions drive.Conditions) (_ drive.Lock, created bool, err error) {
	if lock.Root, err = d.Writable(lock.Root, drive.CanUpdate); err != nil {
		return drive.Lock{}, false, err
	}
	if !d.Rights.Has(drive.CanCreate) && len(conditions.IfMatch) == 0 {
		conditions.IfMatch = []string{drive.AnyETag} // a lock on a free name makes a file
	}
	lock, created, err = d.Home.Lock(d.Anchored(ctx), lock, timeout, d.Conditions(conditions))
	return d.lock(lock), created, d.Fail(err)
}

// Refresh implements drive.Locker.
func (d Drive) Refresh(ctx context.Context, path drive.Path, timeout time.Duration, conditions drive.Conditions) (drive.Lock, error) {
	inHome, err := d.Writable(path, drive.CanUpdate)
	if err != nil {
		return drive.Lock{}, err
	}
	lock, err := d.Home.Refresh(d.Anchored(ctx), inHome, timeout, d.Conditions(conditions))
	return d.lock(lock), d.Fail(err)
}

// Unlock implements drive.Locker.
func (d Drive) Unlock(ctx context.Context, path drive.Path, token, principal string) error {
	inHome, err := d.Writable(path, drive.CanUpdate)
	if err != nil {
		return err
	}
	return d.Fail(d.Home.Unlock(d.Anchored(ctx), inHome, token, principal))
}
