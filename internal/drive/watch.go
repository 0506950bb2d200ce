package drive

import "context"

// Watcher lets a process follow a home at no cost beyond its own reads and writes.
type Watcher interface {
	// Changed returns a channel that is closed when this instance next makes a commit, or reads one of another's.
	Changed() <-chan struct{}
}

type lastSeenKey struct{}

// AsLastSeen returns a context whose reads answer from what this instance has seen so far, without asking the store for news.
func AsLastSeen(ctx context.Context) context.Context {
	return context.WithValue(ctx, lastSeenKey{}, true)
}

// IsLastSeen reports whether a context has come from AsLastSeen.
func IsLastSeen(ctx context.Context) bool { return ctx.Value(lastSeenKey{}) == true }
