package budget

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Queue is a semaphore for work that ends at the server's pace. Anybody may use all of it, but those who wait take
// turns: each account, and all links as one. Within the links' turns their accounts do so, and within those the links.
type Queue struct {
	free *semaphore.Weighted

	mu    sync.Mutex
	gates map[group]*gate
}

// gate lets one of a group's waiters through at a time.
type gate struct {
	open  *semaphore.Weighted
	users int
}

// NewQueue returns a queue for so much at once.
func NewQueue(size int64) *Queue {
	return &Queue{free: semaphore.NewWeighted(size), gates: make(map[group]*gate)}
}

// Acquire waits for the turn of the context's principal, and then for an amount.
func (q *Queue) Acquire(ctx context.Context, amount int64) error {
	if ctx.Err() == nil && q.TryAcquire(amount) {
		return nil
	}
	for _, g := range slices.Backward(groupsOf(drive.HolderOf(ctx))[1:]) {
		open := q.join(g)
		defer q.leave(g)
		if err := open.Acquire(ctx, 1); err != nil {
			return err
		}
		defer open.Release(1)
	}
	return q.free.Acquire(ctx, amount)
}

// TryAcquire takes an amount if that is free and nobody waits.
func (q *Queue) TryAcquire(amount int64) bool { return q.free.TryAcquire(amount) }

// Release gives an amount back.
func (q *Queue) Release(amount int64) { q.free.Release(amount) }

func (q *Queue) join(g group) *semaphore.Weighted {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.gates[g] == nil {
		q.gates[g] = &gate{open: semaphore.NewWeighted(1)}
	}
	q.gates[g].users++
	return q.gates[g].open
}

func (q *Queue) leave(g group) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.gates[g].users--; q.gates[g].users == 0 {
		delete(q.gates, g)
	}
}
