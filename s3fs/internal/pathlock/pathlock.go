// Package pathlock makes the goroutines of one process take turns on paths, in the order of their arrival.
package pathlock

import (
	"context"
	"slices"
	"sync"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Locks is a set of locks on paths.
type Locks struct {
	conflict func(a, b drive.Path) bool

	mu    sync.Mutex
	queue []*turn
}

type turn struct {
	paths []drive.Path
	done  chan struct{}
}

// New returns locks under which two paths exclude each other if conflict says so.
func New(conflict func(a, b drive.Path) bool) *Locks { return &Locks{conflict: conflict} }

// Lock waits for all earlier callers whose paths conflict with these.
func (l *Locks) Lock(ctx context.Context, paths ...drive.Path) (unlock func(), err error) {
	own := &turn{paths: paths, done: make(chan struct{})}
	l.mu.Lock()
	earlier := slices.DeleteFunc(slices.Clone(l.queue), func(other *turn) bool { return !l.conflicts(own, other) })
	l.queue = append(l.queue, own)
	l.mu.Unlock()

	unlock = func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.queue = slices.DeleteFunc(l.queue, func(t *turn) bool { return t == own })
		close(own.done)
	}
	for _, other := range earlier {
		select {
		case <-other.done:
		case <-ctx.Done():
			unlock()
			return nil, context.Cause(ctx)
		}
	}
	return unlock, nil
}

func (l *Locks) conflicts(a, b *turn) bool {
	return slices.ContainsFunc(a.paths, func(one drive.Path) bool {
		return slices.ContainsFunc(b.paths, func(other drive.Path) bool { return l.conflict(one, other) })
	})
}
