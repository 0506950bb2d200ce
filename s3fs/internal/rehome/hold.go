package rehome

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

var errRunning = fmt.Errorf("%w: another run of the command is at work on this bucket", drive.ErrBusy)

// acquire enters the move in the ledger or, if it was seen there, takes it over from a run that has ended.
func (r *run) acquire(ctx context.Context, seen *ledger.Move) error {
	if seen != nil {
		if err := r.outlast(ctx, *seen); err != nil {
			return err
		}
	}
	if err := r.config.Journal.Owner.Bind(ctx); err != nil {
		return err
	}
	holder := manifest.NewToken()
	return ledger.Update(ctx, r.state, func(l *ledger.Ledger) error {
		open := l.Unfinished()
		switch {
		case open == nil && seen == nil:
			if err := r.admit(l); err != nil {
				return err
			}
			l.Moves = append(l.Moves, ledger.Move{ID: manifest.NewToken(), From: r.source(), To: r.target(), Single: r.plan.Single})
			open = l.Unfinished()
		case open != nil && open.Holder == holder:
		case seen == nil || !unchanged(open, *seen):
			return errRunning
		}
		open.Holder, open.Expires = holder, r.clock.Earliest().Add(lease.Length)
		r.move = *open
		return nil
	})
}

// hold keeps the lease until it is stopped, and returns the context for the work under it.
func (r *run) hold(ctx context.Context) context.Context {
	ctx, r.lease = r.clock.Keep(ctx, r.move.Expires, r.renewal(r.move.Holder))
	ctx, r.doubt = bucket.WithDoubt(ctx)
	r.from, r.to = home.New(r.config, r.plan.From), home.New(r.config, r.plan.To)
	// A commit drops its context's guard, so every state that is read or committed checks the lease instead.
	for _, h := range []*home.Home{r.from, r.to} {
		h.Journal().Overlay(func(*manifest.State) error { return r.lease.Check() })
	}
	return ctx
}

func unchanged(now *ledger.Move, seen ledger.Move) bool {
	return now != nil && now.ID == seen.ID && now.Holder == seen.Holder && now.Expires.Equal(seen.Expires)
}

// outlast waits until no request of an earlier run can arrive. It fails as soon as that run shows that it is alive.
func (r *run) outlast(ctx context.Context, seen ledger.Move) error {
	quiet := seen.Expires
	if seen.Holder != 0 {
		quiet = quiet.Add(lease.Length)
	}
	for range 3 * lease.Length / time.Second {
		if !r.clock.Earliest().Before(quiet) {
			return nil
		}
		if r.show(drive.MoveWaiting, 0, 0); !sleep.For(ctx, time.Second) {
			return context.Cause(ctx)
		}
		l, err := ledger.Read(ctx, r.state)
		if err != nil {
			return err
		}
		if !unchanged(l.Unfinished(), seen) {
			break
		}
	}
	return errRunning
}

// update changes the move in the ledger, if it has not changed hands.
func (r *run) update(ctx context.Context, holder manifest.Token, change func(*ledger.Move)) error {
	if err := r.saving.Acquire(ctx, 1); err != nil {
		return context.Cause(ctx)
	}
	defer r.saving.Release(1)
	ctx, _ = bucket.WithDoubt(ctx) // a conditional write that comes late does no harm
	return ledger.Update(ctx, r.state, func(l *ledger.Ledger) error {
		last := len(l.Moves) - 1
		if last < 0 || l.Moves[last].Holder != holder {
			return lease.ErrLapsed
		}
		change(&l.Moves[last])
		return nil
	})
}

// save records progress.
func (r *run) save(ctx context.Context, change func(*ledger.Move)) error {
	err := r.update(ctx, r.move.Holder, change)
	if err == nil {
		change(&r.move)
	}
	return err
}

func (r *run) renewal(holder manifest.Token) lease.Renew {
	return func(ctx context.Context) (expires time.Time, err error) {
		// The time is taken once it is this write's turn, which can take seconds where a key takes one write a second.
		err = r.update(ctx, holder, func(move *ledger.Move) {
			expires = r.clock.Earliest().Add(lease.Length)
			move.Expires = expires
		})
		return expires, err
	}
}

// release lets the next run start as soon as that is safe. If it fails, that run waits for the lease.
func (r *run) release(ctx context.Context) {
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	_ = r.update(ctx, r.move.Holder, func(move *ledger.Move) {
		var quiet time.Time
		if r.doubt.Load() {
			// Nothing was sent after the lease's end, whereas a wall clock that is set carries Latest far ahead.
			quiet = slices.MinFunc([]time.Time{r.clock.Latest(), move.Expires}, time.Time.Compare).Add(lease.Length)
		}
		move.Holder, move.Expires = 0, quiet
	})
}

// settle waits until no request that was left without an answer can arrive.
func (r *run) settle(ctx context.Context) error {
	if r.doubt.Load() && !sleep.For(ctx, lease.Length) {
		return context.Cause(ctx)
	}
	r.doubt.Store(false)
	return nil
}

// nextSecond waits for a time that parts the versions which the store has dated so far from those that it will.
func (r *run) nextSecond(ctx context.Context) (time.Time, error) {
	next := r.clock.Latest().Truncate(time.Second).Add(time.Second)
	if !sleep.For(ctx, next.Sub(r.clock.Earliest())) {
		return next, context.Cause(ctx)
	}
	return next, nil
}
