package home

import (
	"context"
	"errors"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/burst"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// write is the write of one object: a file, or a folder's marker.
type write struct {
	path   drive.Path
	draft  *object.Draft
	access manifest.Access
	// plan checks the write against a state. It returns the entry that is there and the one
	// to put in its place, which is nil if there is nothing to write.
	plan func(*manifest.State) (old, entry *manifest.Entry, err error)
	// claimable is set if the plan changes nothing in the state, so that a new entry can do without a commit.
	claimable bool
	folder    bool
}

// claimable reports whether a write with some conditions may use a Claim. Other instances find what lands
// under one only in a listing, and do not see it when they check an If header.
func (h *Home) claimable(conditions drive.Conditions) bool {
	return h.burst != nil && len(conditions.If) == 0 && h.objects.Bucket.AlwaysLists()
}

// publish records a Put, lands its object, and leaves the outcome to a later commit if it can.
func (h *Home) publish(ctx context.Context, w write) (result drive.Result, err error) {
	try := func() (err error) {
		if h.burst != nil {
			defer h.burst.Begin(w.path.Parent())()
			if result, err = h.createUnderClaim(ctx, w); !errors.Is(err, burst.ErrUnclaimed) {
				return err
			}
		}
		result, err = h.putWithJob(ctx, w)
		return err
	}
	err = h.retryWrite(ctx, w.access, func() error { return h.exclusively(ctx, w.access, try) })
	return result, err
}

// check is the plan, and then whether the write may start now.
func (w write) check(state *manifest.State) (old, entry *manifest.Entry, err error) {
	if err := stillSpelt(state, w.path); err != nil {
		return nil, nil, err
	}
	old, entry, err = w.plan(state)
	// A folder that exists stays so, whatever is being written into it.
	if busy := state.Free(w.access); busy != nil && !errors.Is(err, drive.ErrExists) {
		return nil, nil, busy
	}
	return old, entry, err
}

func (h *Home) createUnderClaim(ctx context.Context, w write) (drive.Result, error) {
	if w.folder && !h.burst.Covers(w.path.Parent(), true) && h.burst.Claiming() && h.mayClaim(ctx, w) {
		if err := h.claimParent(ctx, w); err != nil {
			return drive.Result{}, err
		}
	}
	if !w.claimable || !h.burst.Covers(w.path.Parent(), w.folder) {
		return drive.Result{}, burst.ErrUnclaimed
	}
	state, err := h.journal.Read(ctx)
	if err != nil {
		return drive.Result{}, err
	}
	old, entry, err := w.check(state)
	if _, reserved := state.Job(w.access.Job); err != nil || old != nil || reserved || !state.MostUsage().Within(h.limit(ctx)) {
		return drive.Result{}, burst.ErrUnclaimed
	}
	if err := h.authorize(ctx, state); err != nil {
		return drive.Result{}, err
	}
	if entry, err = h.burst.Create(ctx, state, w.path, entry, w.draft); err != nil {
		return drive.Result{}, err
	}
	return drive.Result{Info: h.info(state, w.path, entry), Created: true}, nil
}

// claimParent commits a Claim on a new folder's parent, so that the folder needs no Put, and its files no commit.
func (h *Home) claimParent(ctx context.Context, w write) error {
	return h.decide(ctx, func(state *manifest.State) error {
		_, folder, err := w.check(state)
		if err != nil {
			return err
		}
		return h.burst.Claim(state, w.path.Parent(), folder, h.limit(ctx))
	})
}

// mayClaim reports whether a write may claim its folder. Other instances must be able to list that,
// and they cannot if the store hides it and it has no marker.
func (h *Home) mayClaim(ctx context.Context, w write) bool {
	if !w.claimable {
		return false
	}
	guess, path := h.journal.Guess(ctx), w.path.Parent()
	if guess == nil {
		return false
	}
	at, folder, err := guess.Nearest(w.path)
	if err != nil || at != path || !folder.IsFolder() {
		return false
	}
	if small, _ := guess.Small(path, folder); !small {
		return false
	}
	// Outside a burst no claim would follow, so a look is not worth a request.
	return path == drive.Root || folder.Object.ETag != "" || h.burst.Claiming() && h.reconciler.Visible(ctx, path)
}

func (h *Home) putWithJob(ctx context.Context, w write) (drive.Result, error) {
	var job manifest.Job
	var checked *manifest.State
	var old *manifest.Entry
	id, claim := manifest.NewToken(), !w.folder && h.mayClaim(ctx, w)
	err := h.decide(ctx, func(state *manifest.State) (err error) {
		var entry *manifest.Entry
		job, checked = manifest.Job{}, state
		if old, entry, err = w.check(state); err != nil {
			return err
		}
		if state.Drop(w.access.Job); entry == nil {
			return nil
		}
		job = jobs.Start(state, manifest.Job{ID: id, Kind: manifest.Put, Path: w.path, ByLink: w.access.ByLink, Write: manifest.Write{
			File: entry, Replaces: old.ObjectETag(), Growth: entry.Size - old.Bytes(), Restamp: w.draft.Labelled() && !w.draft.Label.Serves(entry),
		}})
		if !claim || old != nil {
			return nil
		}
		return h.burst.Claim(state, w.path.Parent(), entry, h.limit(ctx))
	})
	switch {
	case err != nil:
		h.jobs.Withdraw(id)
		return drive.Result{}, err
	case job.ID == 0:
		return drive.Result{Info: h.info(checked, w.path, old)}, nil
	}
	entry, err := h.jobs.Put(ctx, job, w.draft)
	if err != nil {
		return drive.Result{}, err
	}
	if h.mustStoreOutcome() {
		ctx, cancel := lease.Detach(ctx)
		defer cancel()
		h.logFailure(ctx, "store the outcome of a write", h.journal.Flush(ctx, nil))
	}
	return drive.Result{Info: h.info(checked, w.path, entry.Succeeding(old)), Created: old == nil}, nil
}

// mustStoreOutcome reports whether to commit a write's outcome before answering. Leaving it is safe, as readers find a
// landed object through its job, but costs each of them a look. A resident process stores it a moment later. Any other
// leaves one outcome to the next commit when the write has spent a request on reading the head already.
func (h *Home) mustStoreOutcome() bool {
	unstored := h.jobs.Unstored()
	return h.burst == nil && (unstored > 1 || unstored == 1 && !h.journal.Contended())
}
