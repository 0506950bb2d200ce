package s3fs

import (
	"context"
	"net/http"
	"sync"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// listed remembers, for the length of one HTTP request, the entries that Readdir has
// returned to it. A webdav.Handler goes on to stat and open each of them, which would
// otherwise cost S3 requests per entry.
type listed struct {
	mu sync.Mutex
	// Keyed by the request's Done channel, which, unlike a context, is sure to be comparable.
	requests map[<-chan struct{}]map[drive.Path]drive.Info
}

func newListed() *listed {
	return &listed{requests: make(map[<-chan struct{}]map[drive.Path]drive.Info)}
}

func (l *listed) add(ctx context.Context, entries []drive.Info) {
	// Any other context may live for ever, and must go on seeing other processes' writes.
	if ctx.Value(http.ServerContextKey) == nil || ctx.Done() == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.requests[ctx.Done()]
	if known == nil {
		known = make(map[drive.Path]drive.Info, len(entries))
		l.requests[ctx.Done()] = known
		context.AfterFunc(ctx, func() { l.forget(ctx) })
	}
	for _, entry := range entries {
		known[entry.Path] = entry
	}
}

func (l *listed) get(ctx context.Context, path drive.Path) (drive.Info, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	entry, found := l.requests[ctx.Done()][path]
	return entry, found
}

func (l *listed) forget(ctx context.Context) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.requests, ctx.Done())
}
