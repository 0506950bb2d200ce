// Package history brings back what was deleted or overwritten, from the bucket's own versioning.
package history

import (
	"context"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// Home is what this package needs of a home.
type Home interface {
	Stat(ctx context.Context, path drive.Path) (drive.Info, error)
	Mkdir(ctx context.Context, path drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error)
	Admit(ctx context.Context, path drive.Path, write drive.Write) (home.Admission, error)
	Publish(ctx context.Context, path drive.Path, draft *object.Draft, write drive.Write) (drive.Result, error)
	AwaitJobs(ctx context.Context, path drive.Path) error
	Key(path drive.Path) string
	Objects() *object.Store
	Now() time.Time
}

// History implements drive.History for one home.
type History struct {
	home       Home
	data       *bucket.Bucket
	shelf      drive.Shelf
	versioning *Versioning
}

// Versioning is shared by the homes of one bucket.
type Versioning struct{}

// New makes no request.
func New(h Home, shelf drive.Shelf, versioning *Versioning) *History {
	return &History{home: h, data: h.Objects().Bucket, shelf: shelf, versioning: versioning}
}

// RecordDeparture is the home's drive.Witness.
func (h *History) RecordDeparture(context.Context, drive.Departure) error { return nil }

// ExpireHistory removes the records that are of no more use.
func (h *History) ExpireHistory(context.Context) error { return nil }

func (h *History) requireVersioning(ctx context.Context) error {
	versioned, err := h.data.Versioned(ctx)
	if err != nil || versioned {
		return err
	}
	return fmt.Errorf("%w, so nothing can be undone. To keep them from now on: aws s3api put-bucket-versioning "+
		"--bucket %s --versioning-configuration Status=Enabled (on MinIO: mc version enable)", drive.ErrNoHistory, h.data.Name())
}
