// Package jobs does the work on objects that the jobs in a head stand for.
//
// A Put is one write, and whoever meets it looks at its object to learn how it ended.
// A Move, Copy, Remove or Stamp makes the objects follow a change that the tree already
// has. It is worked on in turns, each under a lease and by any instance; turn.go has its
// state machine, which docs/internals/architecture.md draws.
//
// Invariants:
//   - Every try of every write is checked against the job's lease.
//   - An object is destroyed only as the very version that the job recorded. Unless the bucket
//     was compared with the tree within the last lease's length, each object is looked at first.
//   - A source goes only after its copy exists, and a copy is taken back only while its source stays.
//   - A file that the store refuses, or whose key another tool has taken, is listed where its
//     object is, in the same commit that stops listing it elsewhere.
//   - Every job ends. When its turns run out it is undone.
//   - After a request that got no answer, the job's paths stay fenced for a lease.
package jobs

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/fanout"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// Journal is what this package needs of a home's journal.
type Journal interface {
	Read(ctx context.Context) (*manifest.State, error)
	LastSeen(ctx context.Context) (*manifest.State, error)
	Jobs() []manifest.Job
	Commit(ctx context.Context, change journal.Change) error
	Flush(ctx context.Context, change journal.Change) error
	Overlay(change journal.Change)
	Revise()
}

// Reconciler finds the files that were created under another instance's Claim.
type Reconciler interface {
	Folder(ctx context.Context, state *manifest.State, path drive.Path) (differed, complete bool, err error)
	Forget(ctx context.Context, damage *manifest.DamagedError) error
}

// Config describes one home.
type Config struct {
	Journal    Journal
	Reconciler Reconciler
	Keys       keys.Home
	Objects    *object.Store
	Clock      *lease.Clock
	Limit      fanout.Limit
	// Announce is called before a job deletes or moves its first object, and perhaps again.
	Announce func(ctx context.Context, state *manifest.State, job manifest.Job) error
	// Retract is called after a turn with the paths that it was to delete, and has listed again.
	Retract func(ctx context.Context, job manifest.Job, stayed []drive.Path) error
	// Defer asks for FinishAll to be called soon.
	Defer func(ctx context.Context)
	Log   *slog.Logger
}

// Runner works on one home's jobs. It is safe for concurrent use.
type Runner struct {
	config Config
	// outcomes are those of Puts, which this instance knows before the head does.
	outcomes *lru.Cache[manifest.Token, manifest.Outcome]

	mu       sync.Mutex
	deferred localtime.Stopwatch
}

// New makes no request.
func New(config Config) *Runner {
	// Reads cache what the outcomes made of the head, and that must not outlive an outcome.
	forgotten := func(manifest.Token, manifest.Outcome) { config.Journal.Revise() }
	outcomes, _ := lru.NewWithEvict(4*manifest.MaxRunning, forgotten) // fails only for a size below 1
	r := &Runner{config: config, outcomes: outcomes}
	config.Journal.Overlay(r.settleKnown)
	return r
}

// Start records a new job under a lease of this instance's.
func Start(state *manifest.State, job manifest.Job) manifest.Job {
	job.Since = state.Now.Truncate(time.Second)
	return hold(state, job)
}

func hold(state *manifest.State, job manifest.Job) manifest.Job {
	job.Holder, job.Expires = manifest.NewToken(), state.Now.Add(lease.Length)
	state.Record(job)
	return job
}

// stillHeld returns a job as a state has it now, if it has not changed hands.
func stillHeld(state *manifest.State, held manifest.Job) (manifest.Job, error) {
	job, open := state.Job(held.ID)
	if !open || job.Holder != held.Holder {
		return job, lease.ErrLapsed
	}
	return job, nil
}

// renewal renews the lease of a job that this instance holds.
func (r *Runner) renewal(held manifest.Job) lease.Renew {
	return func(ctx context.Context) (expires time.Time, err error) {
		err = r.config.Journal.Commit(ctx, func(state *manifest.State) error {
			job, err := stillHeld(state, held)
			if err != nil || ctx.Err() != nil {
				return lease.ErrLapsed
			}
			expires = state.Now.Add(lease.Length)
			job.Expires = expires
			state.Record(job)
			return nil
		})
		return expires, err
	}
}

// fenceUntil returns when a request that was left without an answer can no longer arrive, or the zero time if none was.
func fenceUntil(clock *lease.Clock, doubt *atomic.Bool) time.Time {
	if !doubt.Load() {
		return time.Time{}
	}
	return clock.Earliest().Add(lease.Length)
}

// Postpone asks for the home's recorded work to be finished later.
func (r *Runner) Postpone(ctx context.Context) {
	r.mu.Lock()
	r.deferred = r.config.Clock.Start()
	r.mu.Unlock()
	r.config.Defer(ctx)
}

// Remind is Postpone for work that nobody may be doing. It asks at most once in a lease.
func (r *Runner) Remind(ctx context.Context) {
	r.mu.Lock()
	due := r.deferred.AtMost() > lease.Length
	r.mu.Unlock()
	if due {
		r.Postpone(ctx)
	}
}

func (r *Runner) logFailure(ctx context.Context, what string, err error) {
	if err != nil {
		r.config.Log.WarnContext(ctx, "could not "+what+"; left for later", "cause", err)
	}
}
