package home

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// maxSurprises is how often a write starts again because another tool has changed its object.
const maxSurprises = 5

var errSurprise = errors.New("another tool has changed the object")

// plan checks a write against a state. It returns the entry that is there and the one
// to put in its place, which is nil if the write has happened already.
type plan func(*manifest.State) (old, entry *manifest.Entry, err error)

// publish is the write of one object: claim the path, land the object, settle the claim.
func (h *Home) publish(ctx context.Context, path drive.Path, draft *object.Draft, conditions drive.Conditions, plan plan) (drive.Result, error) {
	for range maxSurprises {
		job, result, err := h.claim(ctx, path, draft, conditions, plan)
		if err != nil || job.ID == 0 {
			return result, err
		}
		if err := h.landAndSettle(ctx, job, draft); !errors.Is(err, errSurprise) {
			return result, err
		}
	}
	return drive.Result{}, fmt.Errorf("%w: another tool keeps changing %q", drive.ErrBusy, "/"+path)
}

func (h *Home) claim(ctx context.Context, path drive.Path, draft *object.Draft, conditions drive.Conditions, plan plan) (job manifest.Job, result drive.Result, err error) {
	id := manifest.NewToken()
	paths := append(manifest.Watched(conditions), path)
	claim := func(state *manifest.State) error {
		job = manifest.Job{}
		old, entry, err := plan(state)
		// A folder that exists stays so, whatever is being written into it.
		if busy := state.Free(id, paths...); busy != nil && !errors.Is(err, drive.ErrExists) {
			return busy
		}
		if err != nil {
			return err
		}
		if entry == nil {
			result = drive.Result{Info: info(state, path, old)}
			return nil
		}
		result = drive.Result{Info: info(state, path, entry), Created: old == nil}
		job = h.record(state, manifest.Job{
			ID: id, Kind: manifest.Put, Path: path, Entry: entry, Replaces: old.ObjectETag(), Growth: entry.Size - old.Bytes(),
			Restamp: draft.Labelled() && !draft.Label.Serves(entry),
		})
		return nil
	}
	// With no other instance at work, the cached head foretells the claim.
	if h.journal.Warm() && !h.journal.Contended() {
		if state, err := h.journal.Cached(ctx); err == nil && claim(state) == nil && job.ID != 0 {
			draft.Stage(ctx, h.attributes(job), bucket.Replacing(job.Replaces))
		}
	}
	err = h.attempt().run(ctx, func() error {
		err := h.journal.Commit(ctx, claim)
		if err != nil || job.ID == 0 {
			draft.Unstage()
		}
		return err
	})
	if err != nil && job.ID != 0 {
		h.journal.Learn(id, manifest.Outcome{Unchanged: true}) // in case the claim was stored after all
	}
	return job, result, err
}

func (h *Home) attributes(put manifest.Job) bucket.Attributes {
	return object.LabelOf(put.Entry).Attributes(h.keyOf(put.Path, put.Entry), nil)
}

// record adds a job under a new lease of this instance's.
func (h *Home) record(state *manifest.State, job manifest.Job) manifest.Job {
	job.Holder, job.Expires = manifest.NewToken(), state.Now.Add(h.Lease)
	state.Record(job)
	return job
}

func (h *Home) landAndSettle(ctx context.Context, job manifest.Job, draft *object.Draft) error {
	ctx, cancel := journal.Detach(ctx)
	defer cancel()
	outcome, known, err := h.land(ctx, job, draft)
	if known {
		h.journal.Learn(job.ID, outcome)
	}
	if err == nil && draft.Labelled() {
		go draft.Close(ctx) // its request overlaps the commit's, and its owner's Close waits for it
	}
	if !known || err == nil && !job.Restamp && outcome.HoldUntil.IsZero() && h.leaveToNextCommit() {
		return err
	}
	flushErr := h.journal.Flush(ctx)
	h.logFailure(ctx, "store the outcome of a write", flushErr)
	if err == nil && flushErr == nil && job.Restamp {
		h.logFailure(ctx, "complete an object's metadata", h.finishStamp(ctx, job))
	}
	return err
}

// leaveToNextCommit reports whether to answer a write before its outcome is stored. That is
// safe, as readers find a landed object through its job, but costs each of them a look at it.
func (h *Home) leaveToNextCommit() bool {
	if h.journal.Crowded() { // which a function, taking one request at a time, never is
		h.idleFlush.Reset(idleFlushAfter)
		return true
	}
	return (h.quota > 0 || h.journal.Contended()) && h.journal.Unstored() == 1
}

// idleFlushAfter is when the outcomes of a burst's last writes are stored.
const idleFlushAfter = 60 * time.Millisecond

// finishStamp runs the Stamp that a settled Put has turned into.
func (h *Home) finishStamp(ctx context.Context, put manifest.Job) error {
	state, err := h.journal.Cached(ctx)
	if err != nil {
		return err
	}
	if stamp, _ := state.Job(put.ID); stamp.Kind == manifest.Stamp && stamp.Holder == put.Holder {
		return h.finish(ctx, stamp)
	}
	return nil
}

// land writes a Put's object. If the outcome is not known, the job stays, and readers
// go on looking at the object, until it expires.
func (h *Home) land(ctx context.Context, job manifest.Job, draft *object.Draft) (outcome manifest.Outcome, known bool, err error) {
	leased, lease := h.hold(ctx, job)
	defer lease.stop()
	leased, doubt := bucket.WithDoubt(leased)
	written, err := draft.Land(leased, h.attributes(job), bucket.Replacing(job.Replaces))
	refused := errors.Is(err, bucket.ErrPrecondition)
	switch {
	case err == nil:
		outcome.Entry = object.Landed(job.Entry, written)
	case !refused && !doubt.Load():
		return manifest.Outcome{Unchanged: true}, true, badKey(err)
	default:
		// Perhaps a try whose reply was lost has landed, and refused the next.
		state, inspectErr := h.journal.Cached(leased)
		if inspectErr == nil {
			outcome, inspectErr = h.inspect(leased, state, job)
		}
		switch {
		case inspectErr != nil:
			return outcome, false, fmt.Errorf("%v; then %w", err, inspectErr) //nolint:errorlint // the first error's kind no longer holds
		case landed(job, outcome):
			err = nil
		case !refused:
			return outcome, false, fmt.Errorf("the store left a write in doubt: %v", err) //nolint:errorlint // likewise
		default:
			err = errSurprise
		}
	}
	if err == nil && !lease.valid() {
		// Others may have given the job up, and then would not show the write.
		return outcome, true, errLeaseLost
	}
	if doubt.Load() {
		outcome.HoldUntil = h.Now().Add(h.Lease)
	}
	return outcome, true, err
}
