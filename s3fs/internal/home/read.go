package home

import (
	"context"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Stat implements drive.Reader.
func (h *Home) Stat(ctx context.Context, path drive.Path) (found drive.Info, err error) {
	if path == drive.Root {
		h.Flush() // the first poll after a burst of writes ends it, so later ones cost one request on any instance
	}
	err = h.readWith(ctx, h.lookAhead(ctx, path), treeAt(path), func(state *manifest.State) error {
		entry, err := indexed(state, path)
		if err == nil {
			found = info(state, path, entry)
		}
		return err
	})
	return found, err
}

// List implements drive.Reader.
func (h *Home) List(ctx context.Context, path drive.Path) (listing drive.Listing, err error) {
	for checked, again := false, true; again && err == nil; checked = true {
		err = h.readWith(ctx, h.lookAhead(ctx, path), treeAt(path), func(state *manifest.State) error {
			again = false
			entry, err := indexed(state, path)
			if err == nil && entry.IsFolder() && !checked && h.checkDue(entry) {
				again, err = h.check(ctx, state, path, entry)
			}
			if err == nil && !again {
				listing, err = list(state, path, entry)
			}
			return err
		})
	}
	return listing, err
}

// indexed is existing for a reader, to whom a folder's ETag must not change just because it has been listed.
func indexed(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	entry, err := existing(state, path)
	if entry.IsFolder() && entry.Folder.Unindexed {
		return nil, &manifest.UnindexedError{Folder: path}
	}
	return entry, err
}

func list(state *manifest.State, path drive.Path, entry *manifest.Entry) (listing drive.Listing, err error) {
	var children []*manifest.Entry
	if entry.IsFolder() {
		children, err = state.Children(path, entry)
	}
	return drive.Listing{Info: info(state, path, entry), Entries: func(yield func(drive.Info) bool) {
		for _, child := range children {
			if !yield(info(state, path.Join(string(child.Name)), child)) {
				return
			}
		}
	}}, err
}

func (h *Home) checkDue(folder *manifest.Entry) bool {
	last, _ := h.checked.Get(folder.ID)
	return h.Now().Sub(last) >= h.CheckInterval
}

// check reconciles a folder that is being opened, and reports whether the state may be out of date now.
func (h *Home) check(ctx context.Context, state *manifest.State, path drive.Path, folder *manifest.Entry) (bool, error) {
	release, waited, err := h.checking.take(ctx, path)
	if err != nil {
		return false, err
	}
	defer release()
	if waited && !h.checkDue(folder) {
		return true, nil
	}
	result, err := h.reconcile(ctx, state, path, folder, nil)
	return result.differed, err
}

// eagerIndexing is how long a request that meets an unindexed folder goes on to those
// beneath it, so that a bucket of modest size has all its sizes from the first answer.
const eagerIndexing = 2 * time.Second

func (h *Home) index(ctx context.Context, path drive.Path, eager bool) error {
	release, _, err := h.checking.take(ctx, path)
	if err != nil {
		return err
	}
	defer release()
	state, err := h.journal.Cached(ctx)
	if err != nil {
		return err
	}
	folder, err := state.Known(path)
	if err != nil || !folder.IsFolder() || !folder.Folder.Unindexed {
		return err
	}
	result, err := h.reconcile(ctx, state, path, folder, nil)
	if err == nil && eager && len(result.folders) > 0 {
		h.surveyFor(ctx, eagerIndexing, path, &survey{unindexedOnly: true})
	}
	return err
}
