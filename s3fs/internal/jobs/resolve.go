package jobs

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxLooks is how often a claimed folder is listed while other writes come between.
	maxLooks       = 8
	parallelClaims = 16
	// storeAfter is the age at which a reader stores the outcome that a Put's writer has left to the next commit.
	storeAfter = 500 * time.Millisecond
)

// Scope selects the Puts and Claims whose files a reader needs.
type Scope func(job manifest.Job) bool

// TreeAt is for a reader of ETags and sizes, which all beneath a folder affect.
func TreeAt(path drive.Path) Scope { return func(job manifest.Job) bool { return job.Touches(path) } }

// NameAt is for a reader of what lies at one path.
func NameAt(path drive.Path) Scope {
	return func(job manifest.Job) bool {
		if job.Kind == manifest.Claim {
			return path != drive.Root && job.Path == path.Parent()
		}
		return job.Path.Contains(path)
	}
}

// View returns a state that shows, within a scope, every write that had landed before the call.
func (r *Runner) View(ctx context.Context, within Scope) (*manifest.State, error) {
	state, err := r.config.Journal.Read(ctx)
	if err != nil {
		return nil, err
	}
	if slices.ContainsFunc(state.Jobs, func(job manifest.Job) bool { return job.Kind.FollowsTree() && job.Expired(state.Now) }) {
		r.remind(ctx)
	}
	return r.Resolve(ctx, state, within)
}

// Resolve asks the bucket about a state's Puts and about other instances' Claims, and returns a state with what has landed.
func (r *Runner) Resolve(ctx context.Context, state *manifest.State, within Scope) (_ *manifest.State, err error) {
	for range maxLooks {
		claims := selected(state, func(job manifest.Job) bool { return job.Kind == manifest.Claim && !state.Owns(job.ID) && within(job) })
		// A claimed folder is listed whole, and a listing passes over the names that a Put holds.
		puts := selected(state, func(job manifest.Job) bool {
			inClaimed := slices.ContainsFunc(claims, func(claim manifest.Job) bool { return claim.Path == job.Path.Parent() })
			return job.Kind == manifest.Put && (within(job) || inClaimed)
		})
		if len(puts) > 0 {
			if state, err = r.resolvePuts(ctx, state, puts); err != nil {
				return nil, err
			}
		}
		if len(claims) == 0 {
			return state, nil
		}
		complete, err := r.resolveClaims(ctx, state, claims)
		if err == nil { // not the cached head: a claimed file may have been moved or deleted since, and is then in neither
			state, err = r.config.Journal.Read(ctx)
		}
		if err != nil || complete {
			return state, err
		}
	}
	return nil, fmt.Errorf("%w: a folder keeps changing while it is listed; try again", drive.ErrBusy)
}

func selected(state *manifest.State, wanted Scope) []manifest.Job {
	return slices.DeleteFunc(slices.Clone(state.Jobs), func(job manifest.Job) bool { return !wanted(job) })
}

func (r *Runner) resolvePuts(ctx context.Context, state *manifest.State, puts []manifest.Job) (*manifest.State, error) {
	outcomes := make([]manifest.Outcome, len(puts))
	err := r.config.Limit.Each(ctx, len(puts), func(i int) (err error) {
		outcomes[i], err = r.inspect(ctx, state, puts[i])
		return err
	})
	if err != nil {
		return nil, err
	}
	unsure, overdue := false, false
	for i, job := range puts {
		if outcomes[i].Wrote(job) {
			r.outcomes.ContainsOrAdd(job.ID, outcomes[i])
			overdue = overdue || state.Now.Sub(job.Expires.Add(-lease.Length)) > storeAfter
		} else {
			unsure = true
		}
	}
	// Whatever else is at a key counts only if the job still holds that key, which takes the current head to tell.
	settleOthers := func(current *manifest.State) error {
		for i, job := range puts {
			if outcomes[i].Unchanged {
				dropIfDead(current, job, state.Now)
			} else if err := settle(current, job.ID, outcomes[i]); err != nil {
				return err
			}
		}
		return nil
	}
	switch {
	case overdue && r.Unstored() > 0:
		err = r.config.Journal.Flush(ctx, settleOthers)
	case unsure:
		err = r.config.Journal.Commit(ctx, settleOthers)
	}
	// An object that the store will not describe may be the Put's own, and acknowledged.
	if err != nil && slices.ContainsFunc(outcomes, func(o manifest.Outcome) bool { return o.Entry != nil && o.Entry.Object.Opaque }) {
		return nil, err
	}
	if err != nil {
		r.logFailure(ctx, "store how some writes ended", err)
		return r.config.Journal.Read(ctx)
	}
	return r.config.Journal.Cached(ctx)
}

func (r *Runner) resolveClaims(ctx context.Context, state *manifest.State, claims []manifest.Job) (bool, error) {
	complete := make([]bool, len(claims))
	var listing errgroup.Group
	listing.SetLimit(parallelClaims)
	for i, claim := range claims {
		listing.Go(func() (err error) {
			complete[i], err = r.config.Reconciler.Folder(ctx, state, claim.Path)
			return err
		})
	}
	if err := listing.Wait(); err != nil || slices.Contains(complete, false) {
		return false, err
	}
	if slices.ContainsFunc(claims, func(claim manifest.Job) bool { return claim.Expired(state.Now) }) {
		r.logFailure(ctx, "drop a dead claim", r.config.Journal.Commit(ctx, func(current *manifest.State) error {
			for _, claim := range claims {
				dropIfDead(current, claim, state.Now)
			}
			return nil
		}))
	}
	return true, nil
}

// dropIfDead removes a job that had expired when its objects were looked for, unless it has been renewed.
func dropIfDead(state *manifest.State, job manifest.Job, lookedAt time.Time) {
	if current, _ := state.Job(job.ID); job.Expired(lookedAt) && current.Kind == job.Kind && current.Expires.Equal(job.Expires) {
		state.Drop(job.ID)
	}
}
