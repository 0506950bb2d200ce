package lease

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

const (
	// Length is how long a lease lasts without being renewed.
	Length = 10 * time.Second
	// Margin is the end of a lease in which its holder sends nothing, so that what it has sent arrives in time.
	Margin = 3 * time.Second
	// RenewEvery leaves room for a few renewals to fail.
	RenewEvery = 2 * time.Second

	retryRenewal = 500 * time.Millisecond
)

// ErrLapsed ends the work of a holder whose lease has run out or has been taken over.
var ErrLapsed = errors.New("the lease on the write ran out")

// Usable reports whether the holder of a lease that expires at a time may still send requests.
func (c *Clock) Usable(expires time.Time) bool { return c.Latest().Before(expires.Add(-Margin)) }

// left is how long the holder of a lease may go on sending requests.
func (c *Clock) left(expires time.Time) time.Duration { return expires.Add(-Margin).Sub(c.Latest()) }

// Follow is Keep for a lease that something else renews, and whose expiry a function gives.
func (c *Clock) Follow(ctx context.Context, expires func() time.Time) (_ context.Context, check func() error, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	cutOff := time.AfterFunc(c.left(expires()), func() {
		for left := c.left(expires()); left > 0 && sleep.For(ctx, left); {
			left = c.left(expires())
		}
		cancel(ErrLapsed)
	})
	check = func() error {
		if !c.Usable(expires()) {
			return ErrLapsed
		}
		return nil
	}
	return bucket.WithGuard(ctx, check), check, func() {
		cutOff.Stop()
		cancel(nil)
	}
}

// Renew stores a later expiry and returns it. It fails with ErrLapsed if the lease is another's by now.
type Renew func(ctx context.Context) (expires time.Time, err error)

// Lease is this instance's right to write, for as long as it is renewed.
type Lease struct {
	clock  *Clock
	cancel context.CancelCauseFunc

	mu      sync.Mutex
	expires time.Time // zero once it has lapsed
	cutOff  *time.Timer
}

// Keep renews a lease in the background until Stop. Every try of every write that is made
// with the returned context checks the lease first, and the context ends when the lease does.
func (c *Clock) Keep(ctx context.Context, expires time.Time, renew Renew) (context.Context, *Lease) {
	l := &Lease{clock: c, expires: expires}
	// A slow commit may have left too little of the lease to last until the first renewal.
	if left := l.remaining(); left > 0 && left < 2*RenewEvery {
		if renewed, err := renew(ctx); err == nil && l.Check() == nil {
			l.expires = renewed
		}
	}
	ctx, l.cancel = context.WithCancelCause(ctx)
	l.cutOff = time.AfterFunc(l.remaining(), func() { l.cancel(ErrLapsed) })
	go l.keepRenewing(ctx, renew)
	return bucket.WithGuard(ctx, l.Check), l
}

// Check returns ErrLapsed unless a request may be sent now.
func (l *Lease) Check() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.clock.Usable(l.expires) {
		l.expires = time.Time{}
		return ErrLapsed
	}
	return nil
}

// Stop ends the renewals. The stored expiry stays as it is.
func (l *Lease) Stop() {
	l.cancel(nil)
	l.cutOff.Stop()
}

func (l *Lease) remaining() time.Duration { return l.clock.left(l.expires) }

// keepRenewing ends at the latest when the cut-off cancels the context.
func (l *Lease) keepRenewing(ctx context.Context, renew Renew) {
	for pause := RenewEvery; sleep.For(ctx, pause); {
		err := l.Check()
		if err == nil {
			var expires time.Time
			if expires, err = renew(ctx); err == nil {
				err = l.extend(expires)
			}
		}
		switch {
		case err == nil:
			pause = RenewEvery
		case errors.Is(err, ErrLapsed):
			l.cancel(ErrLapsed)
		default:
			pause = retryRenewal
		}
	}
}

func (l *Lease) extend(expires time.Time) error {
	if err := l.Check(); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cutOff.Stop() {
		l.expires = expires
		l.cutOff.Reset(l.remaining())
	}
	return nil
}
