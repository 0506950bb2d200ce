// Package drive is the contract between the gateway, which knows no S3, and
// s3fs, which knows no HTTP.
//
// Every method sees all that any instance acknowledged before the call began.
// A nil error means that a write is durable. An error of one of this package's
// kinds, or a *checksum.MismatchError, means that it changed nothing. Any other
// error is the store's: the write may or may not have happened, and a read says
// nothing about what exists. Methods retry passing faults themselves.
package drive

import (
	"context"
	"io"
	"time"
)

// Storage is a bucket: the homes in it and the records beside them.
type Storage interface {
	// Drive returns a cheap handle on the home at a key prefix, which is empty
	// or ends in a slash. A quota of 0 bytes is none.
	Drive(home string, quota int64) Drive
	Records() Records
	// Ping makes one request to learn whether the store answers.
	Ping(ctx context.Context) error
}

// Drive is one home.
type Drive interface {
	Reader
	Locator
	Writer
	Crosser
	Locker
	Uploader
	History
	Maintainer
	Jobs
	Reviser
	Watcher
	// Shelf holds what features keep about this home.
	Shelf() Shelf
}

// Reader reads files and folders. A missing path is ErrNotFound.
type Reader interface {
	Stat(ctx context.Context, path Path) (Info, error)
	// List returns a folder with all its entries, or a file with none.
	List(ctx context.Context, path Path) (Listing, error)
	// Tree indexes all that lies beneath path, and returns the home as it then is.
	// If time runs out first it fails with ErrBusy, and a repeat goes on from there.
	Tree(ctx context.Context, path Path) (Tree, error)
	// Open starts fetching the span at once, so a failure shows before any byte is
	// sent. A span beyond the end is no error. A folder is ErrIsFolder.
	Open(ctx context.Context, path Path, first Span) (Download, error)
	// Presign returns a URL of the store that serves the file with no credentials.
	Presign(ctx context.Context, path Path, valid time.Duration) (Presigned, error)
}

// Presigned is where the store itself serves a file.
type Presigned struct {
	Info
	URL string
	// StoreETag, sent there as If-Match, makes sure of this version.
	StoreETag string
}

// Download is one version of a file. If that version goes away, Read fails: it
// never returns another's bytes. Seek makes no request; a Read outside the span
// given to Open does. Close stores the checksums that a whole read has taught.
type Download interface {
	io.ReadSeekCloser
	Info() Info
}

// Writer changes files and folders. Each call checks its conditions, the locks
// and the quota atomically with its change. A missing parent is ErrNoParent.
type Writer interface {
	// Put refuses what it can before it reads the body. A body that fails or
	// contradicts write.Size is ErrIncomplete, which wraps the reader's error.
	Put(ctx context.Context, path Path, body io.Reader, write Write) (Result, error)
	// Mkdir fails with ErrExists if anything has the name. A zero time is now.
	Mkdir(ctx context.Context, path Path, modTime time.Time, conditions Conditions) (Info, error)
	Remove(ctx context.Context, path Path, conditions Conditions) error
	// Move and Copy fail with ErrExists if they may not overwrite, and with
	// ErrForbidden if one path contains the other.
	Move(ctx context.Context, from, to Path, transfer Transfer) (Result, error)
	Copy(ctx context.Context, from, to Path, transfer Transfer) (Result, error)
	// Patch applies all of the patch or none.
	Patch(ctx context.Context, path Path, patch Patch, conditions Conditions) (Info, error)
}

// Locker keeps WebDAV write locks.
type Locker interface {
	// Lock chooses the token and caps the timeout, which if zero is the cap. A lock on a document has its own, and replaces its holder's earlier one.
	// At a free name it creates an empty file, and reports that.
	Lock(ctx context.Context, lock Lock, timeout time.Duration, conditions Conditions) (granted Lock, created bool, err error)
	// Refresh extends the lock on path whose token the conditions name, or fails with ErrPrecondition.
	Refresh(ctx context.Context, path Path, timeout time.Duration, conditions Conditions) (Lock, error)
	// Unlock fails with ErrNoLock if the token is not that of a lock on path,
	// and with ErrForbidden if the lock is another principal's.
	Unlock(ctx context.Context, path Path, token, principal string) error
}
