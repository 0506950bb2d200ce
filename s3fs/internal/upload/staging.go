package upload

import (
	"cmp"
	"context"
	"io"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Stage returns the body of a write, and counts its parts as staged until end is called with the write's outcome.
func (e *Engine) Stage(ctx context.Context, path drive.Path, body io.Reader, size int64) (_ io.Reader, end func(error) error) {
	if e.home.Quota() == 0 || e.staysInMemory(size) {
		return body, func(err error) error { return err }
	}
	staged := e.stage(ctx, path, body, size, arrival{claimant: claimant{Holder: drive.HolderOf(ctx)}})
	return staged, func(err error) error {
		staged.close()
		return cmp.Or(staged.refusal, err)
	}
}

func (e *Engine) staysInMemory(size int64) bool {
	return size != drive.Unknown && size <= e.staged.PutLimit
}

// stagedBody enters the ledger just before any of it reaches the store, so a client that sends only a header holds nothing.
type stagedBody struct {
	ctx        context.Context //nolint:containedctx // the request's, for Read
	engine     *Engine
	clerk      *clerk
	target     manifest.Token
	body       io.Reader
	size, read int64
	// from is how much of it is read before it enters.
	from int64
	// entry has no Bytes while it is not in the ledger.
	entry arrival
	// counted is set once a chunk's upload counts it in its place.
	counted bool
	// prepare enters a chunk's upload.
	prepare func(*ledger)
	// refusal is why it broke off, if that was not the client's doing.
	refusal      error
	stopRenewing func()
}

func (e *Engine) stage(ctx context.Context, target drive.Path, body io.Reader, size int64, entry arrival) *stagedBody {
	entry.Key = manifest.NewToken()
	return &stagedBody{
		ctx: ctx, engine: e, clerk: e.clerk(), target: targetOf(target), body: body, size: size, from: min(e.staged.Part, e.staged.PutLimit),
		entry: entry, prepare: func(*ledger) {}, stopRenewing: func() {},
	}
}

func (b *stagedBody) Read(p []byte) (n int, err error) {
	if b.refusal == nil {
		n, err = b.body.Read(p)
		b.read += int64(n)
		ended := err == io.EOF && b.entry.Of != 0 && b.size == drive.Unknown
		if (b.read >= b.from || ended) && b.read > withLag(b.entry.Bytes) {
			b.refusal = b.enter(max(b.size, b.read, leastChunk))
		}
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	return n, err
}

func (b *stagedBody) entered() bool { return b.entry.Bytes > 0 }

func (b *stagedBody) enter(bytes int64) error {
	e, entry := b.engine, b.entry
	entry.Bytes = bytes
	err := e.reserve(b.ctx, claim{claimant: entry.claimant, upload: entry.Of, body: entry.Key, target: b.target, edit: func(l *ledger) {
		b.prepare(l)
		l.enter(entry, e.home.Now())
	}})
	if err != nil {
		return err
	}
	if b.clerk.remember(entry); !b.entered() {
		b.stopRenewing = every(b.ctx, renewEvery/2, func(ctx context.Context) {
			if b.clerk.due() { // there are two tries or more before a body lapses
				_ = e.amend(ctx, func(l *ledger) { b.clerk.renew(l, e.home.Now()) })
			}
		})
	}
	b.entry = entry
	return nil
}

// close takes the body out of the ledger, unless settle has. If that fails, it lapses.
func (b *stagedBody) close() {
	b.stopRenewing()
	if b.clerk.forget(b.entry.Key); b.entered() && !b.counted {
		ctx, cancel := lease.Detach(b.ctx)
		defer cancel()
		ctx, cancel = context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		b.engine.leftForLater(ctx, b.engine.amend(ctx, func(l *ledger) { l.leave(b.entry.Key) }))
	}
}

// every repeats some work until stop is called. That waits for a round that has begun, which may be for other requests too.
func every(ctx context.Context, period time.Duration, work func(context.Context)) (stop func()) {
	ctx = context.WithoutCancel(ctx)
	waiting, cancel := context.WithCancel(ctx)
	var working sync.WaitGroup
	working.Go(func() {
		for sleep.For(waiting, period) {
			round, cancel := context.WithTimeout(ctx, renewEvery)
			work(round)
			cancel()
		}
	})
	return func() {
		cancel()
		working.Wait()
	}
}
