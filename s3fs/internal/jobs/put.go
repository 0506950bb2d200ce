package jobs

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// ErrStale means that a job has changed nothing, because what it was checked against no longer holds.
// The tree has the truth by now, so the operation may start again.
var ErrStale = fmt.Errorf("%w: another tool has changed the object", drive.ErrPrecondition)

// Put lands the object of a Put that this instance has just recorded, and returns its entry.
// This instance's states show the outcome at once; the head does after the next commit or Flush.
func (r *Runner) Put(ctx context.Context, job manifest.Job, draft *object.Draft) (*manifest.Entry, error) {
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	outcome, known, err := r.land(ctx, job, draft)
	if !known { // the job stays, and readers look at the object, until it expires
		return nil, err
	}
	if !outcome.Wrote(job) {
		// What another tool has written is shown only once the head has it, so that no instance sees it come and go.
		r.logFailure(ctx, "store the outcome of a write", r.config.Journal.Commit(ctx, func(state *manifest.State) error {
			// A reader that has seen that object first has kept the Put open under another id.
			for _, sequel := range state.Jobs {
				if sequel.Kind == manifest.Put && sequel.Holder == job.Holder && sequel.ID != job.ID {
					return settle(state, sequel.ID, manifest.Outcome{Unchanged: true, FenceUntil: outcome.FenceUntil})
				}
			}
			return settle(state, job.ID, outcome)
		}))
		r.noteOutcome(job.ID, manifest.Outcome{Unchanged: true, FenceUntil: outcome.FenceUntil})
		return nil, err
	}
	r.noteOutcome(job.ID, outcome)
	if job.Restamp || !outcome.FenceUntil.IsZero() {
		stored := r.config.Journal.Flush(ctx, nil)
		r.logFailure(ctx, "store the outcome of a write", stored)
		if err == nil && stored == nil && job.Restamp {
			r.logFailure(ctx, "complete an object's metadata", r.restamp(ctx, job))
		}
	}
	return outcome.Entry, err
}

// Withdraw ends a Put that will send nothing, in case the commit that failed to record it has landed after all.
func (r *Runner) Withdraw(job manifest.Token) { r.noteOutcome(job, manifest.Outcome{Unchanged: true}) }

// noteOutcome records what a Put's writer knows. That replaces what a reader on this instance has found before.
func (r *Runner) noteOutcome(job manifest.Token, outcome manifest.Outcome) {
	if found, _ := r.outcomes.ContainsOrAdd(job, outcome); found {
		r.outcomes.Add(job, outcome)
		r.config.Journal.Revise()
	}
}

func (r *Runner) land(ctx context.Context, job manifest.Job, draft *object.Draft) (outcome manifest.Outcome, known bool, err error) {
	// Whoever finds the object ends the job, perhaps while the store's answer is on its way.
	// Nothing more may be sent then, but that answer is awaited for the rest of the lease.
	var ended atomic.Bool
	leased, held := r.config.Clock.Keep(ctx, job.Expires, func(ctx context.Context) (time.Time, error) {
		if !ended.Load() {
			if expires, err := r.renewal(job)(ctx); !errors.Is(err, lease.ErrLapsed) {
				return expires, err
			}
			ended.Store(true)
		}
		return time.Time{}, errEnded
	})
	defer held.Stop()
	leased, doubt := bucket.WithDoubt(leased)
	guarded := bucket.WithGuard(leased, func() error {
		if doubt.Load() {
			if err := r.mayRepeat(leased, job); err != nil {
				return err
			}
		}
		if ended.Load() {
			return lease.ErrLapsed
		}
		return held.Check()
	})
	written, err := draft.Land(guarded, draft.Attributes(object.LabelOf(job.File)), bucket.Replacing(job.Replaces))
	overtaken := errors.Is(err, bucket.ErrPrecondition)
	switch {
	case err == nil:
		outcome.Entry = object.Landed(job.File, written)
	case !overtaken && !doubt.Load():
		if errors.Is(err, lease.ErrLapsed) {
			err = ErrStale
		}
		return manifest.Outcome{Unchanged: true}, true, object.Explain(job.Path, err)
	default:
		// Perhaps a try whose reply was lost has landed, and refused the next.
		state, lookErr := r.config.Journal.LastSeen(leased)
		if lookErr == nil {
			outcome, lookErr = r.inspect(leased, state, job)
		}
		if lookErr == nil {
			lookErr = held.Check()
		}
		switch {
		case lookErr == nil && outcome.Wrote(job):
			err = nil
		case lookErr == nil && overtaken && !doubt.Load(): // else an unanswered try may have landed, and been replaced since
			err = ErrStale
		default:
			return outcome, false, fmt.Errorf("the store left a write in doubt: %v", errors.Join(err, lookErr)) //nolint:errorlint // their kinds would claim that nothing has changed
		}
	}
	outcome.FenceUntil = fenceUntil(r.config.Clock, doubt)
	if err == nil {
		err = held.Check() // or others may have given the job up, and would not show the write
	}
	return outcome, true, err
}

var (
	errTriedBefore = errors.New("an earlier try may have landed")
	errEnded       = errors.New("the job has been ended")
)

// mayRepeat decides whether to send a Put again after a try that got no answer. If that try has landed,
// others may have ended the job and put the old content back, which the store's condition cannot see.
func (r *Runner) mayRepeat(ctx context.Context, job manifest.Job) error {
	found, err := r.config.Objects.Look(ctx, r.config.Keys.Of(job.Path, job.File))
	if err != nil {
		return err
	}
	if found != nil && object.VersionOf(*found) == job.File.ETag {
		return errTriedBefore
	}
	return r.config.Journal.Commit(ctx, func(state *manifest.State) error {
		current, _ := state.Job(job.ID)
		if current.Kind != manifest.Put {
			return errTriedBefore
		}
		if !current.Repeated {
			current.Repeated = true
			state.Record(current)
		}
		return nil
	})
}

// inspect returns what is at a Put's key: its own object, the one it is to replace, another, or none.
func (r *Runner) inspect(ctx context.Context, state *manifest.State, job manifest.Job) (manifest.Outcome, error) {
	found, err := r.config.Objects.Look(ctx, r.config.Keys.Of(job.Path, job.File))
	if err != nil {
		return manifest.Outcome{}, err
	}
	if found != nil && object.VersionOf(*found) == job.File.ETag {
		return manifest.Outcome{Entry: object.Found(job.File, *found)}, nil
	}
	known, err := state.Known(job.Path)
	switch {
	case err != nil, found == nil:
		return manifest.Outcome{Unchanged: !known.IsFile()}, err
	case found.ETag == job.Replaces && !job.Expired(state.Now): // the Put may yet land on it
		return manifest.Outcome{Unchanged: true}, nil
	}
	parent, err := state.Known(job.Path.Parent())
	if err != nil || !parent.IsFolder() {
		return manifest.Outcome{Unchanged: true}, err
	}
	id := parent.ChildID(drive.Path(job.Path.Name()))
	if job.File.IsFolder() {
		return manifest.Outcome{Entry: object.Folder(found, id, job.ID)}, nil
	}
	// With the old content in a later object, another tool may have written over the Put's.
	if known.IsFile() && object.Is(known, *found) {
		return manifest.Outcome{Unchanged: true}, nil
	}
	return manifest.Outcome{Entry: object.File(*found, known, id)}, nil
}

// restamp runs the Stamp that follows a settled Put.
func (r *Runner) restamp(ctx context.Context, put manifest.Job) error {
	state, err := r.config.Journal.LastSeen(ctx)
	if err != nil {
		return err
	}
	if stamp, open := state.Job(put.Sequel()); open && stamp.Kind == manifest.Stamp && stamp.Holder == put.Holder {
		return r.Finish(ctx, stamp, r.config.Clock.Start())
	}
	return nil
}

// settle ends a Put, if the state still has it.
func settle(state *manifest.State, id manifest.Token, outcome manifest.Outcome) error {
	job, _ := state.Job(id)
	if job.Kind != manifest.Put { // instances of formats 1 and 2 turn a Put into a Stamp or a Fence under the same id
		return nil
	}
	err := state.Settle(job, outcome)
	if errors.Is(err, drive.ErrNoParent) {
		state.Drop(id) // its folder is being rebuilt, which will find the object
		return nil
	}
	return err
}

// settleKnown is the overlay that ends the Puts whose outcomes this instance knows.
func (r *Runner) settleKnown(state *manifest.State) error {
	for _, job := range state.Jobs {
		if outcome, known := r.outcomes.Peek(job.ID); known {
			if err := settle(state, job.ID, outcome); err != nil {
				return err
			}
		}
	}
	return nil
}

// Unstored counts the Puts that have ended in this instance's states, but not yet in the head.
func (r *Runner) Unstored() int {
	count := 0
	for _, job := range r.config.Journal.Jobs() {
		if job.Kind == manifest.Put && r.outcomes.Contains(job.ID) {
			count++
		}
	}
	return count
}
