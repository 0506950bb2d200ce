package journal

import (
	"cmp"
	"context"
	"os"
	"strconv"
	"time"

	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
)

const (
	// Up to fewReaders callers at once each get a read of the head without delay.
	fewReaders = 4
	// maxReadGap keeps a slow answer from delaying the reads after it.
	maxReadGap = 50 * time.Millisecond
)

var readsPerTrip = func() time.Duration { n, _ := strconv.Atoi(os.Getenv("RPT")); return time.Duration(cmp.Or(n, 4)) }()

// reads spaces out the reads of the head, so that a crowd of callers shares them.
type reads struct {
	callers int
	// next is the read that has yet to begin, if one is wanted.
	next *headRead
	// began runs from the last read's start, and took is how long the last one that succeeded has taken.
	began localtime.Stopwatch
	took  time.Duration
}

// headRead is one request for the head, for all who arrive before it begins.
type headRead struct {
	failed chan struct{}
	err    error
}

// pause returns how long the next read must wait.
func (r *reads) pause() time.Duration {
	if r.callers <= fewReaders {
		return 0
	}
	return min(r.took/readsPerTrip, maxReadGap) - r.began.AtLeast()
}

// refresh returns a head that was current at some time during the call. It takes the
// first answer to any request that began after it did, which need not be its own.
func (j *Journal) refresh(ctx context.Context) (*snapshot, error) {
	j.mu.Lock()
	if j.reads.callers++; j.reads.next == nil {
		j.reads.next = &headRead{failed: make(chan struct{})}
		go j.read(ctx, j.reads.next, j.reads.pause())
	}
	arrived, own := j.begun, j.reads.next
	j.mu.Unlock()
	defer func() {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.reads.callers--
	}()
	for {
		j.mu.Lock()
		current, proven, proof := j.cached, j.proven > arrived, j.proof
		j.mu.Unlock()
		if proven {
			return current, nil
		}
		select {
		case <-proof:
		case <-own.failed:
			return nil, own.err
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (j *Journal) read(ctx context.Context, r *headRead, pause time.Duration) {
	ctx, cancel := lease.Detach(ctx) // it is for others too, and cancelling it would cost its connection
	defer cancel()
	if pause > 0 {
		sleep.For(ctx, pause)
	}
	began := j.config.Clock.Start()
	j.mu.Lock()
	j.begun++
	j.reads.next, j.reads.began = nil, began
	known, number := j.cached, j.begun
	j.mu.Unlock()

	snap, err := j.fetch(ctx, known)
	if err != nil {
		r.err = err
		close(r.failed)
		return
	}
	j.mu.Lock()
	j.reads.took = began.AtLeast()
	j.mu.Unlock()
	j.confirm(number, known, snap)
}

// confirm takes the answer to a numbered request, which was made from the base.
func (j *Journal) confirm(number uint64, base, snap *snapshot) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.confirmedAt = j.config.Clock.Start()
	if j.install(base, snap); number > j.proven {
		close(j.proof)
		j.proven, j.proof = number, make(chan struct{})
	}
}

// install caches snap, which followed base, unless a later head has overtaken it.
func (j *Journal) install(base, snap *snapshot) {
	current := j.cached
	if current != base && (snap == base || current.etag == snap.etag ||
		current.head.Life == snap.head.Life && current.head.Commits.Count >= snap.head.Commits.Count) {
		return
	}
	if last := snap.head.Commits.Last; current != nil && snap != current && len(last) > 0 && last[len(last)-1] != j.proposed {
		j.foreignAt = j.config.Clock.Start()
	}
	j.cached = snap
}
