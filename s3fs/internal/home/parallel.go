package home

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// each runs per-object work in parallel, within the process's fan-out, and stops at the first error.
func (h *Home) each(ctx context.Context, count int, work func(ctx context.Context, i int) error) error {
	_, err := h.eachWhile(ctx, count, func(int) bool { return true }, work)
	return err
}

// eachWhile is each that starts no item from the first that goOn refuses. It returns how many it started.
func (h *Home) eachWhile(ctx context.Context, count int, goOn func(i int) bool, work func(ctx context.Context, i int) error) (started int, err error) {
	// Running calls are never cancelled for another's failure: a cancelled write is a write in doubt.
	var group errgroup.Group
	starting, stop := context.WithCancel(ctx)
	defer stop()
	for ; started < count; started++ {
		if err = h.Calls.Acquire(starting, 1); err != nil {
			break
		}
		if !goOn(started) {
			h.Calls.Release(1)
			break
		}
		i := started
		group.Go(func() error {
			defer h.Calls.Release(1)
			err := work(ctx, i)
			if err != nil {
				stop()
			}
			return err
		})
	}
	if failure := group.Wait(); failure != nil {
		return started, failure
	}
	return started, err
}

// turns lets one goroutine of this process at a time work on a path.
type turns struct {
	mu   sync.Mutex
	busy map[drive.Path]chan struct{}
}

// take reports whether it had to wait, in which case the work may be done already.
func (t *turns) take(ctx context.Context, path drive.Path) (release func(), waited bool, err error) {
	for {
		t.mu.Lock()
		other, taken := t.busy[path]
		if !taken {
			break
		}
		t.mu.Unlock()
		waited = true
		select {
		case <-other:
		case <-ctx.Done():
			return nil, waited, context.Cause(ctx)
		}
	}
	defer t.mu.Unlock()
	if t.busy == nil {
		t.busy = make(map[drive.Path]chan struct{})
	}
	done := make(chan struct{})
	t.busy[path] = done
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.busy, path)
		close(done)
	}, waited, nil
}
