package drive

import (
	"context"
	"sync/atomic"
)

type tallyKey struct{}

// WithTally returns a context whose requests to the store are counted. A request
// that serves several callers at once counts for the one that made it.
func WithTally(ctx context.Context) (context.Context, *atomic.Int64) {
	tally := new(atomic.Int64)
	return context.WithValue(ctx, tallyKey{}, tally), tally
}

// CountCall adds one request to the context's tally, if it has one.
func CountCall(ctx context.Context) {
	if tally, ok := ctx.Value(tallyKey{}).(*atomic.Int64); ok {
		tally.Add(1)
	}
}
