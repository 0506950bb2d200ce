package drive

import (
	"context"
	"time"
)

// Records are named objects in the state bucket, for what is kept beside the files.
// Names are slash-separated ASCII chosen by the program. Wrap structured content
// with package record, which adds the format version.
type Records interface {
	// Get returns ErrNotFound for a missing record.
	Get(ctx context.Context, name string) (data []byte, revision string, err error)
	// Swap replaces the given revision, or creates the record if that is empty.
	// It fails with ErrPrecondition if another writer came first.
	Swap(ctx context.Context, name string, data []byte, revision string) (newRevision string, err error)
	// Now returns the store's time, as its replies have shown it, and makes no request.
	Now() time.Time
}

// Shelf is one home's Records. A feature keeps its own under one folder of names.
// On the shelf that a Drive gives out, Swap decides a change, and so calls Authorize.
type Shelf interface {
	Records
	// Put writes a record, whatever is there.
	Put(ctx context.Context, name string, data []byte) error
	// List returns, by name, the records beneath a folder, which ends in a slash.
	List(ctx context.Context, folder string) ([]RecordInfo, error)
	// Delete removes records. A missing one is no error.
	Delete(ctx context.Context, names ...string) error
}

// RecordInfo describes a record in a listing.
type RecordInfo struct {
	Name     string
	Revision string // as Get returns it
	Size     int64
	Stored   time.Time // by the store's clock
}
