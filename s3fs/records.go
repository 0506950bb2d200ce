package s3fs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/binding"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
)

// Records is for package gateway, which keeps its accounts there.
func (s *Store) Records() drive.Records { return s.records(drive.StateFolder + "/records/") }

func (s *Store) shelf(h *home.Home) drive.Shelf { return s.records(h.StatePrefix() + "shelf/") }

func (s *Store) records(prefix string) records {
	return records{state: s.state(), binding: s.binding, clock: s.homeConfig.Journal.Clock, prefix: prefix}
}

// records are the state objects under one prefix.
type records struct {
	state   *bucket.Bucket
	binding *binding.Binding
	clock   *lease.Clock
	prefix  string
}

func (r records) Now() time.Time { return r.clock.Now() }

func (r records) Get(ctx context.Context, name string) ([]byte, string, error) {
	data, etag, err := r.state.Read(ctx, r.prefix+name, "")
	if errors.Is(err, bucket.ErrNotFound) {
		err = drive.ErrNotFound
	}
	return data, etag, err
}

func (r records) Swap(ctx context.Context, name string, data []byte, revision string) (string, error) {
	// Accounts are state too, so the files' bucket must say where they are.
	if err := r.binding.Bind(ctx); err != nil {
		return "", err
	}
	written, err := r.state.Put(ctx, r.prefix+name, bucket.Content{Body: data}, bucket.Replacing(revision))
	if errors.Is(err, bucket.ErrDenied) {
		return "", fmt.Errorf("%w to write bucketdav's state (%s)", drive.ErrRefused, bucket.Code(err))
	}
	if !errors.Is(err, bucket.ErrPrecondition) {
		return written.ETag, err
	}
	// A try whose reply was lost refuses the next.
	if stored, etag, err := r.Get(ctx, name); err == nil && string(stored) == string(data) {
		return etag, nil
	}
	return "", drive.ErrPrecondition
}

func (r records) Put(ctx context.Context, name string, data []byte) error {
	_, err := r.state.Put(ctx, r.prefix+name, bucket.Content{Body: data}, bucket.Condition{})
	return err
}

func (r records) List(ctx context.Context, folder string) ([]drive.RecordInfo, error) {
	listing, err := r.state.ListAll(ctx, bucket.Query{Prefix: r.prefix + folder})
	found := make([]drive.RecordInfo, len(listing))
	for i, listed := range listing {
		found[i] = drive.RecordInfo{Name: strings.TrimPrefix(listed.Key, r.prefix), Revision: listed.ETag, Size: listed.Size, Stored: listed.Modified}
	}
	slices.SortFunc(found, func(a, b drive.RecordInfo) int { return strings.Compare(a.Name, b.Name) })
	return found, err
}

func (r records) Delete(ctx context.Context, names ...string) error {
	objects := make([]bucket.Source, len(names))
	for i, name := range names {
		objects[i].Key = r.prefix + name
	}
	return r.state.Delete(ctx, objects...)
}
