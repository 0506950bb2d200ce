package jobs

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// ErrStuck reports a job that has failed its turn, and stays recorded.
var ErrStuck = errors.New("a job is unfinished; see `bucketdav jobs`")

// pollEvery is how often a wait for another holder's lease reads the head.
const pollEvery = 500 * time.Millisecond

// whileClientWaits is the effort worth making in a request. The tree is right without it.
func whileClientWaits(ctx context.Context) effort {
	return effort{until: lease.SoftDeadline(ctx, 20*time.Second), largest: 256 << 20}
}

func untilDeadline(ctx context.Context) effort {
	return effort{until: lease.SoftDeadline(ctx, math.MaxInt64/2), largest: math.MaxInt64}
}

// Finish takes the first turn at a job that this instance has just recorded; compared runs from when
// its paths were compared with the bucket. The change is committed, so a passing fault only postpones
// the rest. It fails if the store has refused objects: with a *drive.PartialError, unless all was undone.
func (r *Runner) Finish(ctx context.Context, job manifest.Job, compared localtime.Stopwatch) error {
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	report, err := r.work(ctx, job, whileClientWaits(ctx), compared)
	if err != nil {
		if !errors.Is(err, errUnfinished) {
			r.logFailure(ctx, "finish a "+string(job.Kind), err)
		}
		r.Postpone(ctx)
	}
	return report.err(err == nil)
}

// Help takes a turn at a job that is in a request's way, if its lease has run out.
func (r *Runner) Help(ctx context.Context, id manifest.Token) error {
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	finished, err := r.resume(ctx, id, whileClientWaits(ctx))
	if !finished {
		r.Postpone(ctx)
	}
	if errors.Is(err, ErrStuck) {
		r.logFailure(ctx, "finish a job", err)
		return fmt.Errorf("%w: an earlier change to this path is unfinished; try again", drive.ErrBusy)
	}
	return err
}

// resume takes a turn at an expired job, unless another instance is quicker.
func (r *Runner) resume(ctx context.Context, id manifest.Token, effort effort) (finished bool, err error) {
	var job manifest.Job
	err = r.config.Journal.Commit(ctx, func(state *manifest.State) error {
		job = manifest.Job{}
		if found, _ := state.Job(id); found.Kind.FollowsTree() && found.Expired(state.Now) {
			job = takeOver(state, found)
		}
		return nil
	})
	if err != nil || job.ID == 0 {
		return err == nil, err
	}
	report, err := r.work(ctx, job, effort, localtime.Stopwatch{})
	if report.stayed.Count > 0 {
		r.config.Log.ErrorContext(ctx, "part of a "+string(job.Kind)+" was undone", "path", job.Path, "cause", &report.stayed)
	}
	if errors.Is(err, errUnfinished) {
		return false, nil
	}
	if err != nil {
		return false, fmt.Errorf("%w: the %s of %q: %v", ErrStuck, job.Kind, "/"+job.Path, err) //nolint:errorlint // its kind is not the caller's
	}
	return true, nil
}

// FinishAll returns once each job that was recorded before the call has ended, has failed its turn,
// or is in the hands of a holder that renews it. Near the context's deadline it postpones the rest.
func (r *Runner) FinishAll(ctx context.Context) error {
	return r.finish(ctx, func(manifest.Job) bool { return true })
}

func (r *Runner) finish(ctx context.Context, wanted func(manifest.Job) bool) error {
	effort := untilDeadline(ctx)
	var failures []error
	// waiting has the expiry at which each job was last seen, or the zero time after a turn of this call's.
	var waiting map[manifest.Token]time.Time
	// A job waits for one lease and perhaps one fence. The rest is for a slow store.
	for range 12 * lease.Length / pollEvery {
		state, err := r.config.Journal.Read(ctx)
		if err == nil {
			state, err = r.Resolve(ctx, state, func(job manifest.Job) bool {
				return wanted(job) && (job.Kind == manifest.Put || job.Expired(state.Now))
			})
		}
		if err != nil {
			return err
		}
		left := make(map[manifest.Token]time.Time)
		for _, job := range state.Jobs {
			seen, known := waiting[job.ID]
			renewed := !seen.IsZero() && job.Expires.After(seen) && job.Holder != 0
			// Whoever meets a Claim resolves it, so it leaves no work.
			if !wanted(job) || job.Kind.Idle() || job.Kind == manifest.Claim || waiting != nil && (!known || renewed) {
				continue
			}
			left[job.ID] = job.Expires
			if !job.Kind.FollowsTree() || !job.Expired(state.Now) || time.Now().After(effort.until) {
				continue
			}
			left[job.ID] = time.Time{}
			finished, err := r.resume(ctx, job.ID, effort)
			if failures = append(failures, err); finished || err != nil {
				delete(left, job.ID)
			}
		}
		if waiting = left; len(left) == 0 {
			return errors.Join(failures...)
		}
		if time.Now().After(effort.until) {
			break
		}
		if !sleep.For(ctx, pollEvery) {
			return context.Cause(ctx)
		}
	}
	r.Postpone(ctx)
	return errors.Join(failures...)
}
