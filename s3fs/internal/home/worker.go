package home

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// worker is one turn at a job: batches of object work, each followed by a commit of its progress.
type worker struct {
	*lease
	effort
	// resumed work may be old enough for other tools to have written to its keys.
	resumed bool
	doubt   *atomic.Bool
	refusal atomic.Pointer[error]
	// corrections are the entries to update with the next commit, by path.
	corrections []correction
}

// step is one entry of a job's tree, at the path that it has under the job's Path.
type step struct {
	path  drive.Path
	entry *manifest.Entry
}

// work returns the store's first lasting refusal, and what kept it from finishing.
func (h *Home) work(ctx context.Context, job manifest.Job, effort effort, resumed bool) (refusal, err error) {
	leased, lease := h.hold(ctx, job)
	w := &worker{lease: lease, effort: effort, resumed: resumed}
	leased, w.doubt = bucket.WithDoubt(leased)
	err = w.run(leased)
	lease.stop()
	if damage, ok := errors.AsType[*manifest.DamagedError](err); ok {
		err = h.forget(ctx, damage)
	} else if errors.Is(err, errUnfinished) {
		h.logFailure(ctx, "release a job", h.journal.Commit(ctx, w.release))
	}
	if first := w.refusal.Load(); first != nil {
		refusal = *first
		// What could not be moved or deleted is still in the bucket, and so must be listed.
		h.logFailure(ctx, "list what was left behind", h.refresh(ctx, w.vacated()))
	}
	return refusal, err
}

// vacated returns the path that the job empties, if it does, and else its own.
func (w *worker) vacated() drive.Path {
	if w.job.Kind == manifest.Move {
		return w.job.From
	}
	return w.job.Path
}

func (w *worker) run(ctx context.Context) error {
	if err := w.tellWitness(ctx); err != nil {
		return err
	}
	if err := w.keepParent(ctx); err != nil {
		return err
	}
	done := w.job.Done
	if w.job.Old != nil {
		if err := w.walk(ctx, w.job.Old, done, w.deleteBatch); err != nil || w.job.Entry == nil {
			return err
		}
		if done = 0; w.doubt.Load() {
			return errUnfinished // a delete in doubt must not meet the copy that takes its key
		}
	}
	return w.walk(ctx, w.job.Entry, done, w.copyBatch)
}

// walk feeds a tree's entries, after the first skip, to a batch function that returns how many it did.
func (w *worker) walk(ctx context.Context, tree *manifest.Entry, skip int, do func(context.Context, []step) (int, error)) error {
	state, err := w.journal.Cached(ctx)
	if err != nil {
		return err
	}
	var batch []step
	seen := 0
	return state.Walk(w.job.Path, tree, func(path drive.Path, entry *manifest.Entry) error {
		if seen++; seen <= skip {
			return nil
		}
		last := path == w.job.Path
		if batch = append(batch, step{path, entry}); len(batch) < w.batchSize() && !last {
			return nil
		}
		count, err := do(ctx, batch)
		if err != nil {
			return err
		}
		whole := count == len(batch)
		if batch = batch[:0]; count > 0 {
			err = w.commitProgress(ctx, count, last && whole)
		}
		if err == nil && !whole {
			err = errUnfinished
		}
		return err
	})
}

// batchSize keeps the deletes and the commit that follow a batch short next to the time that is left.
func (w *worker) batchSize() int {
	if time.Until(w.until) < 2*time.Second {
		return bucket.MaxBatchSize / 5
	}
	return bucket.MaxBatchSize
}

func (w *worker) commitProgress(ctx context.Context, count int, treeDone bool) error {
	change := manifest.NewToken()
	err := w.journal.Commit(ctx, func(state *manifest.State) error {
		job, err := w.own(state)
		if err != nil {
			return err
		}
		if err := correct(state, w.corrections, change); err != nil {
			return err
		}
		switch {
		case !treeDone:
			job.Done += count
		case job.Old != nil && job.Entry != nil:
			job.Old, job.Done = nil, 0
		default:
			state.End(job, w.holdUntil(state))
			return nil
		}
		state.Record(job)
		return nil
	})
	w.corrections = nil
	return err
}

// holdUntil is when the last call in doubt can no longer land, or the zero time.
func (w *worker) holdUntil(state *manifest.State) time.Time {
	if w.doubt.Load() {
		return state.Now.Add(w.Lease)
	}
	return time.Time{}
}

// release lets any instance take the job over as soon as that is safe.
func (w *worker) release(state *manifest.State) error {
	job, err := w.own(state)
	if err == nil {
		job.Holder, job.Expires = 0, w.holdUntil(state)
		state.Record(job)
	}
	return err
}

func (w *worker) refused(err error) bool {
	lasting := errors.Is(err, bucket.ErrDenied) || errors.Is(err, bucket.ErrKey)
	if lasting {
		w.refusal.CompareAndSwap(nil, &err)
	}
	return lasting
}
