package journal

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// raceFor and maxRaces bound how long a commit goes on losing races.
	raceFor  = 20 * time.Second
	maxRaces = 200
	// maxRepairs bounds the damaged folders that one step of a commit forgets.
	maxRepairs = 64
	// trustCacheFor is how long the store's time may be carried forward without a reply.
	trustCacheFor = 10 * time.Minute
)

// Change edits a state, or refuses with an error, which undoes its edits. It may
// run several times, on any goroutine; only its last run counts.
type Change func(*manifest.State) error

type request struct {
	change Change
	// flush makes the overlays alone worth a write.
	flush bool
	err   error
	done  chan struct{}
}

// Commit applies a change to the current head and stores the result. Changes that
// wait together go into one write. A change that edits nothing costs no write.
func (j *Journal) Commit(ctx context.Context, change Change) error {
	return j.submit(ctx, &request{change: change})
}

// Flush is Commit that also writes if only the overlays have anything to store. The change may be nil.
func (j *Journal) Flush(ctx context.Context, change Change) error {
	if change == nil {
		change = func(*manifest.State) error { return nil }
	}
	return j.submit(ctx, &request{change: change, flush: true})
}

// submit queues a request. Whoever finds no write under way leads the next, for all who wait.
func (j *Journal) submit(ctx context.Context, r *request) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	r.done = make(chan struct{})
	j.mu.Lock()
	j.queue = append(j.queue, r)
	j.mu.Unlock()

	select {
	case <-r.done:
	case j.leading <- struct{}{}:
		select {
		case <-r.done:
		default:
			j.lead(ctx)
		}
		<-j.leading
	}
	return r.err
}

func (j *Journal) lead(ctx context.Context) {
	// The batch holds other callers' changes too, so neither this caller's going nor its lease may end it.
	ctx, cancel := lease.Detach(bucket.WithGuard(ctx, nil))
	defer cancel()
	ctx, _ = bucket.WithDoubt(ctx)
	var batch []*request
	err := errors.New("the commit was interrupted")
	defer func() {
		for _, r := range batch {
			if err != nil {
				r.err = err
			}
			close(r.done)
		}
	}()
	err = j.commit(ctx, &batch)
}

// take moves the waiting changes into the batch.
func (j *Journal) take(batch *[]*request) {
	j.mu.Lock()
	defer j.mu.Unlock()
	*batch, j.queue = append(*batch, j.queue...), nil
}

// likelyCurrent returns the cached head if a write on it is likely to succeed, which then proves it current.
func (j *Journal) likelyCurrent() *snapshot {
	contended := j.Contended()
	j.mu.Lock()
	defer j.mu.Unlock()
	if contended || j.closed.Load() || j.confirmedAt.AtMost() > trustCacheFor {
		return nil
	}
	return j.cached
}

func (j *Journal) commit(ctx context.Context, batch *[]*request) (err error) {
	j.config.Bucket.AwaitTurn(ctx, j.headKey()) // all who arrive meanwhile share the write
	started := j.config.Clock.Start()
	j.take(batch)
	base := j.likelyCurrent()
	current := base != nil && base == j.leased()
	for races := 0; ; races++ {
		if races == maxRaces || started.AtLeast() > raceFor {
			return fmt.Errorf("%w: too many writers at once; try again", drive.ErrBusy)
		}
		if base == nil {
			j.take(batch)
			if base, err = j.refresh(ctx); err != nil {
				return err
			}
			current = true
		}
		state, news, err := j.apply(ctx, base, *batch)
		switch {
		case err != nil:
			return err
		case !state.Changed() && current:
			return nil
		case !state.Changed(): // a refusal holds only on the current head
			base = nil
		case j.leasedToAnother(base.head):
			if err := j.outlast(ctx, base); err != nil {
				return err
			}
			base = nil
		default:
			sent := j.config.Clock.Start()
			if base, err = j.store(ctx, base, state, news); !errors.Is(err, errNotStored) {
				return err
			}
			if j.config.OnRetry(); races > 0 && base == nil {
				// Short and flat: a growing pause would starve the unlucky.
				sleep.For(ctx, sleep.Jitter(min(sent.AtLeast(), 100*time.Millisecond)/3))
			}
		}
	}
}

// apply runs a batch on a head, and reports whether that changes anything that a reader sees.
func (j *Journal) apply(ctx context.Context, base *snapshot, batch []*request) (state *manifest.State, news bool, err error) {
	state = j.stateOf(ctx, base.head)
	worthStoring := slices.ContainsFunc(batch, func(r *request) bool { return r.flush })
	err = j.repairing(ctx, state, func(state *manifest.State) error {
		err := j.overlay(state)
		worthStoring = worthStoring || err != nil // a repair, which every reader needs
		return err
	})
	if err != nil {
		return nil, false, err
	}
	if !worthStoring {
		state.Accept()
	}
	before := state.Head
	for _, r := range batch {
		r.err = j.repairing(ctx, state, r.change)
	}
	return state, state.Root.ETag != before.Root.ETag || state.Revision != before.Revision || !slices.Equal(state.Locks, before.Locks), nil
}

// repairing runs a change, all or nothing. A folder whose pages it finds damaged is forgotten, to be rebuilt.
func (j *Journal) repairing(ctx context.Context, state *manifest.State, change Change) (err error) {
	step, forgetting := change, false
	for range maxRepairs {
		draft := *state
		err = step(&draft)
		if damage, ok := errors.AsType[*manifest.DamagedError](err); ok {
			j.config.Log.DebugContext(ctx, "a page is missing or damaged", "cause", damage)
			step, forgetting = func(s *manifest.State) error { return s.Forget(damage) }, true
			continue
		}
		if err != nil {
			return err
		}
		if *state = draft; !forgetting {
			return nil
		}
		step, forgetting = change, false
	}
	return fmt.Errorf("the manifest is too damaged to repair in one step; delete %s to rebuild it", j.headKey())
}
