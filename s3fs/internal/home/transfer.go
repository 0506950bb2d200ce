package home

import (
	"context"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Move implements drive.Writer.
func (h *Home) Move(ctx context.Context, from, to drive.Path, options drive.Transfer) (drive.Result, error) {
	return h.transfer(ctx, transfer{Transfer: options, kind: manifest.Move, from: from, to: to})
}

// Copy implements drive.Writer.
func (h *Home) Copy(ctx context.Context, from, to drive.Path, options drive.Transfer) (drive.Result, error) {
	return h.transfer(ctx, transfer{Transfer: options, kind: manifest.Copy, from: from, to: to})
}

// transfer is a move or a copy.
type transfer struct {
	drive.Transfer
	kind     manifest.JobKind
	from, to drive.Path
	// respelling is set for a move that only changes a name's Unicode form.
	respelling bool
}

func (h *Home) transfer(ctx context.Context, t transfer) (result drive.Result, err error) {
	err = h.retrying(ctx, func() error {
		result, err = h.tryTransfer(ctx, t)
		return err
	})
	return result, err
}

func (h *Home) tryTransfer(ctx context.Context, asked transfer) (result drive.Result, err error) {
	t, err := h.spellTransfer(ctx, asked)
	if err != nil {
		return result, err
	}
	if t.from.Overlaps(t.to) {
		return result, fmt.Errorf("%w: %q and %q are the same, or one holds the other", drive.ErrForbidden, "/"+t.from, "/"+t.to)
	}
	if err := h.keys.CheckName(t.to, false); err != nil {
		return result, err
	}
	compared, err := h.compare(ctx, t.from, t.to)
	if err != nil {
		return result, err
	}
	var job manifest.Job
	access := accessTo(t.Conditions, t.to, t.from)
	err = h.change(ctx, access, func(state *manifest.State) error {
		source, old, err := h.checkTransfer(state, t)
		if err != nil {
			return err
		}
		entry, err := t.place(state, source, access.Job)
		if err != nil {
			return err
		}
		result = drive.Result{Info: h.info(state, t.to, entry), Created: old == nil}
		job = manifest.Job{ID: access.Job, Kind: t.kind, Path: t.to, From: t.from, Entry: source, Old: old}
		if source.IsFile() && old.IsFile() { // the copy replaces its object in one step
			job.Old, job.Overwrites = nil, old
		}
		job = jobs.Start(state, job)
		return nil
	})
	if err != nil {
		return drive.Result{}, err
	}
	return result, h.jobs.Finish(ctx, job, compared.covering(job.Entry, job.Old))
}

func (h *Home) spellTransfer(ctx context.Context, asked transfer) (t transfer, err error) {
	t = asked
	if t.from, err = h.spell(ctx, asked.from); err != nil {
		return t, err
	}
	if t.to, err = h.spell(ctx, asked.to); t.kind == manifest.Move && t.to == t.from && asked.to != asked.from {
		t.to, t.respelling = t.from.Parent().Join(asked.to.Name()), true
	}
	return t, err
}

// checkTransfer returns the tree to bring and the one that it replaces, or the reason to refuse.
func (h *Home) checkTransfer(state *manifest.State, t transfer) (source, old *manifest.Entry, err error) {
	if err = stillSpelt(state, t.from); err == nil && !t.respelling {
		err = stillSpelt(state, t.to)
	}
	if err == nil {
		source, err = whole(state, t.from)
	}
	if err == nil {
		old, err = occupant(state, t.to)
	}
	switch {
	case err != nil:
		return nil, nil, err
	case old != nil && !t.Overwrite:
		return nil, nil, refuse(drive.ErrExists, t.to)
	case old.Partial():
		return nil, nil, &partialError{path: t.to}
	case t.Shallow:
		source = source.Bare()
	}
	targets := []manifest.Target{{Path: t.to, Binds: true, Tree: true}}
	if t.kind == manifest.Move {
		targets = append(targets, manifest.Target{Path: t.from, Binds: true, Tree: true})
	} else if err := h.room(state, source.Size-old.Bytes()); err != nil {
		return nil, nil, err
	}
	if err := state.Check(t.from, t.Conditions, targets...); err != nil {
		return nil, nil, err
	}
	// What is known to be impossible is refused before anything moves.
	return source, old, state.Walk(t.from, source, func(path drive.Path, entry *manifest.Entry) error {
		if entry.Object.Archived && entry.IsFile() {
			return refuse(drive.ErrArchived, path)
		}
		return h.keys.CheckLength(path.Rebase(t.from, t.to), entry.IsFolder())
	})
}

// place makes the change to the tree, and returns the entry at the destination.
func (t transfer) place(state *manifest.State, source *manifest.Entry, id manifest.Token) (entry *manifest.Entry, err error) {
	entry = source
	if t.kind == manifest.Copy {
		if entry, err = state.Clone(t.from, source, id); err != nil {
			return nil, err
		}
	}
	entry = touched(state, entry, t.ModTime)
	state.UnlockTree(t.to, false)
	if t.kind == manifest.Copy {
		return entry, state.Set(t.to, entry, id)
	}
	return entry, state.Move(t.from, t.to, entry, id)
}
