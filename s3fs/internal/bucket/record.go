package bucket

import (
	"context"
	"errors"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/record"
)

// Load reads a state object, and returns it with its ETag. The ETag is also set if it cannot be decoded.
func Load[T any](ctx context.Context, b *Bucket, key string) (*T, string, error) {
	raw, etag, err := b.Read(ctx, key, "")
	if err != nil {
		return nil, "", err
	}
	value, err := record.Decode[T](raw)
	if err != nil {
		return nil, etag, fmt.Errorf("%s: %w", key, err)
	}
	return value, etag, nil
}

// Save writes a state object, and returns its ETag.
func Save[T any](ctx context.Context, b *Bucket, key string, value *T, condition Condition) (string, error) {
	raw, err := record.Encode(value)
	if err != nil {
		return "", err
	}
	written, err := b.Put(ctx, key, Content{Body: raw, Attributes: Attributes{ContentType: "application/json"}}, condition)
	return written.ETag, err
}

// Lost reports whether Load failed because the state object is missing or damaged.
func Lost(err error) bool { return errors.Is(err, ErrNotFound) || errors.Is(err, record.ErrDamaged) }
