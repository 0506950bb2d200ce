package object

import (
	"context"
	"errors"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// QuickCopy is the largest object whose copy a request waits for. A Replica of a larger one is made in parts.
const QuickCopy = 256 << 20

var errOriginalChanged = fmt.Errorf("%w: it has been changed while it was being copied", drive.ErrPrecondition)

// ReplicatesInParts reports whether a Replica of some size takes several requests.
func (s *Store) ReplicatesInParts(size int64) bool { return size > min(s.CopyLimit, QuickCopy) }

// Replica returns a draft that copies an object inside the store. Of a foreign one it keeps the attributes.
func (s *Store) Replica(ctx context.Context, original bucket.Source, foreign bool, key string, label Label) (*Draft, error) {
	draft := &Draft{store: s, key: key, Size: label.Size, original: &original}
	if foreign {
		found, err := s.Bucket.Head(ctx, original)
		if err != nil {
			return nil, s.blameOriginal(ctx, original, err)
		}
		draft.kept = found.Attributes
	}
	if s.ReplicatesInParts(label.Size) {
		var err error
		if draft, err = s.copyWithTags(ctx, original, label.Size, key, draft.Attributes(label)); err != nil {
			return nil, s.blameOriginal(ctx, original, err)
		}
	}
	draft.Label, draft.Sums = label, label.Sums
	return draft, nil
}

// blameOriginal tells a copy whose source has changed from one whose destination has, since the store answers both alike.
func (s *Store) blameOriginal(ctx context.Context, original bucket.Source, failure error) error {
	if !errors.Is(failure, bucket.ErrPrecondition) && !errors.Is(failure, bucket.ErrNotFound) {
		return failure
	}
	if found, err := s.Look(ctx, original.Key); err == nil && (found == nil || found.ETag != original.ETag) {
		return errOriginalChanged
	}
	return failure
}
