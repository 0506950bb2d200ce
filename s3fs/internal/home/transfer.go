package home

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// refreshFor bounds the look for outside changes in a tree that is about to move or go.
// An object that it misses stays where it is, and shows at the next check.
const refreshFor = 5 * time.Second

// refresh reconciles the trees at some paths, because copies and deletes have no condition that every store honours.
func (h *Home) refresh(ctx context.Context, paths ...drive.Path) error {
	return h.read(ctx, func(drive.Path) bool { return false }, func(state *manifest.State) error {
		var group errgroup.Group
		for _, path := range paths {
			group.Go(func() error {
				entry, err := state.Find(path)
				if err != nil {
					return err
				}
				if entry.IsFolder() {
					h.surveyFor(ctx, refreshFor, path, new(survey))
					return nil
				}
				_, err = h.probeIn(ctx, state, path, nil)
				return err
			})
		}
		return group.Wait()
	})
}

// whole returns the entry at path, with all beneath it indexed.
func whole(state *manifest.State, path drive.Path) (*manifest.Entry, error) {
	entry, err := existing(state, path)
	if err == nil && entry.Partial() {
		err = &partialError{path: path}
	}
	return entry, err
}

// Remove implements drive.Writer.
func (h *Home) Remove(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	if path == drive.Root {
		return fmt.Errorf("%w: the root cannot be deleted", drive.ErrForbidden)
	}
	if err := h.refresh(ctx, path); err != nil {
		return err
	}
	var job manifest.Job
	err := h.change(ctx, path, drive.Root, conditions, func(state *manifest.State, id manifest.Token) error {
		entry, err := whole(state, path)
		if err != nil {
			return err
		}
		if err := state.Check(path, conditions, manifest.Target{Path: path, Binds: true, Tree: true}); err != nil {
			return err
		}
		state.UnlockTree(path, true)
		job = h.record(state, manifest.Job{ID: id, Kind: manifest.Remove, Path: path, Old: entry})
		return state.Set(path, nil, id)
	})
	if err != nil {
		return err
	}
	return h.finish(ctx, job)
}

// Move implements drive.Writer.
func (h *Home) Move(ctx context.Context, from, to drive.Path, options drive.Transfer) (drive.Result, error) {
	return transfer{Home: h, Transfer: options, kind: manifest.Move, from: from, to: to}.run(ctx)
}

// Copy implements drive.Writer.
func (h *Home) Copy(ctx context.Context, from, to drive.Path, options drive.Transfer) (drive.Result, error) {
	return transfer{Home: h, Transfer: options, kind: manifest.Copy, from: from, to: to}.run(ctx)
}

type transfer struct {
	*Home
	drive.Transfer
	kind     manifest.JobKind
	from, to drive.Path
}

func (t transfer) run(ctx context.Context) (result drive.Result, err error) {
	if t.from.Overlaps(t.to) {
		return result, fmt.Errorf("%w: %q and %q are the same, or one holds the other", drive.ErrForbidden, "/"+t.from, "/"+t.to)
	}
	if err := t.checkName(t.to, false); err != nil {
		return result, err
	}
	if err := t.refresh(ctx, t.from, t.to); err != nil {
		return result, err
	}
	var job manifest.Job
	err = t.change(ctx, t.to, t.from, t.Conditions, func(state *manifest.State, id manifest.Token) error {
		source, old, err := t.check(state)
		if err != nil {
			return err
		}
		entry, err := t.place(state, source, id)
		if err != nil {
			return err
		}
		result = drive.Result{Info: info(state, t.to, entry), Created: old == nil}
		if source.IsFile() && old.IsFile() {
			old = nil // the copy replaces its object in one step
		}
		job = t.record(state, manifest.Job{ID: id, Kind: t.kind, Path: t.to, From: t.from, Entry: source, Old: old})
		return nil
	})
	if err != nil {
		return drive.Result{}, err
	}
	return result, t.finish(ctx, job)
}

// check returns the tree to bring and the one that it replaces, or the reason to refuse.
func (t transfer) check(state *manifest.State) (source, old *manifest.Entry, err error) {
	if source, err = whole(state, t.from); err != nil {
		return nil, nil, err
	}
	if t.Shallow && source.IsFolder() {
		source = alone(source)
	}
	if old, err = occupant(state, t.to); err != nil {
		return nil, nil, err
	}
	if old != nil && !t.Overwrite {
		return nil, nil, refuse(drive.ErrExists, t.to)
	}
	if old.Partial() {
		return nil, nil, &partialError{path: t.to}
	}
	targets := []manifest.Target{{Path: t.to, Binds: true, Tree: true}}
	if t.kind == manifest.Move {
		targets = append(targets, manifest.Target{Path: t.from, Binds: true, Tree: true})
	} else if err := t.room(state, source.Size-old.Bytes()); err != nil {
		return nil, nil, err
	}
	if err := state.Check(t.from, t.Conditions, targets...); err != nil {
		return nil, nil, err
	}
	if len(t.Key(t.to)) > len(t.Key(t.from)) || len(t.to.Segments()) > len(t.from.Segments()) {
		err = state.Walk(t.from, source, func(path drive.Path, entry *manifest.Entry) error {
			return t.checkKey(path.Rebase(t.from, t.to), entry.IsFolder())
		})
	}
	return source, old, err
}

// place makes the change to the tree, and returns the entry at the destination.
func (t transfer) place(state *manifest.State, source *manifest.Entry, id manifest.Token) (entry *manifest.Entry, err error) {
	entry = source
	if t.kind == manifest.Copy {
		if entry, err = state.Clone(t.from, source, id); err != nil {
			return nil, err
		}
	}
	entry = touched(entry, t.ModTime)
	state.UnlockTree(t.to, false)
	if t.kind == manifest.Copy {
		return entry, state.Set(t.to, entry, id)
	}
	state.UnlockTree(t.from, true)
	return entry, state.Move(t.from, t.to, entry, id)
}

// alone returns a folder without its entries, and a file as it is.
func alone(entry *manifest.Entry) *manifest.Entry {
	if entry.IsFolder() {
		entry = entry.Edit()
		entry.Size, entry.Folder = 0, new(manifest.Folder)
	}
	return entry
}

// touched returns entry with another mtime, if one is given, and then with a new ETag: clients see no other sign.
func touched(entry *manifest.Entry, modTime time.Time) *manifest.Entry {
	if modTime.IsZero() || modTime.Equal(entry.ModTime) {
		return entry
	}
	entry = entry.Edit()
	entry.ModTime, entry.ETag = modTime.UTC(), manifest.NewToken()
	return entry
}
