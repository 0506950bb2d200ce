package journal

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// sendWithin is how long after a head was dated a try of its write may still leave. A process that has
// slept for longer starts again, because its head would look restored, and its new pages may be collected.
const sendWithin = 30 * time.Second

var (
	// errNotStored means that a commit has certainly not landed, and may be made again on the current head.
	errNotStored = errors.New("the head has changed")
	errOverslept = errors.New("the commit has waited too long to be sent")
)

// store writes a state's new pages and then its head. With errNotStored it returns the current head, if it has read that.
func (j *Journal) store(ctx context.Context, base *snapshot, state *manifest.State, news bool) (*snapshot, error) {
	if state.Bucket != j.config.Owner.Bucket() {
		if err := j.config.Owner.Bind(ctx); err != nil {
			return nil, err
		}
		state.Bucket = j.config.Owner.Bucket()
	}
	var pages map[manifest.Token]*manifest.Page
	err := j.repairing(ctx, state, func(s *manifest.State) (err error) {
		pages, err = s.Fold(j.config.Shape)
		return err
	})
	started := j.config.Clock.Start()
	if err == nil {
		err = j.storePages(ctx, pages)
	}
	if err != nil {
		return nil, err
	}
	if started.AtMost() > Grace/2 {
		return nil, errNotStored
	}
	head := state.Head
	head.ReadLease = j.nextReadLease(news)
	return j.replace(ctx, base, &head)
}

// replace makes the conditional write, and finds out what became of one whose reply was lost.
func (j *Journal) replace(ctx context.Context, base *snapshot, head *manifest.Head) (*snapshot, error) {
	id, sent := manifest.NewToken(), j.config.Clock.Start()
	head.Commits, head.Written = head.Commits.With(id), j.config.Clock.Latest().Truncate(time.Second)
	j.mu.Lock()
	j.begun++
	number := j.begun
	j.proposed = id
	j.mu.Unlock()

	sending, doubt := bucket.WithDoubt(bucket.WithGuard(ctx, func() error {
		if sent.AtMost() > sendWithin {
			return errOverslept
		}
		return nil
	}))
	etag, err := bucket.Save(sending, j.config.Bucket, j.headKey(), head, bucket.Replacing(base.etag))
	lost := errors.Is(err, bucket.ErrPrecondition)
	switch {
	case err == nil:
		stored := &snapshot{head: head, etag: etag}
		j.confirm(number, base, stored)
		if own := head.ReadLease; own != nil && own.Holder == j.self {
			j.mu.Lock()
			j.readLease.granted, j.readLease.sent = stored, sent
			j.mu.Unlock()
		}
		return nil, nil
	case !doubt.Load() && (lost || errors.Is(err, errOverslept)):
		return nil, errNotStored
	case !doubt.Load():
		return nil, err
	}

	// A try whose reply was lost may have landed, and refused the next.
	current, readErr := j.refresh(ctx)
	if readErr == nil && (current.head.Life == base.head.Life || current.head.Life == head.Life) { // the commit itself may start a new life
		since, known := current.head.Commits.Since(base.head.Commits.Count)
		switch {
		case known && len(since) > 0 && since[0] == id:
			return nil, nil
		case known && len(since) > 0:
			return current, errNotStored
		}
	} else if readErr == nil && base.etag == "" && lost && current.head.Commits.Count == len(current.head.Commits.Last) {
		return current, errNotStored // another instance has made the first head
	}
	return nil, fmt.Errorf("the store left a commit in doubt: %v", err) //nolint:errorlint // its kind would claim that nothing has changed
}
