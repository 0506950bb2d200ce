package journal

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Grace is how long a page stays after it was first seen unused: longer than any
// request that still reads an old head, and any commit that has yet to name it.
const Grace = 20 * time.Minute

// condemned is the state object that lists the pages seen unused at one time.
type condemned struct {
	At    time.Time        `json:"at"`
	Pages []manifest.Token `json:"pages"`
}

// Collect deletes the pages that were unused a Grace ago and still are, and notes those unused now.
func (j *Journal) Collect(ctx context.Context) (deleted int, err error) {
	key := j.prefix + "condemned"
	earlier, _, err := bucket.Load[condemned](ctx, j.config.Bucket, key)
	if bucket.Lost(err) {
		earlier, err = new(condemned), nil
	}
	if err != nil || len(earlier.Pages) > 0 && j.config.Clock.Earliest().Sub(earlier.At) < Grace {
		return 0, err
	}
	unused, err := j.unusedPages(ctx)
	if err != nil {
		return 0, err
	}
	var due []bucket.Source
	for _, name := range earlier.Pages {
		if unused[name] {
			due = append(due, bucket.Source{Key: j.pageKey(name)})
			delete(unused, name)
		}
	}
	if err := j.config.Bucket.Delete(ctx, due...); err != nil || len(unused)+len(earlier.Pages) == 0 {
		return 0, err
	}
	_, err = bucket.Save(ctx, j.config.Bucket, key, &condemned{At: j.config.Clock.Earliest(), Pages: slices.Sorted(maps.Keys(unused))}, bucket.Condition{})
	return len(due), err
}

func (j *Journal) unusedPages(ctx context.Context) (map[manifest.Token]bool, error) {
	unused := make(map[manifest.Token]bool)
	for listed, err := range j.config.Bucket.List(ctx, bucket.Query{Prefix: j.pagePrefix()}) {
		if err != nil {
			return nil, err
		}
		var name manifest.Token
		if name.UnmarshalText([]byte(strings.TrimPrefix(listed.Key, j.pagePrefix()))) == nil {
			unused[name] = true
		}
	}
	snap, err := j.refresh(ctx)
	if err != nil {
		return nil, err
	}
	return unused, j.stateOf(ctx, snap.head).Pages(func(name manifest.Token) { delete(unused, name) })
}
