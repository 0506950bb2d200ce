package s3fs

import (
	"context"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

// background resumes homes in a process that goes on running between requests.
type background struct {
	store   *Store
	ctx     context.Context //nolint:containedctx // the store's lifetime
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// again has the homes being resumed, and whether each was asked for once more since.
	again map[string]bool
}

func newBackground(store *Store) *background {
	ctx, cancel := context.WithCancel(context.Background())
	return &background{store: store, ctx: ctx, cancel: cancel, again: make(map[string]bool)}
}

func (b *background) resume(ctx context.Context, prefix string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, running := b.again[prefix]
	if b.again[prefix] = true; !running && b.ctx.Err() == nil {
		b.running.Go(func() { b.run(drive.WithCensus(b.ctx, drive.CensusOf(ctx)), prefix) })
	}
}

// start runs other work that Close must end and wait for.
func (b *background) start(work func(context.Context)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.ctx.Err() == nil {
		b.running.Go(func() { work(b.ctx) })
	}
}

// maxResumes outlasts the turns of a job. After that, the next request that meets unfinished work asks again.
const maxResumes = 16

func (b *background) run(ctx context.Context, prefix string) {
	pause, failures := time.Second, 0
	for again := b.asked(prefix); again; {
		err := b.store.Drive(prefix, 0).Resume(ctx)
		if failures++; err == nil || b.ctx.Err() != nil || failures == maxResumes {
			pause, failures, again = time.Second, 0, b.asked(prefix)
			continue
		}
		b.store.homeConfig.Journal.Log.Warn("could not finish recorded work; will try again", "home", prefix, "cause", err)
		sleep.For(b.ctx, pause)
		pause = min(2*pause, time.Minute)
	}
}

// asked takes up a request to resume a home or, if there is none, marks the home as idle.
func (b *background) asked(prefix string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.again[prefix] || b.ctx.Err() != nil {
		delete(b.again, prefix)
		return false
	}
	b.again[prefix] = false
	return true
}

func (b *background) stop() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.running.Wait()
}
