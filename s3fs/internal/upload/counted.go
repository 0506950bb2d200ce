package upload

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// stock is what an upload has stored.
type stock struct {
	bytes int64
	// sizes has the chunks that were listed, which are all of them if whole is set.
	sizes map[manifest.Token]int64
	whole bool
}

func stockOf(at cursor, chunks []chunk) stock {
	has := stock{bytes: at.Offset, sizes: make(map[manifest.Token]int64, len(chunks)), whole: at.Key == ""}
	for _, c := range chunks {
		has.bytes += max(c.Size, leastChunk)
		has.sizes[manifest.Derive(c.Key)] = max(c.Size, leastChunk)
	}
	return has
}

// stockWith returns a stock that knows the size of one chunk, which the cursor does not.
func (e *Engine) stockWith(ctx context.Context, s *session, waiting []chunk, key string) (stock, error) {
	if at := s.Assembly.Cursor; key > at.Key {
		return stockOf(at, waiting), nil
	}
	all, err := e.list(ctx, s, "")
	return stockOf(cursor{}, all), err
}

func (s *session) claimant() claimant { return claimant{Holder: s.holder(), Spool: s.Plan.Spool} }

// grow brings an upload's hold up to a stock. It never shrinks it, since a request beside this one may have seen more chunks.
func (e *Engine) grow(l *ledger, s *session, has stock) {
	h := l.holdFor(s)
	if h.Seen = e.home.Now(); has.bytes >= h.Bytes {
		l.note(h, has)
	}
}

// receiveCounted is addChunk within the holder's allowance of staged bytes.
func (e *Engine) receiveCounted(ctx context.Context, s *session, waiting []chunk, c drive.Chunk, key string, body io.Reader) (etag string, _ []chunk, err error) {
	ctx, cancel := lease.Detach(ctx) // or a client that hangs up as its chunk lands would keep it uncounted
	defer cancel()
	had, err := e.stockWith(ctx, s, waiting, key)
	if err != nil {
		return "", nil, err
	}
	h, err := e.touch(ctx, s)
	if err != nil {
		return "", nil, err
	}
	defer every(ctx, touchEvery, func(ctx context.Context) { _, _ = e.touch(ctx, s) })()

	name, total := manifest.Derive(key), max(s.Plan.Write.Size, 0)
	replaces := had.sizes[name]
	staged := e.stage(ctx, s.Plan.Target, body, c.Size, arrival{claimant: s.claimant(), Of: s.Generation, Chunk: name, Replaces: replaces})
	defer staged.close()
	staged.prepare = func(l *ledger) {
		e.grow(l, s, had)
		l.holdFor(s).Total = total
	}
	if e.staysInMemory(c.Size) {
		// One that the declared total covers is counted only once it has landed, and is deleted if it has no room after all.
		// That may hit a second try of it, which only a total lets the last step notice.
		staged.from = c.Size
		if replaces == 0 && h.Total == total && had.bytes+max(c.Size, leastChunk) <= total {
			staged.from = math.MaxInt64
		}
	}
	// One that may be deleted must be new when it lands: another try of it may have been acknowledged while this one's body arrived.
	mayGo := func() bool { return !staged.entered() && replaces == 0 }
	etag, err = e.receiveChunk(ctx, s, c, key, staged, mayGo)
	if err = cmp.Or(staged.refusal, err); err != nil && etag == "" {
		if staged.entered() {
			_, _ = e.stillOpen(ctx, s) // which drops a hold that was entered after the upload's end
		}
		return "", nil, err
	}
	waiting, failure := e.settle(ctx, s, key, staged)
	if failure != nil && mayGo() {
		failure = cmp.Or(e.takeBack(ctx, s, key, failure), failure)
	}
	return etag, waiting, cmp.Or(failure, err)
}

// takeBack deletes a chunk that the ledger has not taken, and no other. After a failure of the store, the next chunk counts it.
func (e *Engine) takeBack(ctx context.Context, s *session, key string, cause error) error {
	if !errors.Is(cause, drive.ErrQuota) && !errors.Is(cause, drive.ErrBusy) {
		return nil
	}
	if err := e.state.Delete(ctx, bucket.Source{Key: key}); err != nil {
		return err
	}
	e.recount(ctx, s)
	return nil
}

// touch returns an upload's hold, which is empty if it has none, and keeps it from counting as idle.
func (e *Engine) touch(ctx context.Context, s *session) (hold, error) {
	l, _, err := e.loadLedger(ctx)
	if err != nil || l.find(s.Generation) == nil {
		return hold{}, err
	}
	h := *l.find(s.Generation)
	if e.idleFor(h) < touchEvery {
		return h, nil
	}
	return h, e.amend(ctx, func(l *ledger) {
		if h := l.find(s.Generation); h != nil {
			h.Seen = e.home.Now()
		}
	})
}

// settle counts a chunk that has landed, and returns the chunks that are waiting. One that has entered the ledger has its room already.
func (e *Engine) settle(ctx context.Context, s *session, key string, body *stagedBody) (waiting []chunk, err error) {
	if waiting, err = e.waiting(ctx, s); err != nil {
		return nil, err
	}
	has, err := e.stockWith(ctx, s, waiting, key)
	if err != nil {
		return nil, err
	}
	counted, err := e.count(ctx, s, has, body)
	// Only now, so that a hold which was entered after the upload's end does not stay.
	if open, gone := e.stillOpen(ctx, s); !open {
		return waiting, gone
	}
	if err == nil && counted > has.bytes {
		e.recount(ctx, s)
	}
	return waiting, err
}

// count makes an upload's hold cover a stock, and returns what the hold counted as stored before.
func (e *Engine) count(ctx context.Context, s *session, has stock, body *stagedBody) (before int64, err error) {
	edit := func(l *ledger) {
		before = l.holdFor(s).Bytes
		l.leave(body.entry.Key)
		e.grow(l, s, has)
	}
	if body.entered() {
		body.clerk.forget(body.entry.Key)
		err = e.amend(ctx, func(l *ledger) {
			// It must not bring in, unchecked, the small chunks that have landed beside it.
			if edit(l); !(&claim{claimant: s.claimant(), quota: e.home.Quota()}).fits(l) {
				h := l.holdFor(s)
				h.Bytes = min(h.Bytes, before+max(has.sizes[body.entry.Chunk]-body.entry.Replaces, 0))
			}
		})
		body.counted = err == nil
		return before, err
	}
	l, _, err := e.loadLedger(ctx)
	if err != nil {
		return 0, err
	}
	if h := l.find(s.Generation); h != nil && has.bytes <= withLag(h.Bytes) {
		return h.Bytes, nil
	}
	err = e.reserve(ctx, claim{claimant: s.claimant(), upload: s.Generation, target: body.target, edit: edit})
	return before, err
}

// recount lets a hold shrink to the chunks that are left. A second listing finds those that relied on the old count meanwhile.
// The hold never ends up larger than it was, since no room has been asked for.
func (e *Engine) recount(ctx context.Context, s *session) {
	var was, left int64
	relist := func(edit func(*ledger, *hold, stock)) error {
		all, err := e.list(ctx, s, "")
		if err != nil {
			return err
		}
		return e.amend(ctx, func(l *ledger) {
			if h := l.find(s.Generation); h != nil {
				edit(l, h, stockOf(cursor{}, all))
			}
		})
	}
	err := relist(func(l *ledger, h *hold, has stock) {
		if was, left = max(was, h.Bytes), has.bytes; left < h.Bytes {
			l.note(h, has)
		}
	})
	if err == nil && left < was {
		err = relist(func(_ *ledger, h *hold, has stock) { h.Bytes = max(h.Bytes, min(has.bytes, was)) })
	}
	e.leftForLater(ctx, err)
}
