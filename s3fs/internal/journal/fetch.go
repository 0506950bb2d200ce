package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// restoredAfter is how much later than its own date a head's object must have been stored to count as a copy.
const restoredAfter = sendWithin + time.Minute

// fetch reads the head, unless it is still the known one.
func (j *Journal) fetch(ctx context.Context, known *snapshot) (*snapshot, error) {
	var knownETag string
	// A head that has been put back may be the very one that was cached before the home was closed.
	wasClosed := j.closed.Load()
	if known != nil && !wasClosed {
		knownETag = known.etag
	}
	raw, stored, err := j.config.Bucket.Fetch(ctx, j.headKey(), knownETag)
	switch {
	case errors.Is(err, bucket.ErrNotModified):
		return known, nil
	case errors.Is(err, bucket.ErrNotFound):
		return j.startOver(ctx, known, "")
	case err != nil:
		return nil, err
	}
	if newer := j.last(); newer != nil && newer.etag == stored.ETag && !wasClosed {
		return newer, nil // this instance's own commit, which needs no decoding
	}
	head, err := manifest.DecodeHead(raw, stored.Modified)
	if errors.Is(err, record.ErrDamaged) {
		j.config.Log.WarnContext(ctx, "rebuilding a damaged manifest from the bucket", "key", j.headKey(), "cause", err)
		return j.startOver(ctx, known, stored.ETag)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", j.headKey(), err)
	}
	if err := j.checkOpen(head); err != nil {
		return nil, err
	}

	state, adopted := j.stateOf(ctx, head), false
	if head.Bucket != j.config.Owner.Bucket() {
		if adopted, err = j.config.Owner.Vet(ctx, j.home, state, stored.Modified); err != nil {
			return nil, err
		}
	}
	copied := adopted || j.restored(head, stored.Modified, known)
	if copied || wasClosed {
		moves, err := ledger.Read(ctx, j.config.Bucket)
		if err != nil {
			return nil, err
		}
		state.Closed = cmp.Or(moves.Closure(j.home), state.Closed)
		if err := j.checkOpen(&state.Head); err != nil {
			return nil, err
		}
		j.closed.Store(false)
	}
	if copied {
		j.config.Log.WarnContext(ctx, "the manifest is a copy or a backup; comparing it with the bucket", "key", j.headKey())
		if err := j.repairing(ctx, state, (*manifest.State).Distrust); err != nil {
			return nil, err
		}
		return &snapshot{head: &state.Head, etag: stored.ETag, distrusted: true}, nil
	}
	return &snapshot{head: head, etag: stored.ETag}, nil
}

// startOver returns an empty head to take the place of the object with an ETag, or of none.
func (j *Journal) startOver(ctx context.Context, known *snapshot, etag string) (*snapshot, error) {
	moves, err := ledger.Read(ctx, j.config.Bucket)
	if err != nil {
		return nil, err
	}
	head := moves.NewHead(j.home)
	if err := j.checkOpen(head); err != nil {
		return nil, err
	}
	j.closed.Store(false)
	if known != nil && known.etag == "" && etag == "" && known.head.Root.ID == head.Root.ID {
		return known, nil
	}
	if _, err := j.config.Owner.Vet(ctx, j.home, j.stateOf(ctx, head), time.Time{}); err != nil {
		return nil, err
	}
	return &snapshot{head: head, etag: etag}, nil
}

// checkOpen keeps a closed head out of the cache, so that nothing is answered from it or committed on it.
func (j *Journal) checkOpen(head *manifest.Head) error {
	if j.config.OpensClosed || head.Closed == manifest.Open {
		return nil
	}
	j.closed.Store(true)
	return head.Closed.Err()
}

// restored recognises a head that has been put back: it is older than one that was seen
// before it was asked for, or its object is much younger than the date inside it.
func (j *Journal) restored(head *manifest.Head, stored time.Time, known *snapshot) bool {
	if known != nil && known.head.Life == head.Life && known.head.Commits.Count > head.Commits.Count {
		return true
	}
	// An object from the future means that a proxy dates the replies, by another clock than the store's.
	dated := !head.Written.IsZero() && !stored.After(j.config.Clock.Latest().Add(restoredAfter/2))
	return dated && stored.Sub(head.Written) > restoredAfter
}

// StoreDistrust commits the last head seen if this instance has found it to be a copy. Others may be unable to tell, and would resume its jobs.
func (j *Journal) StoreDistrust(ctx context.Context) error {
	if snap := j.last(); snap == nil || !snap.distrusted {
		return nil
	}
	return j.Commit(ctx, func(state *manifest.State) error {
		state.Touch()
		return nil
	})
}
