package object

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// Look returns the object at a key, or nil if there is none. If the store refuses to
// describe it, as with SSE-C or a policy, the object comes from a listing and has no Attributes.
func (s *Store) Look(ctx context.Context, key string) (*bucket.Object, error) {
	found, err := s.Bucket.Head(ctx, bucket.Source{Key: key})
	switch {
	case err == nil:
		return &found, nil
	case errors.Is(err, bucket.ErrNotFound):
		return nil, nil
	case errors.Is(err, bucket.ErrRefused):
		return s.Listed(ctx, key, err)
	}
	return nil, err
}

// Listed is Look by way of a listing, after a failure to describe the object.
// A listing that may hide the key shows no absence, so then that failure stands.
func (s *Store) Listed(ctx context.Context, key string, failure error) (*bucket.Object, error) {
	// A key comes before all others that start with it.
	for listed, err := range s.Bucket.List(ctx, bucket.Query{Prefix: key, PageSize: 1}) {
		if err != nil {
			return nil, err
		}
		if listed.Key == key {
			return &listed.Object, nil
		}
		break
	}
	hidden, err := s.Bucket.HidesVersions(ctx, key[:strings.LastIndexByte(key, '/')+1])
	if hidden {
		return nil, failure
	}
	return nil, err
}

// Refusal words for the client why the store refuses for good to read or write one object.
// It returns nil for any other error, also for one that concerns the whole store.
func Refusal(err error) error {
	switch {
	case !errors.Is(err, bucket.ErrRefused), errors.Is(err, bucket.ErrCredentials), errors.Is(err, bucket.ErrNoBucket):
		return nil
	case errors.Is(err, bucket.ErrFull):
		return drive.ErrFull
	case errors.Is(err, bucket.ErrArchived):
		return drive.ErrArchived
	case errors.Is(err, bucket.ErrKey):
		return fmt.Errorf("%w: %w", drive.ErrInvalid, bucket.ErrKey)
	}
	return fmt.Errorf("%w (%s)", drive.ErrRefused, bucket.Code(err))
}

// Explain returns the Refusal for an error that met the object at path, and any other error as it is.
func Explain(path drive.Path, err error) error {
	if refusal := Refusal(err); refusal != nil {
		return fmt.Errorf("%q: %w", "/"+path, refusal)
	}
	return err
}
