package upload

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Stage returns the body of a write, and counts its parts as staged until end is called with the write's outcome.
func (e *Engine) Stage(ctx context.Context, body io.Reader, size int64) (_ io.Reader, end func(error) error) {
	if e.home.Quota() == 0 || drive.Spooled(ctx) {
		return body, func(err error) error { return err }
	}
	staged := e.stage(ctx, body, size)
	return staged, func(err error) error {
		staged.close()
		return cmp.Or(staged.refusal, err)
	}
}

// stagedBody has a hold from the moment at which it may need a multipart upload. A smaller one stays in memory until it is whole.
type stagedBody struct {
	ctx        context.Context //nolint:containedctx // the request's, for Read
	engine     *Engine
	body       io.Reader
	size, read int64
	key        manifest.Token
	held       atomic.Int64
	// refusal is why it broke off, if that was not the client's doing.
	refusal error

	renewing     sync.WaitGroup
	stopRenewing context.CancelFunc
}

func (e *Engine) stage(ctx context.Context, body io.Reader, size int64) *stagedBody {
	return &stagedBody{ctx: ctx, engine: e, body: body, size: size, key: manifest.NewToken(), stopRenewing: func() {}}
}

func (b *stagedBody) Read(p []byte) (n int, err error) {
	if b.refusal = cmp.Or(b.refusal, b.cover(b.size)); b.refusal == nil {
		n, err = b.body.Read(p)
		b.read += int64(n)
		b.refusal = b.cover(b.read)
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	return n, err
}

func (b *stagedBody) cover(bytes int64) error {
	held := b.held.Load()
	if bytes <= max(b.engine.staged.PutLimit, held+held/4) {
		return nil
	}
	if err := b.reserve(b.ctx, bytes); err != nil {
		return err
	}
	if b.held.Store(bytes); held == 0 {
		ctx, stop := context.WithCancel(context.WithoutCancel(b.ctx))
		b.stopRenewing = stop
		b.renewing.Go(func() {
			for sleep.For(ctx, idleAfter/4) {
				_ = b.reserve(ctx, b.held.Load()) // there are three tries before it lapses
			}
		})
	}
	return nil
}

func (b *stagedBody) reserve(ctx context.Context, bytes int64) error {
	return b.engine.reserve(ctx, hold{Key: b.key, Holder: drive.HolderOf(ctx), Bytes: bytes}, 0)
}

// handOver stops renewing the hold, and returns its key, or 0 if it has none.
func (b *stagedBody) handOver() manifest.Token {
	b.stopRenewing()
	b.renewing.Wait()
	if b.held.Swap(0) == 0 {
		return 0
	}
	return b.key
}

func (b *stagedBody) close() {
	if key := b.handOver(); key != 0 {
		ctx, cancel := lease.Detach(b.ctx)
		defer cancel()
		ctx, cancel = context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		b.engine.dropHold(ctx, key)
	}
}

// holdOf returns the hold that a session needs for its assembled chunks and some others, but for one that is being replaced.
func holdOf(s *session, at cursor, chunks []chunk, replaced string) hold {
	h := hold{Key: s.Generation, Upload: s.name, Holder: s.holder(), Bytes: at.Offset}
	for _, c := range chunks {
		if c.Key != replaced {
			h.Bytes += max(c.Size, leastChunk)
		}
	}
	return h
}

// receiveCounted is receiveChunk within the holder's share of staged bytes. It also returns the chunks that are waiting then.
func (e *Engine) receiveCounted(ctx context.Context, s *session, waiting []chunk, c drive.Chunk, key string, body io.Reader) (etag string, _ []chunk, err error) {
	ctx, cancel := lease.Detach(ctx) // or a client that hangs up as its chunk lands would keep it uncounted
	defer cancel()
	if c.Size <= e.staged.PutLimit {
		wanted := holdOf(s, s.Assembly.Cursor, waiting, key)
		if key > s.Assembly.Cursor.Key {
			wanted.Bytes += max(c.Size, leastChunk)
		}
		if err := e.keepRoom(ctx, s, wanted, 0); err != nil {
			return "", nil, err
		}
	}
	staged := e.stage(ctx, body, c.Size)
	defer staged.close()
	if err := staged.cover(c.Size); err != nil {
		return "", nil, err
	}
	etag, err = e.receiveChunk(ctx, s, c, key, staged)
	if err = cmp.Or(staged.refusal, err); err != nil && etag == "" {
		return "", nil, err
	}
	waiting, failure := e.settle(ctx, s, key, staged.handOver())
	return etag, waiting, cmp.Or(failure, err)
}

// settle counts a chunk that has landed. Chunks that arrive together are each admitted without the others,
// so they can turn out too many. The upload is then removed, since one of them may have replaced an earlier chunk.
func (e *Engine) settle(ctx context.Context, s *session, key string, body manifest.Token) (waiting []chunk, err error) {
	if waiting, err = e.waiting(ctx, s); err != nil {
		return nil, err
	}
	at, counted := s.Assembly.Cursor, waiting
	if key <= at.Key { // the cursor does not know its size
		at = cursor{}
		if counted, err = e.list(ctx, s, ""); err != nil {
			return nil, err
		}
	}
	switch err = e.keepRoom(ctx, s, holdOf(s, at, counted, ""), body); {
	case errors.Is(err, errUnknown): // it has ended meanwhile, and the chunk would be left over
		e.dropHold(ctx, body)
		return waiting, e.deleteUnder(ctx, e.generationPrefix(s))
	case errors.Is(err, drive.ErrQuota):
		e.dropHold(ctx, body)
		return nil, cmp.Or(e.discard(ctx, s.name, s), err)
	}
	return waiting, err
}

// keepRoom makes sure of a session's hold, which takes the place of a body's unless that is 0.
func (e *Engine) keepRoom(ctx context.Context, s *session, wanted hold, body manifest.Token) error {
	if body == 0 {
		if l, _, err := e.loadLedger(ctx); err != nil || l.covers(wanted) {
			return err
		}
	}
	if _, err := e.reload(ctx, s); err != nil {
		return err
	}
	return e.reserve(ctx, wanted, body)
}
