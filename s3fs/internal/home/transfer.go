package home

import (
	"cmp"
	"context"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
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

func (h *Home) transfer(ctx context.Context, asked transfer) (result drive.Result, err error) {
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
	apply := func(state *manifest.State, token manifest.Token) (job manifest.Job, err error) {
		source, old, err := h.checkTransfer(ctx, state, t)
		if err != nil {
			return job, err
		}
		place := state.Move
		if t.kind == manifest.Copy {
			place = state.Copy
		}
		state.UnlockTree(t.to, false)
		entry, err := place(t.from, t.to, touched(state, source, t.ModTime), token)
		if err != nil {
			return job, err
		}
		result = drive.Result{Info: h.info(state, t.to, entry), Created: old == nil}
		job = manifest.Job{Kind: t.kind, Path: t.to, From: t.from, Work: manifest.Work{Entry: source, Old: old}}
		if source.IsFile() && old.IsFile() { // the copy replaces its object in one step
			job.Old, job.Overwrites = nil, old
		}
		return job, nil
	}
	compare := func() (comparison, error) { return h.compare(ctx, t.from, t.to) }
	err = h.run(ctx, change{access: accessTo(ctx, t.Conditions, t.to, t.from), apply: apply, compare: compare})
	return result, err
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
func (h *Home) checkTransfer(ctx context.Context, state *manifest.State, t transfer) (source, old *manifest.Entry, err error) {
	if err = cmp.Or(state.Check(t.Into.Found.Path, drive.Conditions{Found: t.Into.Found}), stillSpelt(state, t.from)); err == nil && !t.respelling {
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
	if t.kind == manifest.Copy {
		if err := h.roomForCopy(ctx, state, t.from, source, old); err != nil {
			return nil, nil, err
		}
	}
	return source, old, h.checkKeys(state, t.from, source, t.to)
}

// checkKeys refuses, before anything moves, a tree that is known to be impossible to bring to a path of this home.
func (h *Home) checkKeys(state *manifest.State, from drive.Path, source *manifest.Entry, to drive.Path) error {
	return state.Walk(from, source, func(path drive.Path, entry *manifest.Entry) error {
		if entry.Object.Archived && entry.IsFile() {
			return refuse(drive.ErrArchived, path)
		}
		return h.keys.CheckLength(path.Rebase(from, to), entry.IsFolder())
	})
}
