package rehome

import (
	"context"
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// giveUpWithin bounds the work that goes on after an interrupt.
const giveUpWithin = time.Minute

// GiveUp implements drive.Mover.
func (m *Mover) GiveUp(ctx context.Context) error {
	l, err := m.newRun(drive.MovePlan{}).readLedger(ctx)
	if err == nil && l.Unfinished() != nil {
		return refusalBy(*l.Unfinished())
	}
	return err
}

// readLedger first gives up any move that has ended before it began, wherever that was to go.
func (r *run) readLedger(ctx context.Context) (*ledger.Ledger, error) {
	l, err := ledger.Read(ctx, r.state)
	if err != nil {
		return nil, err
	}
	open := l.Unfinished()
	if open == nil || !open.Began.IsZero() {
		return l, nil
	}
	earlier := r.newRun(drive.MovePlan{From: string(open.From), To: string(open.To), Progress: r.plan.Progress})
	earlier.probed = true
	if err := earlier.acquire(ctx, open); err != nil {
		return nil, err
	}
	if err := earlier.giveUp(ctx); err != nil {
		if earlier.release(ctx); !errors.Is(err, errBegun) {
			return nil, err
		}
	}
	return ledger.Read(ctx, r.state)
}

var errBegun = errors.New("the move has begun")

// giveUp opens both homes and takes the move out of the ledger, unless it has begun after all.
// It works under a lease of its own, since the run's may have ended with its context.
func (r *run) giveUp(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), giveUpWithin)
	defer cancel()
	// After this write, one that notes the beginning can no longer arrive.
	expires, err := r.renewal(r.move.Holder)(ctx)
	if err != nil {
		return err
	}
	l, err := ledger.Read(ctx, r.state)
	if err != nil {
		return err
	}
	if open := l.Unfinished(); open == nil || !open.Began.IsZero() {
		return errBegun
	}
	undo := r.newRun(r.plan)
	undo.move, undo.move.Expires = r.move, expires
	ctx = undo.hold(ctx)
	defer undo.lease.Stop()
	if r.probed {
		undo.doubt.Store(r.doubt.Load())
		if err := undo.removeProbes(ctx); err != nil && !errors.Is(err, bucket.ErrRefused) {
			return err
		}
	}
	for _, h := range []*home.Home{undo.from, undo.to} {
		if err := h.Journal().Commit(ctx, marking(manifest.Open)); err != nil {
			return err
		}
	}
	return ledger.Update(ctx, r.state, func(l *ledger.Ledger) error {
		if open := l.Unfinished(); open != nil && open.Holder == r.move.Holder {
			l.Moves = l.Moves[:len(l.Moves)-1]
		}
		return nil
	})
}
