package jobs

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

const (
	parallelClaims = 16
	// storeAfter is the age at which a reader stores the outcome that a Put's writer has left to the next commit.
	storeAfter = 500 * time.Millisecond
)

// findings are what the bucket has shown of one state's Puts and Claims.
type findings struct {
	state        *manifest.State
	puts, claims []manifest.Job
	outcomes     []manifest.Outcome // of the puts
	withLanded   manifest.State     // the state with those of them that have landed
	listings     []claimListing     // of the claims
}

func (r *Runner) look(ctx context.Context, state *manifest.State, puts, claims []manifest.Job) (*findings, error) {
	f := &findings{state: state, withLanded: *state, puts: puts, claims: claims, listings: make([]claimListing, len(claims))}
	f.outcomes = make([]manifest.Outcome, len(puts))
	err := r.config.Limit.Each(ctx, len(puts), func(i int) (err error) {
		f.outcomes[i], err = r.inspect(ctx, state, puts[i])
		if object.Refusal(err) != nil && puts[i].Expired(state.Now) {
			f.outcomes[i], err = manifest.Outcome{Unchanged: true, Unseen: true}, nil
		}
		return err
	})
	for i, job := range puts {
		if err == nil && f.outcomes[i].Wrote(job) {
			r.outcomes.ContainsOrAdd(job.ID, f.outcomes[i])
			err = settle(&f.withLanded, job.ID, f.outcomes[i])
		}
	}
	if err != nil {
		return nil, err
	}
	f.withLanded.JobPaths = state.JobPaths // only what is stored has a place in that order
	var listing errgroup.Group
	listing.SetLimit(parallelClaims)
	for i, claim := range claims {
		listing.Go(func() (err error) {
			f.listings[i].differed, f.listings[i].complete, err = r.config.Reconciler.Folder(ctx, &f.withLanded, claim.Path)
			if errors.Is(err, drive.ErrUnlistable) && claim.Expired(state.Now) && claim.Path != drive.Root {
				f.listings[i], err = claimListing{unlistable: true}, nil
			}
			return err
		})
	}
	return f, listing.Wait()
}

// claimListing is what came of listing a claimed folder.
type claimListing struct{ differed, complete, unlistable bool }

// mayHaveSubfolders reports whether a listing may have found a folder that has a Nested claim.
func (f *findings) mayHaveSubfolders() bool {
	for i, claim := range f.claims {
		if claim.Nests && f.listings[i].differed {
			return true
		}
	}
	return false
}

// conclude stores what the findings settle, and returns a newer head, or nil if none is needed. One is needed
// where an object was not found: it may be yet to land, or may have landed and been moved away since.
func (r *Runner) conclude(ctx context.Context, f *findings, wantHead bool) (*manifest.State, error) {
	unsure, overdue := wantHead || len(f.claims) > 0, false
	for i, job := range f.puts {
		landed := f.outcomes[i].Wrote(job)
		unsure, overdue = unsure || !landed, overdue || landed && f.state.Now.Sub(job.Expires.Add(-lease.Length)) > storeAfter
	}
	var err error
	switch {
	case overdue && r.Unstored() > 0:
		err = r.config.Journal.Flush(ctx, f.settle)
	case unsure:
		err = r.config.Journal.Commit(ctx, f.settle)
	default:
		return nil, nil
	}
	if err == nil {
		return r.config.Journal.LastSeen(ctx)
	}
	// An object that the store will not describe may be the Put's own, and acknowledged.
	if slices.ContainsFunc(f.outcomes, func(o manifest.Outcome) bool { return o.Entry != nil && o.Entry.Object.Opaque }) {
		return nil, err
	}
	r.logFailure(ctx, "store how some writes ended", err)
	return r.config.Journal.Read(ctx)
}

// settle ends the jobs that have died. What another tool has left at a Put's key counts only if the job still holds that key.
// Where the store hides what a dead job has written, its folder must be listed again. That alone then fails, and not every read above it.
func (f *findings) settle(current *manifest.State) error {
	for i, job := range f.puts {
		outcome := f.outcomes[i]
		// If that tool takes its object away again, the Put can land after all.
		outcome.Interim = job.File.IsFile() && !outcome.Wrote(job) && !dead(current, job, f.state.Now)
		var err error
		if !outcome.Unchanged {
			err = settle(current, job.ID, outcome)
		} else if dropIfDead(current, job, f.state.Now) && outcome.Unseen {
			err = current.Doubt(job.Path, false)
		}
		if err != nil {
			return err
		}
	}
	for i, claim := range f.claims {
		listing := f.listings[i]
		if !listing.complete && !listing.unlistable || !dropIfDead(current, claim, f.state.Now) {
			continue
		}
		if listing.unlistable {
			if err := current.Unindex(claim.Path, manifest.NewToken()); err != nil {
				return err
			}
		}
	}
	return nil
}

// standsIn reports whether the findings are still valid, given a newer head: whether the looks have missed no write.
func (f *findings) standsIn(newer *manifest.State) bool {
	if slices.ContainsFunc(f.outcomes, func(o manifest.Outcome) bool { return o.Unseen }) {
		return false
	}
	for i, job := range f.puts {
		if f.outcomes[i].Wrote(job) {
			continue
		}
		// It had not landed at the look if it is still open, or if it has landed since and nothing else has happened to its key.
		_, open := newer.Job(job.ID)
		entry, _ := newer.Known(job.Path)
		landedSince := f.outcomes[i].Unchanged && entry != nil && entry.ETag == job.File.ETag
		if !open && (!landedSince || newer.Working(job.Path) || !newer.Unmoved(&f.state.Head, job.Path)) {
			return false
		}
	}
	for i, claim := range f.claims {
		// Its holder may move or delete a file as soon as it has committed it.
		current, open := newer.Job(claim.ID)
		if !open || current.Entered != claim.Entered || f.listings[i] != (claimListing{complete: true}) {
			return false
		}
	}
	return true
}

// dead reports whether a job had expired when its objects were looked for, and has not been renewed.
func dead(state *manifest.State, job manifest.Job, lookedAt time.Time) bool {
	current, open := state.Job(job.ID)
	return open && job.Expired(lookedAt) && current.Expires.Equal(job.Expires)
}

func dropIfDead(state *manifest.State, job manifest.Job, lookedAt time.Time) (dropped bool) {
	if dropped = dead(state, job, lookedAt); dropped {
		state.Drop(job.ID)
	}
	return dropped
}
