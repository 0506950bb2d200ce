package home

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxRepairs allows for indexing every folder on the deepest path, with some to spare.
	maxRepairs = 2 * drive.MaxDepth
	// maxRestarts is how often an operation starts again because another tool has changed its object.
	maxRestarts = 5
	// eagerIndexing is how long a request that meets an unindexed folder goes on to those
	// beneath it, so that a bucket of modest size has all its sizes from the first answer.
	eagerIndexing = 2 * time.Second
)

// retry repeats one operation while the manifest is not yet fit to answer it, or a job is in its way.
type retry struct {
	home *Home
	wait wait
	// indexWait is for Puts that are in the way of indexing. They may lie anywhere, so it reserves no path.
	indexWait wait

	repairs, restarts                               int
	probed, indexed                                 []drive.Path
	metUnindexed, metUnlistable, metLocks, metQuota bool
}

// retrying runs an operation until it succeeds, or fails for a cause that no retry can remove.
func (h *Home) retrying(ctx context.Context, try func() error) error {
	return h.newRetry(nil).run(ctx, try)
}

// newRetry takes the access to reserve while the operation waits, or nil.
func (h *Home) newRetry(reserve *manifest.Access) *retry {
	started := h.clock.Start()
	return &retry{home: h, wait: wait{home: h, started: started, reserve: reserve}, indexWait: wait{home: h, started: started}}
}

func (r *retry) run(ctx context.Context, try func() error) error {
	err := try()
	for err != nil {
		again, failure := r.prepareRetry(ctx, err)
		_, damaged := errors.AsType[*manifest.DamagedError](failure)
		switch {
		case damaged && r.repairs < maxRepairs:
			r.repairs, err = r.repairs+1, failure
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

// prepareRetry indexes the folder, or waits for the job, that blocked the operation. It reports whether to try again.
func (r *retry) prepareRetry(ctx context.Context, err error) (bool, error) {
	h := r.home
	if busy, ok := errors.AsType[*manifest.BusyError](err); ok {
		return true, r.wait.await(ctx, busy)
	}
	if errors.Is(err, jobs.ErrStale) {
		if r.restarts++; r.restarts == maxRestarts {
			return false, fmt.Errorf("%w: another tool keeps changing the object; try again", drive.ErrBusy)
		}
		return true, nil
	}
	if byLocks(err) && !r.metLocks {
		r.metLocks = true
		h.remindOfCrossings(ctx, h.journal.Locks())
		return h.releaseSeen(ctx), nil
	}
	if errors.Is(err, drive.ErrQuota) && !r.metQuota {
		r.metQuota = true
		_, err := h.jobs.View(ctx, jobs.Puts)
		return true, err
	}
	if r.repairs++; r.repairs > maxRepairs {
		return false, fmt.Errorf("%w: the folder keeps changing while it is indexed; try again", drive.ErrBusy)
	}
	if missing, ok := errors.AsType[*missingError](err); ok && !slices.Contains(r.probed, missing.path) {
		r.probed = append(r.probed, missing.path)
		return h.probe(ctx, missing.path)
	}
	if unindexed, ok := errors.AsType[*manifest.UnindexedError](err); ok {
		return true, r.index(ctx, unindexed.Folder)
	}
	if partial, ok := errors.AsType[*partialError](err); ok {
		return true, r.indexTree(ctx, partial.path)
	}
	if errors.Is(err, errNotBegun) {
		return true, h.beginIndex(ctx)
	}
	if errors.Is(err, errUnregistered) {
		return true, h.register(ctx)
	}
	if damage, ok := errors.AsType[*manifest.DamagedError](err); ok {
		return true, h.reconciler.Forget(ctx, damage)
	}
	return false, nil
}

// index lists a folder that the operation has found unindexed.
func (r *retry) index(ctx context.Context, folder drive.Path) error {
	h, first := r.home, !r.metUnindexed
	r.metUnindexed = true
	if err := r.beforeIndexing(ctx, folder); err != nil {
		return err
	}
	subfolders, err := h.reconciler.Index(ctx, folder)
	if err == nil && subfolders && first {
		h.reconciler.Briefly(ctx, eagerIndexing, h.reconciler.IndexTree, folder)
	}
	return err
}

// indexTree lists the unindexed folders of a tree that the operation needs whole.
func (r *retry) indexTree(ctx context.Context, top drive.Path) error {
	if err := r.beforeIndexing(ctx, top); err != nil {
		return err
	}
	err := r.home.reconciler.IndexTree(ctx, top)
	// The answer may lie outside a folder that cannot be listed, so that fails the operation only the second time.
	if errors.Is(err, drive.ErrUnlistable) && !r.metUnlistable {
		r.metUnlistable, err = true, nil
	}
	return err
}

// beforeIndexing looks at the Puts beneath a folder that is indexed again, and pauses if one is still open. A listing passes
// over a name with an open Put beneath it, and leaves the folder unindexed. That Put may be dead, and outside the operation's scope.
func (r *retry) beforeIndexing(ctx context.Context, folder drive.Path) error {
	if !slices.Contains(r.indexed, folder) {
		r.indexed = append(r.indexed, folder)
		return nil
	}
	var puts []manifest.Job
	for _, job := range r.home.journal.Jobs() {
		if job.Kind == manifest.Put && job.Touches(folder) {
			puts = append(puts, job)
		}
	}
	if len(puts) == 0 {
		return nil
	}
	return r.indexWait.await(ctx, &manifest.BusyError{Jobs: puts})
}

// probe asks the bucket about a path, and reports whether the tree was wrong about it.
func (h *Home) probe(ctx context.Context, path drive.Path) (differed bool, err error) {
	state, err := h.journal.LastSeen(ctx)
	if err != nil {
		return false, err
	}
	return h.reconciler.Probe(ctx, state, path)
}

// read puts a question to a current view.
func (h *Home) read(ctx context.Context, within jobs.Scope, ask func(*manifest.State) error) error {
	return h.ask(ctx, h.jobs.View, within, ask)
}

// readTree is read for a question about all that lies beneath a path, which needs one moment.
func (h *Home) readTree(ctx context.Context, path drive.Path, ask func(*manifest.State) error) error {
	return h.ask(ctx, h.jobs.Snapshot, jobs.TreeAt(path), ask)
}

func (h *Home) ask(ctx context.Context, view func(context.Context, jobs.Scope) (*manifest.State, error), within jobs.Scope, ask func(*manifest.State) error) error {
	if drive.IsLastSeen(ctx) {
		view = func(ctx context.Context, _ jobs.Scope) (*manifest.State, error) { return h.journal.LastSeen(ctx) }
	}
	return h.retrying(ctx, func() error {
		state, err := view(ctx, within)
		if err == nil && state.HasExpiredLocks() && h.expireLocks(ctx) {
			state, err = view(ctx, within)
		}
		if err == nil {
			err = h.checkStanding(ctx, state)
		}
		if err != nil {
			return err
		}
		h.remindOfCrossings(ctx, state.Locks)
		return ask(state)
	})
}

// precheck is read for a check that a commit will repeat: only a refusal needs a current view.
func (h *Home) precheck(ctx context.Context, within jobs.Scope, check func(*manifest.State) error) error {
	if guess := h.journal.Guess(ctx); guess != nil && check(guess) == nil {
		return nil
	}
	return h.read(ctx, within, check)
}
