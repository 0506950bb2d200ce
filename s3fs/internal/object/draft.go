package object

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Limits are the sizes in which work on objects is done.
type Limits struct {
	// PutLimit and CopyLimit are the largest objects that one request uploads, and copies. Larger ones take a multipart upload.
	PutLimit, CopyLimit int64
	// Part is the usual part of such an upload.
	Part int64
	// Batch is how many objects a job or the reconciler works on between two commits.
	Batch int
}

// DefaultLimits are lowered only by tests.
var DefaultLimits = Limits{PutLimit: PartSize, CopyLimit: bucket.MaxCopySize, Part: PartSize, Batch: bucket.MaxBatchSize}

// Store makes objects in one bucket.
type Store struct {
	Bucket *bucket.Bucket
	Memory *Memory
	// Notes and NotePrefix say where multipart uploads are noted.
	Notes      *bucket.Bucket
	NotePrefix string
	Limits
	Log *slog.Logger
}

// Draft is content that is ready to become an object, and that no reader can see yet.
type Draft struct {
	Size int64
	Sums checksum.Sums
	// Label is the metadata that a multipart upload was begun with. Of a draft in
	// memory, which takes its metadata when it lands, only the ETag counts.
	Label Label

	store  *Store
	key    string
	body   []byte
	upload *bucket.Multipart
	parts  []string
	// original, if set, is copied inside the store when the draft lands. Kept has its attributes, if they are another tool's.
	original *bucket.Source
	kept     *bucket.Attributes
	landed   bool
	close    func(ctx context.Context)
}

// Empty returns a draft of no bytes.
func (s *Store) Empty(key string) *Draft { return &Draft{store: s, key: key} }

// Adopt returns a draft of a multipart upload that its caller goes on owning.
func (s *Store) Adopt(upload bucket.Multipart, parts []string) *Draft {
	return &Draft{store: s, key: upload.Key, upload: &upload, parts: parts}
}

// Aim gives another key and label to a draft that is not Labelled.
func (d *Draft) Aim(key string, label Label) { d.key, d.Label = key, label }

// Labelled reports whether the draft's metadata is already fixed.
func (d *Draft) Labelled() bool { return d.upload != nil }

// Attributes returns those that the draft's object has with a label.
func (d *Draft) Attributes(label Label) bucket.Attributes { return label.Attributes(d.key, d.kept) }

// Land makes the draft the object at its key. The attributes count only if it is not Labelled.
func (d *Draft) Land(ctx context.Context, attributes bucket.Attributes, condition bucket.Condition) (written bucket.Written, err error) {
	switch {
	case d.upload != nil:
		written, err = d.store.Bucket.Complete(ctx, *d.upload, d.parts, condition)
	case d.original != nil:
		written, err = d.store.Bucket.Copy(ctx, *d.original, d.Size, d.key, attributes, condition)
		err = d.store.blameOriginal(ctx, *d.original, err)
	default:
		written, err = d.store.Bucket.Put(ctx, d.key, bucket.Content{Body: d.body, MD5: d.Sums.MD5, Attributes: attributes}, condition)
	}
	d.landed = err == nil
	return written, err
}

// Create lands the draft under a label if its key is free. It recognises its own object after a lost reply.
func (d *Draft) Create(ctx context.Context, label Label) (bucket.Written, error) {
	written, err := d.Land(ctx, d.Attributes(label), bucket.Condition{Absent: true})
	if errors.Is(err, bucket.ErrPrecondition) {
		if found, _ := d.store.Look(ctx, d.key); found != nil && VersionOf(*found) == label.ETag {
			return bucket.Written{ETag: found.ETag, By: found.Modified}, nil
		}
	}
	return written, err
}

// Close frees the draft's memory or, unless it has landed, its parts.
func (d *Draft) Close(ctx context.Context) {
	if d.close != nil {
		d.close(ctx)
		d.close = nil
	}
}

// note is the state object that names a multipart upload in progress.
type note struct {
	Bucket string           `json:"bucket"`
	Upload bucket.Multipart `json:"upload"`
}

// noteEvery is how often a running upload renews its note.
const noteEvery = 10 * time.Minute

// begin starts a multipart upload that Close, or else a later Sweep, cleans up.
func (s *Store) begin(ctx context.Context, key string, attributes bucket.Attributes) (*Draft, error) {
	upload, err := s.Bucket.Begin(ctx, key, attributes)
	if err != nil {
		return nil, err
	}
	ctx = bucket.WithGuard(ctx, nil) // the note is no part of the write
	noteKey := s.NotePrefix + manifest.NewToken().String()
	closing, noted := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(noted)
		for {
			if _, err := bucket.Save(context.WithoutCancel(ctx), s.Notes, noteKey, &note{s.Bucket.Name(), upload}, bucket.Condition{}); err != nil {
				s.Log.WarnContext(ctx, "could not note a multipart upload", "cause", err)
			}
			select {
			case <-closing:
				return
			case <-time.After(noteEvery):
			}
		}
	}()
	draft := s.Adopt(upload, nil)
	draft.close = func(ctx context.Context) {
		close(closing)
		<-noted
		ctx, cancel := context.WithTimeout(bucket.WithGuard(context.WithoutCancel(ctx), nil), 3*time.Second)
		defer cancel()
		var err error
		if !draft.landed {
			err = s.Bucket.Abort(ctx, upload)
		}
		if err == nil {
			err = s.Notes.Delete(ctx, bucket.Source{Key: noteKey})
		}
		if err != nil {
			s.Log.WarnContext(ctx, "left a multipart upload for maintenance to remove", "cause", err)
		}
	}
	return draft, nil
}

// Sweep aborts the multipart uploads whose notes were last renewed before a time.
func (s *Store) Sweep(ctx context.Context, before time.Time) (aborted int, err error) {
	for listed, err := range s.Notes.List(ctx, bucket.Query{Prefix: s.NotePrefix}) {
		if err != nil {
			return aborted, err
		}
		if !listed.Modified.Add(noteEvery).Before(before) {
			continue
		}
		dead, _, err := bucket.Load[note](ctx, s.Notes, listed.Key)
		// State that was adopted by another bucket still has notes of uploads in the first.
		if err == nil && (dead.Bucket == s.Bucket.Name() || dead.Bucket == s.Notes.Name()) {
			err = s.Bucket.Sibling(dead.Bucket).Abort(ctx, dead.Upload)
		}
		if err == nil || bucket.Lost(err) {
			err = s.Notes.Delete(ctx, bucket.Source{Key: listed.Key})
		}
		if err != nil {
			return aborted, err
		}
		aborted++
	}
	return aborted, nil
}
