// Package sleep is time.Sleep that a context can cut short.
package sleep

import (
	"context"
	"time"
)

// For reports whether it slept the whole time, which it does unless the context ends.
func For(ctx context.Context, length time.Duration) bool {
	// Under testing/synctest, timers that are due at once and start in parallel crash the race detector (golang.org/issue/78156).
	if length <= 0 {
		return ctx.Err() == nil
	}
	select {
	case <-time.After(length):
		return true
	case <-ctx.Done():
		return false
	}
}
