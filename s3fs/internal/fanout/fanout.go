// Package fanout runs per-object work in parallel, within one limit for the whole process.
package fanout

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/budget"
)

// Limit bounds the items that are being worked on at once. Principals take turns at it.
type Limit struct{ free *budget.Queue }

// New returns a limit of so many items.
func New(items int64) Limit { return Limit{budget.NewQueue(items)} }

// Each works on count items, and starts no more after the first error.
func (l Limit) Each(ctx context.Context, count int, work func(i int) error) error {
	_, err := l.While(ctx, count, func(int) bool { return true }, work)
	return err
}

// While is Each that starts no item from the first that goOn refuses. It returns how many it started.
// Running items are never cancelled for another's failure: a cancelled write is a write in doubt.
func (l Limit) While(ctx context.Context, count int, goOn func(i int) bool, work func(i int) error) (started int, err error) {
	var group errgroup.Group
	starting, stop := context.WithCancel(ctx)
	defer stop()
	for ; started < count; started++ {
		if l.free.Acquire(starting, 1) != nil {
			err = context.Cause(ctx)
			break
		}
		if !goOn(started) {
			l.free.Release(1)
			break
		}
		i := started
		group.Go(func() error {
			defer l.free.Release(1)
			err := work(i)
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
