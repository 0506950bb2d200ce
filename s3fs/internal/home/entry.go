package home

import (
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

func (h *Home) info(state *manifest.State, path drive.Path, entry *manifest.Entry) drive.Info {
	info := drive.Info{
		Path: path, IsFolder: entry.IsFolder(), ID: entry.ID.String(), ETag: entry.ETag.String(),
		Size: entry.Size, SizeUnknown: entry.Partial(), HomeSize: state.Root.Size, Sums: entry.Sums,
		ModTime: entry.ModTime, Created: time.Unix(entry.CreatedAt(), 0).UTC(), StoreETag: entry.Object.ETag,
		Props: entry.Props, Marks: entry.Marks, Foreign: entry.Object.Foreign || entry.Object.ETag == "", Locks: state.LocksOn(path),
	}
	if entry.IsFolder() {
		info.Marked = uint64(entry.Folder.Marked)
	}
	if entry.Object.Stored != 0 {
		info.Stored = time.Unix(entry.Object.Stored, 0).UTC()
	}
	for i, lock := range info.Locks {
		info.Locks[i] = h.localLock(lock)
	}
	return info
}

// localLock gives a lock's expiry by this machine's clock, from which the gateway works out the time left.
func (h *Home) localLock(lock drive.Lock) drive.Lock {
	lock.Expires = h.clock.Wall().Add(lock.Expires.Sub(h.clock.Earliest()))
	return lock
}

func refuse(kind error, path drive.Path) error { return fmt.Errorf("%q: %w", "/"+path, kind) }

// missingError is a refusal that holds only if the bucket has nothing at path either.
type missingError struct {
	error
	path drive.Path
}

func (e *missingError) Unwrap() error { return e.error }

// unasked lets a missingError stand without a question to the bucket, if the nearest folder above its path is known well enough.
func unasked(state *manifest.State, err error, known func(at drive.Path, folder *manifest.Entry) bool) error {
	if missing, ok := errors.AsType[*missingError](err); ok {
		if at, nearest, _ := state.Nearest(missing.path); nearest.IsFolder() && known(at, nearest) {
			return missing.error
		}
	}
	return err
}

// partialError asks for the whole tree at path to be indexed.
type partialError struct{ path drive.Path }

func (e *partialError) Error() string { return fmt.Sprintf("%q is not wholly indexed yet", "/"+e.path) }

// existing returns the entry at path, or ErrNotFound.
func existing(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	entry, err := state.Find(path)
	if err == nil && (entry == nil || entry.Hidden()) {
		return nil, &missingError{path: path, error: refuse(drive.ErrNotFound, path)}
	}
	return entry, err
}

// indexed is existing for a reader, to whom a folder's ETag must not change just because it has been listed.
func indexed(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	entry, err := existing(state, path)
	if entry.IsFolder() && entry.Folder.Unindexed {
		return nil, &manifest.UnindexedError{Folder: path}
	}
	return entry, err
}

// whole is existing with all beneath the path indexed.
func whole(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	entry, err := existing(state, path)
	if err == nil && entry.Partial() {
		err = &partialError{path: path}
	}
	return entry, err
}

// occupant returns the entry that a write to path replaces, if any, or ErrNoParent.
func occupant(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	parent, err := state.Find(path.Parent())
	if err != nil {
		return nil, err
	}
	if !parent.IsFolder() {
		return nil, &missingError{path: path.Parent(), error: refuse(drive.ErrNoParent, path)}
	}
	return state.Find(path)
}

// touched returns entry with another mtime, if one is given, and then with a new ETag: clients see no other sign.
func touched(state *manifest.State, entry *manifest.Entry, modTime time.Time) *manifest.Entry {
	if modTime.IsZero() || modTime.Equal(entry.ModTime) {
		return entry
	}
	edited := entry.Edit()
	edited.ModTime, edited.ETag, edited.Created = modTime.UTC(), manifest.NewToken(), entry.CreatedAt()
	if edited.IsFolder() {
		edited.Folder.Dated = state.Now.Unix()
	}
	return edited
}

func (h *Home) orNow(t time.Time) time.Time {
	if t.IsZero() {
		return h.Now().Truncate(time.Second)
	}
	return t.UTC()
}
