package object

import (
	"cmp"
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

const (
	copyPartSize   = 128 << 20
	parallelCopies = 16
)

// Copy copies an object of any size inside the store. Not every store honours the condition.
func (s *Store) Copy(ctx context.Context, source bucket.Source, size int64, key string, attributes bucket.Attributes, condition bucket.Condition) (bucket.Written, error) {
	if size <= s.CopyLimit {
		return s.Bucket.Copy(ctx, source, size, key, attributes, condition)
	}
	draft, err := s.copyWithTags(ctx, source, size, key, attributes)
	if err != nil {
		return bucket.Written{}, err
	}
	defer draft.Close(ctx)
	return draft.Land(ctx, attributes, condition)
}

// copyWithTags is copyParts that keeps the tags, as a single copy does by itself. A policy may hide them, which must not keep the file from moving.
func (s *Store) copyWithTags(ctx context.Context, source bucket.Source, size int64, key string, attributes bucket.Attributes) (_ *Draft, err error) {
	if attributes.Tags, err = s.Bucket.Tags(ctx, source); err != nil && !errors.Is(err, bucket.ErrRefused) {
		return nil, err
	}
	return s.copyParts(ctx, source, size, key, attributes)
}

// copyParts copies an object that is not empty into the parts of a draft.
func (s *Store) copyParts(ctx context.Context, source bucket.Source, size int64, key string, attributes bucket.Attributes) (*Draft, error) {
	draft, err := s.begin(ctx, key, attributes)
	if err != nil {
		return nil, err
	}
	partSize := max(min(copyPartSize, s.CopyLimit), min(bucket.MinPartSize, s.Part), (size+bucket.MaxParts-1)/bucket.MaxParts)
	draft.Size, draft.parts = size, make([]string, (size+partSize-1)/partSize)
	copying, copyCtx := errgroup.WithContext(ctx)
	copying.SetLimit(parallelCopies)
	for i := range draft.parts {
		copying.Go(func() (err error) {
			offset := int64(i) * partSize
			span := drive.Span{Offset: offset, Length: min(partSize, size-offset)}
			draft.parts[i], err = s.Bucket.CopyPart(copyCtx, *draft.upload, i, source, span)
			return err
		})
	}
	if err := copying.Wait(); err != nil {
		draft.Close(ctx)
		return nil, err
	}
	return draft, nil
}

// Duplicate returns a draft with the content of an object, whose checksums the label knows as far as anybody does.
func (s *Store) Duplicate(ctx context.Context, source bucket.Source, size int64, key string, label Label) (draft *Draft, err error) {
	attributes := label.Attributes(key, nil)
	if size > s.PutLimit {
		if draft, err = s.copyParts(ctx, source, size, key, attributes); err == nil {
			draft.Label, draft.Sums = label, label.Sums
		}
		return draft, err
	}
	stream, err := cmp.Or(source.In, s.Bucket).Get(ctx, source, drive.Span{})
	if err != nil {
		return nil, err
	}
	defer func() { _ = stream.Close() }()
	if draft, err = s.Read(ctx, key, stream, size, attributes); err == nil {
		draft.Label = label
	}
	return draft, err
}
