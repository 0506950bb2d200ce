// Package history brings back what was deleted or overwritten, from the bucket's own versioning.
//
// Versions alone cannot tell a deletion from a move, or say which files were deleted
// together. So where versioning is on, this package keeps records on the home's shelf:
//
//	history/trash/ID     one deletion, with every file and folder that it took
//	history/trash-index  a summary of those records, which only saves requests
//	history/moves/HASH   where the things that were moved to one path came from
//	history/saves/HASH   the files that an editor set aside at one path, to save new content there
//	history/names/ID     the numbers that the revisions of one file have been given
//
// No record holds content. If they are lost, undo by path still reaches every version.
package history

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

const (
	shelfFolder = "history/"
	trashFolder = shelfFolder + "trash/"
	trashIndex  = shelfFolder + "trash-index"
	movesFolder = shelfFolder + "moves/"
	savesFolder = shelfFolder + "saves/"
	namesFolder = shelfFolder + "names/"

	// parallel bounds the requests that one call has in flight.
	parallel = 16
	// maxSwaps is how often a change to a record is tried while other writers come first.
	maxSwaps = 8
	// lookTimeout bounds the wait for a folder to be indexed, where there is an answer without it.
	lookTimeout = 4 * time.Second
)

// Home is what this package needs of a home.
type Home interface {
	Stat(ctx context.Context, path drive.Path) (drive.Info, error)
	Tree(ctx context.Context, path drive.Path) (drive.Tree, error)
	Mkdir(ctx context.Context, path drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error)
	Patch(ctx context.Context, path drive.Path, patch drive.Patch, conditions drive.Conditions) (drive.Info, error)
	Admit(ctx context.Context, path drive.Path, write drive.Write) (home.Admission, error)
	Publish(ctx context.Context, path drive.Path, draft *object.Draft, write drive.Write) (drive.Result, error)
	Room(ctx context.Context, size int64) error
	AwaitJobs(ctx context.Context, path drive.Path) error
	Notice(ctx context.Context, keys []string) error
	CheckOpen(ctx context.Context) error
	Key(path drive.Path) string
	Objects() *object.Store
	Now() time.Time
}

// History implements drive.History for one home.
type History struct {
	home        Home
	data, state *bucket.Bucket
	shelf       drive.Shelf
	versioning  *Versioning
}

// New makes no request.
func New(h Home, state *bucket.Bucket, shelf drive.Shelf, versioning *Versioning) *History {
	return &History{home: h, data: h.Objects().Bucket, state: state, shelf: shelf, versioning: versioning}
}

// RecordDeparture is the home's drive.Witness.
func (h *History) RecordDeparture(ctx context.Context, departure drive.Departure) (err error) {
	switch {
	case h.versioning.recent(ctx, h.data, h.home.Now()) == off:
		return nil
	case departure.Stayed != nil:
		err = h.retract(ctx, departure)
	case departure.To == drive.Root:
		if err = h.recordDeletion(ctx, departure); err == nil {
			err = h.recordSave(ctx, departure)
		}
	default:
		err = h.recordMove(ctx, departure.Info.Path, departure.To, arrivalOf(departure))
	}
	if unwritable(err) {
		return nil // deleting is how a full bucket gets room again
	}
	return err
}

// refused reports whether the store would refuse the same request again.
func refused(err error) bool {
	return errors.Is(err, bucket.ErrRefused) || errors.Is(err, drive.ErrRefused) || errors.Is(err, drive.ErrFull)
}

// unwritable reports that a record cannot be written, however often that is tried. A newer release's must be left alone.
func unwritable(err error) bool { return refused(err) || errors.Is(err, record.ErrNewer) }

// errChanged is the refusal to act on a path that no longer has what was found there.
func errChanged(path drive.Path) error {
	return fmt.Errorf("%w: %q has just been changed, moved or replaced, and is left as it is", drive.ErrPrecondition, "/"+path)
}

// softDeadline is when to stop starting work, so as to answer before the context ends.
func softDeadline(ctx context.Context) time.Time { return lease.SoftDeadline(ctx, 365*24*time.Hour) }

// hashed turns any text into a short name for a record.
func hashed(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:10])
}

func load[T any](ctx context.Context, shelf drive.Shelf, name string) (value *T, revision string, err error) {
	raw, revision, err := shelf.Get(ctx, name)
	if err != nil {
		return nil, "", err
	}
	value, err = record.Decode[T](raw)
	return value, revision, err
}

// loadOrEmpty is load for a record that can start again from nothing.
func loadOrEmpty[T any](ctx context.Context, shelf drive.Shelf, name string) (value *T, revision string, err error) {
	value, revision, err = load[T](ctx, shelf, name)
	if errors.Is(err, drive.ErrNotFound) || errors.Is(err, record.ErrDamaged) {
		return new(T), revision, nil
	}
	return value, revision, err
}

func swap[T any](ctx context.Context, shelf drive.Shelf, name string, value *T, revision string) (newRevision string, err error) {
	raw, err := record.Encode(value)
	if err != nil {
		return "", err
	}
	return shelf.Swap(ctx, name, raw, revision)
}

// update changes a record that can start again from nothing. Change reports whether there is anything to write.
func update[T any](ctx context.Context, shelf drive.Shelf, name string, change func(*T) bool) error {
	for range maxSwaps {
		value, revision, err := loadOrEmpty[T](ctx, shelf, name)
		if err != nil || !change(value) {
			return err
		}
		if _, err := swap(ctx, shelf, name, value, revision); !errors.Is(err, drive.ErrPrecondition) {
			return err
		}
	}
	return fmt.Errorf("%w: others keep changing the same history; try again", drive.ErrBusy)
}
