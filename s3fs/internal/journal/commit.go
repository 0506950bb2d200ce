package journal

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// raceFor bounds how long a commit goes on losing races.
	raceFor = 20 * time.Second
	// maxRepairs bounds the damaged folders that one step of a commit forgets.
	maxRepairs = 64
)

// Change edits a state, or refuses with an error, which undoes its edits. It may
// run several times, on any goroutine; only its last run counts.
type Change func(*manifest.State) error

type request struct {
	change Change
	err    error
	done   chan struct{}
}

// Commit applies a change to the current head and stores the result. Changes that
// wait together go into one write. A change that edits nothing costs no write.
func (j *Journal) Commit(ctx context.Context, change Change) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	r, arrived := &request{change: change, done: make(chan struct{})}, time.Now()
	j.mu.Lock()
	j.queue = append(j.queue, r)
	j.crowd.join(len(j.queue) + len(j.leading))
	j.mu.Unlock()

	select {
	case <-r.done:
	case j.leading <- struct{}{}:
		select {
		case <-r.done:
		default:
			j.crowd.gather(arrived, j.waiting)
			j.lead(ctx)
		}
		<-j.leading
	}
	return r.err
}

// Flush stores the outcomes that Learn was given.
func (j *Journal) Flush(ctx context.Context) error {
	return j.Commit(ctx, func(state *manifest.State) error {
		if j.Unstored() > 0 {
			state.Touch()
		}
		return nil
	})
}

// Detach returns a context that outlasts a client that hangs up, but not the invocation's deadline.
func Detach(ctx context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithDeadline(context.WithoutCancel(ctx), deadline)
	}
	return context.WithCancel(context.WithoutCancel(ctx))
}

func (j *Journal) lead(ctx context.Context) {
	ctx, cancel := Detach(ctx) // the batch holds other callers' changes too
	defer cancel()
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

func (j *Journal) waiting() int {
	j.mu.Lock()
	defer j.mu.Unlock()
	return len(j.queue)
}

// take moves the waiting changes into the batch.
func (j *Journal) take(batch *[]*request) {
	j.mu.Lock()
	defer j.mu.Unlock()
	*batch, j.queue = append(*batch, j.queue...), nil
}

func (j *Journal) commit(ctx context.Context, batch *[]*request) (err error) {
	giveUp := time.Now().Add(raceFor)
	j.take(batch)
	// Alone, the cached head is nearly always current, and the write itself proves it.
	base, fresh := j.last(), false
	if base == nil || j.Contended() {
		if base, err = j.refresh(ctx); err != nil {
			return err
		}
		fresh = true
	}
	for losses := 0; ; {
		state, err := j.apply(ctx, base, *batch)
		if err != nil {
			return err
		}
		if !state.Changed() {
			if fresh {
				return nil
			}
			current, err := j.refresh(ctx)
			if err != nil || current == base {
				return err
			}
			base, fresh = current, true
			continue
		}

		began := time.Now()
		id, err := j.store(ctx, base, state)
		if !errors.Is(err, bucket.ErrPrecondition) {
			j.crowd.served(len(*batch), time.Since(began))
			return err
		}
		if losses++; losses > 1 {
			// Short and flat: a growing pause would starve the unlucky.
			time.Sleep(rand.N(min(time.Since(began), 100*time.Millisecond)/2 + 1))
		}
		decided := len(*batch)
		j.take(batch)
		current, err := j.refresh(ctx)
		if err != nil {
			return err
		}
		if landed, err := landed(id, base, current); landed || err != nil {
			j.putBack(batch, decided)
			return err
		}
		j.OnRetry()
		if time.Now().After(giveUp) {
			return fmt.Errorf("%w: too many writers at once; try again", drive.ErrBusy)
		}
		base, fresh = current, true
	}
}

// putBack returns to the queue the changes that joined the batch after its first count.
func (j *Journal) putBack(batch *[]*request, count int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.queue = slices.Concat((*batch)[count:], j.queue)
	*batch = (*batch)[:count]
}

// landed reports whether a write that was refused had been repeated after a lost reply, and so refused by its own first try.
func landed(id manifest.Token, base, current *snapshot) (bool, error) {
	if id == 0 || current.head.Life != base.head.Life || current.head.Commits.Count <= base.head.Commits.Count {
		return false, nil
	}
	since, known := current.head.Commits.Since(base.head.Commits.Count)
	if !known {
		return false, errors.New("the store's reply to a commit was lost, and too many commits have followed to tell its fate")
	}
	return since[0] == id, nil
}

func (j *Journal) apply(ctx context.Context, base *snapshot, batch []*request) (*manifest.State, error) {
	state := manifest.NewState(base.head, j.loader(ctx), j.Now())
	if err := j.repairing(ctx, state, j.settle); err != nil {
		return nil, err
	}
	state.Accept()
	for _, r := range batch {
		r.err = j.repairing(ctx, state, r.change)
	}
	return state, nil
}

// repairing runs a change, all or nothing. A folder whose pages it finds damaged is forgotten, to be rebuilt.
func (j *Journal) repairing(ctx context.Context, state *manifest.State, change Change) (err error) {
	step, forgetting := change, false
	for range maxRepairs {
		draft := *state
		err = step(&draft)
		if damage, ok := errors.AsType[*manifest.DamagedError](err); ok {
			j.Log.DebugContext(ctx, "a page is missing or damaged", "cause", damage)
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

// store writes the state over base. If that is refused, it returns the commit's id
// only if a try of it may have landed all the same.
func (j *Journal) store(ctx context.Context, base *snapshot, state *manifest.State) (manifest.Token, error) {
	var pages map[manifest.Token]*manifest.Page
	err := j.repairing(ctx, state, func(s *manifest.State) (err error) {
		pages, err = s.Fold(j.Shape)
		return err
	})
	if err == nil {
		err = j.storePages(ctx, pages)
	}
	if err != nil {
		return 0, err
	}

	id, head := manifest.NewToken(), state.Head
	head.Commits = head.Commits.With(id)
	j.mu.Lock()
	j.begun++
	number := j.begun
	j.proposed = id
	j.mu.Unlock()
	ctx, doubt := bucket.WithDoubt(ctx)
	etag, err := bucket.Save(ctx, j.Bucket, j.headKey(), &head, bucket.Replacing(base.etag))
	if err != nil {
		if !doubt.Load() {
			id = 0
		}
		return id, err
	}
	j.confirm(number, base, &snapshot{head: &head, etag: etag})
	return id, nil
}
