package drive

import (
	"context"
	"time"
)

// History undoes deletions and overwrites from the bucket's own versioning.
// Where that is off, its methods fail with ErrNoHistory and say how to turn it on.
type History interface {
	// Versions lists the past and present of the file at path, or of every file
	// beneath it: by path, and then newest first. The path need not exist any more.
	// Past limit, if that is not 0, it stops after a whole file and reports more.
	Versions(ctx context.Context, path Path, limit int) (versions []Version, more bool, err error)
	// Restore writes old content back as an ordinary change, with its old mtime,
	// and makes the folders that it needs. It never deletes. It skips what is
	// already as asked, so after ErrBusy a repeat goes on where it stopped.
	Restore(ctx context.Context, path Path, from RestorePoint) (restored []Path, err error)
}

// Version is one state of a file.
type Version struct {
	Path    Path
	ID      string
	Stored  time.Time // when the file took this state
	Size    int64
	Current bool
	Deleted bool // the file was deleted or moved away at that time
}

// RestorePoint picks versions. With neither field set, a file that exists gets its
// previous content back, and otherwise every deleted file at or beneath the path its last.
type RestorePoint struct {
	VersionID string    // of one file
	At        time.Time // every file as it was then
	Principal string    // the account that restores
}
