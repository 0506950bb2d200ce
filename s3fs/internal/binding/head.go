package binding

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Vet judges a head that does not name this bucket: a new one, one of format 1, or another
// bucket's. Stored is when the head's object was written, and zero if there is none.
// It reports whether the head came with adopted state, and so must not be believed.
func (b *Binding) Vet(ctx context.Context, home keys.Home, state *manifest.State, stored time.Time) (adopted bool, err error) {
	if stored.IsZero() {
		return false, b.Verify(ctx)
	}
	inState, _, err := b.load(ctx)
	switch {
	case err != nil:
		return false, err
	case inState != nil && inState.Adopted:
		return true, nil
	case state.Bucket != "":
		return false, b.mismatch(fmt.Sprintf("describes the bucket %q", state.Bucket))
	case inState != nil || b.files.Name() == b.state.Name():
		return false, nil
	}
	return false, b.recognise(ctx, home, state, stored)
}

// disownHeads takes the bucket's name out of the heads that have it, so that Vet is asked about those too.
func (b *Binding) disownHeads(ctx context.Context) error {
	for home, err := range b.state.List(ctx, bucket.Query{Prefix: keys.Homes, Shallow: true}) {
		if err != nil {
			return err
		}
		key := home.Key + keys.Head
		head, etag, err := bucket.Load[manifest.Head](ctx, b.state, key)
		if err == nil && head.Bucket == b.files.Name() {
			head.Bucket = ""
			_, err = bucket.Save(ctx, b.state, key, head, bucket.Replacing(etag))
		}
		if errors.Is(err, bucket.ErrPrecondition) {
			return errors.New("a gateway is still writing to this state: stop them all, and adopt it again")
		}
		if err != nil && !bucket.Lost(err) {
			return err
		}
	}
	return nil
}

// sampleSize is how many of a head's files are looked for before it is bound to a bucket.
const sampleSize = 16

var errSampled = errors.New("enough files are sampled")

// recognise is for state of format 1, which names no bucket. It is this bucket's if one of its
// first files is here, and was here when the head was written: a backup's objects are younger.
func (b *Binding) recognise(ctx context.Context, home keys.Home, state *manifest.State, stored time.Time) error {
	sampled, recognised := 0, false
	err := state.Walk(drive.Root, state.Root, func(path drive.Path, entry *manifest.Entry) error {
		if entry.IsFolder() || state.Working(path) {
			return nil
		}
		found, err := b.files.Head(ctx, bucket.Source{Key: home.File(path)})
		if err != nil && !errors.Is(err, bucket.ErrNotFound) && !errors.Is(err, bucket.ErrRefused) {
			return err
		}
		recognised = err == nil && found.ETag == entry.Object.ETag && found.Modified.Before(stored.Add(time.Minute))
		if sampled++; recognised || sampled == sampleSize {
			return errSampled
		}
		return nil
	})
	if _, damaged := errors.AsType[*manifest.DamagedError](err); err != nil && !damaged && !errors.Is(err, errSampled) {
		return err
	}
	if sampled > 0 && !recognised {
		return b.mismatch("lists the files of some other bucket")
	}
	return nil
}
