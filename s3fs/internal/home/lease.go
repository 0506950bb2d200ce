package home

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

var errLeaseLost = errors.New("the lease on the write ran out")

// lease renews a job while its holder works, and ends the work's context well before
// the job expires. The margin is for clocks that differ and requests that travel.
type lease struct {
	*Home
	job    manifest.Job
	cancel context.CancelCauseFunc

	mu      sync.Mutex
	expires time.Time
	renewal *time.Timer
	cutOff  *time.Timer
}

func (h *Home) hold(ctx context.Context, job manifest.Job) (context.Context, *lease) {
	l := &lease{Home: h, job: job}
	ctx, l.cancel = context.WithCancelCause(ctx)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cutOff = time.AfterFunc(h.Lease, func() { l.cancel(errLeaseLost) })
	l.renewal = time.AfterFunc(h.Lease, func() { l.renew(ctx) })
	l.extend(job.Expires)
	return ctx, l
}

func (l *lease) margin() time.Duration { return l.Lease * 3 / 10 }

func (l *lease) extend(expires time.Time) {
	l.expires = expires
	left := expires.Sub(l.Now()) - l.margin()
	if left <= 0 {
		l.cancel(errLeaseLost)
	}
	l.cutOff.Reset(left)
	l.renewal.Reset(left / 3)
}

func (l *lease) renew(ctx context.Context) {
	var expires time.Time
	err := l.journal.Commit(ctx, func(state *manifest.State) error {
		job, err := l.own(state)
		if err != nil || ctx.Err() != nil {
			return errLeaseLost
		}
		expires = state.Now.Add(l.Lease)
		job.Expires = expires
		state.Record(job)
		return nil
	})
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case ctx.Err() != nil:
	case err == nil:
		l.extend(expires)
	case !errors.Is(err, errLeaseLost):
		l.renewal.Reset(l.Lease / 20)
	}
}

// own returns the job as a state has it, if it is still this holder's.
func (l *lease) own(state *manifest.State) (manifest.Job, error) {
	job, open := state.Job(l.job.ID)
	if !open || job.Holder != l.job.Holder || job.Kind != l.job.Kind {
		return job, errLeaseLost
	}
	return job, nil
}

// valid checks by the wall clock, which, unlike timers, went on while the process was frozen.
func (l *lease) valid() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.Now().Before(l.expires.Add(-l.margin()))
}

func (l *lease) stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.cancel(nil)
	l.cutOff.Stop()
	l.renewal.Stop()
}
