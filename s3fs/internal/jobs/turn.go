package jobs

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxTurns is how many holders in a row may get nowhere before a job is undone.
	maxTurns = 10
	// leastPatience keeps a brief fault from undoing a job, since each request that meets it takes a turn.
	leastPatience = time.Minute
	maxCause      = 300
)

// phase is the state of a job that follows the tree.
type phase int

const (
	deleting phase = iota // the objects of Old
	copying               // the objects of Entry, and for a Move deleting each source after its copy
	ended
)

func phaseOf(job manifest.Job) phase {
	switch {
	case job.Old != nil:
		return deleting
	case job.Entry != nil:
		return copying
	}
	return ended
}

// advance moves a job past count entries of its phase, which are the last if phaseDone is set.
func advance(job manifest.Job, count int, phaseDone bool) manifest.Job {
	job.Turns, job.Cause = 0, ""
	switch {
	case !phaseDone:
		job.Done += count
	case phaseOf(job) == deleting:
		job.Old, job.Done = nil, 0
	default:
		job.Entry, job.Done = nil, 0
	}
	return job
}

// takeOver makes a job whose lease has run out this instance's.
func takeOver(state *manifest.State, job manifest.Job) manifest.Job {
	job.Turns++
	job.Undoing = job.Undoing || job.Turns > maxTurns && state.Now.Sub(job.Since) > leastPatience
	return hold(state, job)
}

// effort bounds one turn.
type effort struct {
	until   time.Time // no object is started after this
	largest int64     // nor one of more bytes than this
}

// errUnfinished ends a turn that has not failed, but has work left.
var errUnfinished = errors.New("the job has work left")

var errLookAgain = errors.New("cannot go on: a request has failed but may still take effect, and the object may have changed since")

// turn is one holder's work on a job: batches of objects, each followed by a commit of its progress.
type turn struct {
	Config
	job    manifest.Job
	effort effort
	// compared runs from when the job's paths were last compared with the bucket.
	compared localtime.Stopwatch
	doubt    *atomic.Bool
	report   report
	// undeleted has the paths whose objects it has seen stay in the deleting phase.
	undeleted []drive.Path
}

// step is one entry of the tree that a phase works on, at the path that it has under the job's Path.
type step struct {
	path  drive.Path
	entry *manifest.Entry
}

// work takes one turn at a job that this instance holds, and ends or releases it.
func (r *Runner) work(ctx context.Context, job manifest.Job, effort effort, compared localtime.Stopwatch) (*report, error) {
	t := &turn{Config: r.config, job: job, effort: effort, compared: compared}
	leased, held := r.config.Clock.Keep(ctx, job.Expires, r.renewal(job))
	leased, t.doubt = bucket.WithDoubt(leased)
	started := r.config.Clock.Start()
	leased = bucket.WithGuard(leased, func() error {
		// A try can go unanswered for a minute. By then another tool may have written to its key, so the next turn must look again.
		if t.doubt.Load() && started.AtMost() > lease.Length {
			return errLookAgain
		}
		return held.Check()
	})
	err := t.announce(ctx)
	if err == nil {
		err = t.run(leased)
	}
	held.Stop()
	// An unanswered request may have changed the bucket, so the operation must not be taken for undone and start again.
	t.report.changed = t.report.changed || t.doubt.Load()
	if damage, ok := errors.AsType[*manifest.DamagedError](err); ok {
		// That ends a job whose own folders are damaged. One that has met damage while it looked an id up goes on later.
		if err = r.config.Reconciler.Forget(ctx, damage); err == nil && (damage.InIndex || !job.Touches(damage.Folder)) {
			err = errUnfinished
		}
	}
	if err != nil {
		r.logFailure(ctx, "release a job", r.release(ctx, t, err))
	}
	if len(t.undeleted) > 0 && !t.doubt.Load() { // an unanswered delete may still take them
		if err := t.Retract(ctx, job, t.undeleted); err != nil {
			r.config.Log.WarnContext(ctx, "the trash may list files that were not deleted", "path", job.Path, "cause", err)
		}
	}
	return &t.report, err
}

// release lets any instance take a job over as soon as that is safe.
func (r *Runner) release(ctx context.Context, t *turn, cause error) error {
	return r.config.Journal.Commit(ctx, func(state *manifest.State) error {
		job, err := stillHeld(state, t.job)
		if err != nil {
			return nil //nolint:nilerr // another instance has it already
		}
		job.Holder, job.Expires = 0, t.fenceUntil()
		if errors.Is(cause, errUnfinished) {
			job.Turns = max(job.Turns-1, 0)
		} else {
			job.Cause = strings.ToValidUTF8(fmt.Sprintf("%.*s", maxCause, cause), "?")
		}
		state.Record(job)
		return nil
	})
}

func (t *turn) fenceUntil() time.Time { return fenceUntil(t.Clock, t.doubt) }

// state returns the last state seen, if that still has the job. In any other, such as one from a backup, the job's paths may hold other files.
func (t *turn) state(ctx context.Context) (*manifest.State, error) {
	state, err := t.Journal.LastSeen(ctx)
	if err == nil {
		_, err = stillHeld(state, t.job)
	}
	return state, err
}

func (t *turn) announce(ctx context.Context) error {
	if t.job.Done > 0 || t.job.Undoing {
		return nil
	}
	state, err := t.state(ctx)
	if err != nil {
		return err
	}
	return t.Announce(ctx, state, t.job)
}

func (t *turn) run(ctx context.Context) error {
	if err := t.keepParent(ctx); err != nil {
		return err
	}
	if phaseOf(t.job) == deleting {
		if err := t.walk(ctx, t.job.Old, t.deleteBatch); err != nil || phaseOf(t.job) == ended {
			return err
		}
		// An unanswered delete may still arrive. Wait a lease before copying to the same key.
		if t.doubt.Load() {
			return errUnfinished
		}
	}
	return t.walk(ctx, t.job.Entry, t.copyBatch)
}

// walk hands a tree's remaining entries to a batch function, which returns the results of those that it got to.
func (t *turn) walk(ctx context.Context, tree *manifest.Entry, do func(context.Context, []step) ([]*result, error)) error {
	state, err := t.state(ctx)
	if err != nil {
		return err
	}
	var batch []step
	skip, top := t.job.Done, t.job.Path
	return state.Walk(top, tree, func(path drive.Path, entry *manifest.Entry) error {
		if skip > 0 {
			skip--
			return nil
		}
		if batch = append(batch, step{path, entry}); len(batch) < t.batchSize() && path != top {
			return nil
		}
		results, err := do(ctx, batch)
		whole := len(results) == len(batch)
		if batch = nil; err == nil && len(results) > 0 {
			err = t.commit(ctx, results, whole && path == top)
		}
		if err == nil && !whole {
			err = errUnfinished
		}
		return err
	})
}

// batchSize keeps the deletes and the commit that follow a batch short next to the time that is left.
func (t *turn) batchSize() int {
	if time.Until(t.effort.until) < 2*time.Second {
		return max(t.Objects.Batch/5, 1)
	}
	return t.Objects.Batch
}

// commit records a batch's results and the job's progress together.
func (t *turn) commit(ctx context.Context, results []*result, phaseDone bool) error {
	var next manifest.Job
	err := t.Journal.Commit(ctx, func(state *manifest.State) error {
		job, err := stillHeld(state, t.job)
		if err != nil {
			return err
		}
		tree := placement{state: state, job: job}
		if err := tree.placeAll(results); err != nil {
			return err
		}
		if next = advance(tree.job, len(results), phaseDone); phaseOf(next) != ended {
			state.Record(next)
			return nil
		}
		state.End(next, t.fenceUntil())
		return tree.unlockGone()
	})
	if err != nil {
		return err
	}
	for _, r := range results {
		if phaseOf(t.job) == deleting && r.source == r.entry && !errors.Is(r.cause, errUnseen) {
			t.undeleted = append(t.undeleted, r.from)
		}
	}
	t.job = next
	t.report.add(results)
	return nil
}
