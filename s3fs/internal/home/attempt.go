package home

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// attempt repeats one operation while the manifest is not yet fit to answer it,
// or another job is in its way.
type attempt struct {
	*Home
	// reserve, if set, is the Hold that keeps new Puts out while the operation waits for old ones.
	reserve  *manifest.Job
	forecast *forecast

	giveUp   time.Time
	pause    time.Duration
	mends    int
	probed   []drive.Path
	indexed  bool
	tookOver bool
	reserved bool
}

func (h *Home) attempt() *attempt {
	// Long enough to outlast a dead holder's lease and a hold after it.
	return &attempt{Home: h, giveUp: time.Now().Add(max(2*h.Lease+2*time.Second, 10*time.Second)), pause: 2 * time.Millisecond}
}

// read puts a question to a current view.
func (h *Home) read(ctx context.Context, within scope, ask func(*manifest.State) error) error {
	return h.readWith(ctx, nil, within, ask)
}

func (h *Home) readWith(ctx context.Context, forecast *forecast, within scope, ask func(*manifest.State) error) error {
	a := h.attempt()
	a.forecast = forecast
	return a.run(ctx, func() error {
		state, err := h.view(ctx, within)
		if err != nil {
			return err
		}
		return ask(state)
	})
}

// precheck is read for a check that a commit will repeat: only a refusal needs a current view.
func (h *Home) precheck(ctx context.Context, within scope, check func(*manifest.State) error) error {
	if h.journal.Warm() {
		state, err := h.journal.Cached(ctx)
		if err == nil {
			err = check(state)
		}
		if err == nil {
			return nil
		}
		if missing, ok := errors.AsType[*missingError](err); ok {
			return h.readWith(ctx, h.lookAhead(ctx, missing.path), within, check)
		}
	}
	return h.read(ctx, within, check)
}

// change commits a change that needs no other job on its paths, and may record a job with the id given.
func (h *Home) change(ctx context.Context, path, from drive.Path, conditions drive.Conditions, change func(*manifest.State, manifest.Token) error) error {
	a := h.attempt()
	hold := manifest.Job{ID: manifest.NewToken(), Kind: manifest.Hold, Path: path, From: from}
	a.reserve = &hold
	paths := append(manifest.Watched(conditions), path)
	if from != drive.Root {
		paths = append(paths, from)
	}
	err := a.run(ctx, func() error {
		return h.journal.Commit(ctx, func(state *manifest.State) error {
			if err := state.Free(hold.ID, paths...); err != nil {
				return err
			}
			state.Drop(hold.ID)
			return change(state, hold.ID)
		})
	})
	if err != nil && a.reserved {
		ctx, cancel := journal.Detach(ctx)
		defer cancel()
		h.logFailure(ctx, "release a reservation", h.journal.Commit(ctx, func(state *manifest.State) error {
			if job, _ := state.Job(hold.ID); job.Kind == manifest.Hold {
				state.Drop(hold.ID)
			}
			return nil
		}))
	}
	return err
}

func (a *attempt) run(ctx context.Context, try func() error) error {
	err := try()
	for err != nil {
		again, failure := a.mend(ctx, err)
		switch {
		case failure != nil && mendable(failure) && a.mends < maxMends:
			a.mends, err = a.mends+1, failure
		case failure != nil:
			return failure
		case !again:
			return err
		default:
			err = try()
		}
	}
	return nil
}

// maxMends allows for indexing every folder on the deepest path, with some to spare.
const maxMends = 2 * drive.MaxDepth

func mendable(err error) bool {
	_, damaged := errors.AsType[*manifest.DamagedError](err)
	return damaged
}

// mend removes the cause of an error, if it can, and reports whether to try again.
func (a *attempt) mend(ctx context.Context, err error) (bool, error) {
	if busy, ok := errors.AsType[*manifest.BusyError](err); ok {
		return true, a.await(ctx, busy)
	}
	if missing, ok := errors.AsType[*missingError](err); ok && !slices.Contains(a.probed, missing.path) {
		if a.probed = append(a.probed, missing.path); a.forecast.rulesOut(missing.path) {
			return false, nil
		}
		return a.probe(ctx, missing.path, nil)
	}
	if a.mends++; a.mends > maxMends {
		return false, fmt.Errorf("%w: the folder keeps changing while it is indexed; try again", drive.ErrBusy)
	}
	if unindexed, ok := errors.AsType[*manifest.UnindexedError](err); ok {
		first := !a.indexed
		a.indexed = true
		return true, a.index(ctx, unindexed.Folder, first)
	}
	if partial, ok := errors.AsType[*partialError](err); ok {
		return true, a.survey(ctx, partial.path, &survey{unindexedOnly: true})
	}
	if damage, ok := errors.AsType[*manifest.DamagedError](err); ok {
		return true, a.forget(ctx, damage)
	}
	return false, nil
}

func (h *Home) forget(ctx context.Context, damage *manifest.DamagedError) error {
	h.log.WarnContext(ctx, "rebuilding a folder's manifest from the bucket", "cause", damage)
	return h.journal.Commit(ctx, func(state *manifest.State) error { return state.Forget(damage) })
}

// await helps the jobs that are in the way to their end, or waits a little for it.
func (a *attempt) await(ctx context.Context, busy *manifest.BusyError) error {
	if time.Now().After(a.giveUp) || nearDeadline(ctx) {
		return fmt.Errorf("%w: %w; try again", drive.ErrBusy, busy)
	}
	var puts []manifest.Job
	for _, job := range busy.Jobs {
		if job.Kind == manifest.Put {
			puts = append(puts, job)
		} else if job.Kind.Moves() && job.Expired(a.Now()) && !a.tookOver {
			a.tookOver = true
			return a.takeOver(ctx, job.ID, inline(ctx))
		}
	}
	if len(puts) > 0 {
		state, err := a.journal.Cached(ctx)
		if err == nil {
			state, err = a.resolve(ctx, state, puts)
		}
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(busy.Jobs, func(job manifest.Job) bool { _, open := state.Job(job.ID); return open }) && a.pause < reserveAfter {
			a.pause *= 2
			return nil
		}
	}
	if a.reserve != nil && !a.reserved && a.pause >= reserveAfter && len(puts) == len(busy.Jobs) {
		a.reserved = true
		if err := a.journal.Commit(ctx, a.placeHold); err != nil {
			return err
		}
	}
	a.pause = min(2*a.pause, 200*time.Millisecond)
	sleep.For(ctx, a.pause/2+rand.N(a.pause/2))
	return context.Cause(ctx)
}

// reserveAfter is the pause at which an operation has been overtaken by Puts often enough.
const reserveAfter = 8 * time.Millisecond

// placeHold reserves the paths, unless something other than Puts is on them: two holds would wait for each other.
func (a *attempt) placeHold(state *manifest.State) error {
	hold := *a.reserve
	paths := []drive.Path{hold.Path}
	if hold.From != drive.Root {
		paths = append(paths, hold.From)
	}
	busy, blocked := errors.AsType[*manifest.BusyError](state.Free(hold.ID, paths...))
	if len(state.Jobs) >= manifest.MaxJobs || blocked && slices.ContainsFunc(busy.Jobs, func(job manifest.Job) bool { return job.Kind != manifest.Put }) {
		return nil
	}
	hold.Expires = state.Now.Add(a.Lease)
	state.Record(hold)
	return nil
}

// nearDeadline reports that an answer must be given now.
func nearDeadline(ctx context.Context) bool {
	deadline, ok := ctx.Deadline()
	return ok && time.Until(deadline) < 300*time.Millisecond
}
