package journal

import (
	"context"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
)

const (
	// maxReads is how many reads of the head run at once; further callers share the next.
	maxReads = 8
	// maxReadWait keeps a silent store from making a queue of slow failures.
	maxReadWait = time.Second
)

// refresh returns a head that was current at some time during the call. It takes the
// first answer to any request that began after it did, which need not be its own.
func (j *Journal) refresh(ctx context.Context) (*snapshot, error) {
	j.mu.Lock()
	arrived := j.begun
	j.mu.Unlock()
	slot, overdue, failed := j.reading, time.After(maxReadWait), make(chan error, 1)
	for {
		j.mu.Lock()
		current, proven, proof := j.cached, j.proven > arrived, j.proof
		j.mu.Unlock()
		if proven {
			return current, nil
		}
		select {
		case <-proof:
		case slot <- struct{}{}:
			slot, overdue = nil, nil
			go func() {
				defer func() { <-j.reading }()
				j.read(ctx, arrived, failed)
			}()
		case <-overdue:
			slot = nil
			go j.read(ctx, arrived, failed)
		case err := <-failed:
			return nil, err
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (j *Journal) read(ctx context.Context, arrived uint64, failed chan<- error) {
	j.mu.Lock()
	if j.proven > arrived {
		j.mu.Unlock()
		return
	}
	j.begun++
	known, number := j.cached, j.begun
	j.mu.Unlock()

	ctx, cancel := lease.Detach(ctx) // cancelling a read that is no longer needed would cost its connection
	defer cancel()
	snap, err := j.fetch(ctx, known)
	if err != nil {
		failed <- err
		return
	}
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
	if j.cached = snap; snap != current && j.changed != nil {
		close(j.changed)
		j.changed = nil
	}
}

// Changed returns a channel that is closed once this instance has made or read another head.
func (j *Journal) Changed() <-chan struct{} {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.changed == nil {
		j.changed = make(chan struct{})
	}
	return j.changed
}
