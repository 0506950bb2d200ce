package jobs

import (
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxLooks is how often a reader starts again because other writes have come between.
	maxLooks = 16
	// exactLooks is how often a Snapshot starts again because writes keep landing.
	exactLooks = 4
)

// Scope selects the Puts and Claims whose files a reader needs.
type Scope func(job manifest.Job) bool

// TreeAt is for a reader of ETags and sizes, which all beneath a folder affect.
func TreeAt(path drive.Path) Scope { return inAnySpelling(path, manifest.Job.Touches) }

// NameAt is for a reader of what lies at one path.
func NameAt(path drive.Path) Scope {
	return inAnySpelling(path, func(job manifest.Job, path drive.Path) bool {
		if job.Kind == manifest.Claim {
			return job.MayCreate(path)
		}
		return job.Path.Contains(path)
	})
}

// inAnySpelling is needed because a reader learns how the tree spells its path only from the state that it is asking for.
func inAnySpelling(asked drive.Path, concerns func(manifest.Job, drive.Path) bool) Scope {
	normal := manifest.Normal(asked)
	return func(job manifest.Job) bool {
		job.Path = manifest.Normal(job.Path)
		return concerns(job, normal)
	}
}

// Puts is for a count of the space used. A Put that has failed, or has made its file smaller, counts for too much until it is looked at.
func Puts(job manifest.Job) bool { return job.Kind == manifest.Put }

// View returns a state that shows, within a scope, every write that had landed before the call.
// It never shows a change without the writes that were acknowledged before that began.
func (r *Runner) View(ctx context.Context, within Scope) (*manifest.State, error) {
	return r.view(ctx, within, 0)
}

// Snapshot is View for an answer about many names, which shows one moment: all readers then agree on the order even of writes
// that overlap. It looks again until no more have landed. Beside an unbroken stream of writes it makes do with a View.
func (r *Runner) Snapshot(ctx context.Context, within Scope) (*manifest.State, error) {
	return r.view(ctx, within, exactLooks)
}

func (r *Runner) view(ctx context.Context, within Scope, exactFor int) (*manifest.State, error) {
	state, err := r.config.Journal.Read(ctx)
	if err != nil {
		return nil, err
	}
	if !state.Registered() || slices.ContainsFunc(state.Jobs, func(job manifest.Job) bool { return job.Kind.FollowsTree() && job.Expired(state.Now) }) {
		r.Remind(ctx)
	}
	return r.resolve(ctx, state, within, exactFor)
}

// Resolve asks the bucket about a state's Puts and about other instances' Claims, and returns a state with what has landed.
func (r *Runner) Resolve(ctx context.Context, state *manifest.State, within Scope) (*manifest.State, error) {
	return r.resolve(ctx, state, within, 0)
}

// progress is how much of what was acknowledged under claims before a call its listings have found.
type progress int

const (
	nothing progress = iota
	// parents lacks the files in the subfolders that have been found. Those may be older than the call, although their claims are not.
	parents
	everything
)

// resolve never returns a head whose Puts and Claims it has not looked at, since one of those may have been acknowledged.
// But beside a burst, each listing would find more files. So once the head has all that one listing has found, a Claim's own tally will do.
// A Claim that came after the first head needs no listing then, as all its files were acknowledged after the call began.
func (r *Runner) resolve(ctx context.Context, state *manifest.State, within Scope, exactFor int) (*manifest.State, error) {
	listed := nothing
	for round := range maxLooks {
		puts, claims := unresolved(state, func(job manifest.Job) bool { return within(job) && (listed != everything || !state.Tallies(job)) })
		if len(puts)+len(claims) == 0 {
			return state, nil
		}
		looked, err := r.look(ctx, state, puts, claims)
		if err != nil {
			return nil, err
		}
		// A write that is found may have landed after changes which the state lacks.
		again := round < exactFor && looked.withLanded.Root != state.Root
		newer, err := r.conclude(ctx, looked, again)
		if err != nil {
			return nil, err
		}
		if newer == nil || !again && looked.standsIn(newer) {
			return &looked.withLanded, nil
		}
		switch state = newer; {
		case listed == everything && !again: // the tallies still do
		// A Put that is found now may have landed after files which the tallies lack.
		case listed == everything, slices.ContainsFunc(looked.listings, func(l claimListing) bool { return !l.complete }):
			listed = nothing
		case listed == nothing && looked.mayHaveSubfolders():
			listed = parents
		default:
			listed = everything
		}
	}
	return nil, fmt.Errorf("%w: a folder keeps changing while it is listed; try again", drive.ErrBusy)
}

func unresolved(state *manifest.State, within Scope) (puts, claims []manifest.Job) {
	claims = selected(state, func(job manifest.Job) bool { return job.Kind == manifest.Claim && !state.Owns(job.ID) && within(job) })
	// A claimed folder is listed whole, and a listing passes over the names that a Put holds.
	return selected(state, func(job manifest.Job) bool {
		inClaimed := slices.ContainsFunc(claims, func(claim manifest.Job) bool { return claim.Path == job.Path.Parent() })
		return job.Kind == manifest.Put && (within(job) || inClaimed)
	}), claims
}

func selected(state *manifest.State, wanted Scope) (jobs []manifest.Job) {
	for _, job := range state.Jobs {
		if wanted(job) {
			jobs = append(jobs, job)
		}
	}
	return jobs
}
