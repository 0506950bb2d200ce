package home

import (
	"cmp"
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Stat implements drive.Reader.
func (h *Home) Stat(ctx context.Context, asked drive.Path) (found drive.Info, err error) {
	err = h.read(ctx, jobs.TreeAt(asked), func(state *manifest.State) error {
		path, entry, err := h.lookUp(state, asked)
		if err == nil {
			found = h.info(state, path, entry)
		}
		return err
	})
	if err == nil && asked != drive.Root && h.tidyLocks(ctx, found.Path, false) { // a poll takes no further request
		return h.Stat(ctx, asked)
	}
	return found, err
}

// List implements drive.Reader.
func (h *Home) List(ctx context.Context, asked drive.Path) (listing drive.Listing, err error) {
	confirmed := func(*manifest.Entry) {}
	if guess := h.journal.Guess(ctx); guess != nil && !h.journal.Contended() {
		confirmed = h.reconciler.Confirm(ctx, guess, asked)
	}
	defer confirmed(nil)
	// If the check finds outside changes, a second reading shows them.
	for checked, again := false, true; again && err == nil; checked = true {
		err = h.readTree(ctx, asked, func(state *manifest.State) error {
			again = false
			path, entry, err := h.lookUp(state, asked)
			if err == nil && entry.IsFolder() && !checked {
				confirmed(entry)
				again, err = h.reconciler.Check(ctx, state, path, entry)
			}
			if err == nil && !again {
				listing, err = h.list(state, path, entry)
			}
			return err
		})
	}
	if err == nil && h.tidyLocks(ctx, listing.Path, true) {
		return h.List(ctx, asked)
	}
	return listing, err
}

// lookUp finds a path in any spelling. Mounted drives ask for many missing names, so
// the bucket is not asked about one in a folder that has been checked or made lately.
func (h *Home) lookUp(state *manifest.State, asked drive.Path) (drive.Path, *manifest.Entry, error) {
	path, err := state.Spell(asked)
	if err = cmp.Or(h.checkBegun(state), err); err != nil {
		return path, nil, err
	}
	entry, err := indexed(state, path)
	return path, entry, unasked(state, err, func(at drive.Path, folder *manifest.Entry) bool {
		return h.reconciler.Fresh(folder) || h.isNew(at) && h.reconciler.CheckInterval >= newFor
	})
}

func (h *Home) list(state *manifest.State, path drive.Path, entry *manifest.Entry) (listing drive.Listing, err error) {
	var children []*manifest.Entry
	if entry.IsFolder() {
		children, err = state.Children(path, entry)
	}
	return drive.Listing{Info: h.info(state, path, entry), Entries: func(yield func(drive.Info) bool) {
		for _, child := range children {
			if !child.Hidden() && !yield(h.info(state, path.Join(string(child.Name)), child)) {
				return
			}
		}
	}}, err
}

// AwaitJobs returns once the objects at and beneath path are as the tree shows them.
func (h *Home) AwaitJobs(ctx context.Context, path drive.Path) error {
	return h.read(ctx, jobs.NameAt(path), func(state *manifest.State) error { return atRest(state, path) })
}

// atRest fails with the jobs to wait for, if any is changing the objects at or beneath path.
func atRest(state *manifest.State, path drive.Path) error {
	if !state.Working(path) {
		return nil
	}
	return state.Free(manifest.Access{Paths: []drive.Path{path}, File: path})
}
