package drive

import (
	"context"
	"time"
)

// History brings back what was deleted or overwritten, from the bucket's own versioning.
// Where that is off, its methods fail with ErrNoHistory and say how to turn it on.
type History interface {
	Undo
	Trash
	FileHistory
	// KeepsHistory reports whether versioning is on. The answer may be a minute old,
	// and is false if the store does not give one.
	KeepsHistory(ctx context.Context) bool
}

// HistoryDays is how long an item stays in the trash at most, and how long a move is remembered.
const HistoryDays = 90

// Undo reads the bucket's versions by path. It needs no records, so it also
// reaches what other tools deleted, but it cannot tell a move from a deletion.
type Undo interface {
	// Versions lists the past and present of the file at path, or of every file
	// beneath it: by path, and then newest first. The path need not exist any more.
	// Past limit, if that is not 0, it stops after a whole file and reports more.
	// If the store hides a folder's versions, it returns the others with ErrRefused, as Restore does.
	Versions(ctx context.Context, path Path, limit int) (versions []Version, more bool, err error)
	// Restore writes old content back as an ordinary change, with its old mtime,
	// and makes the folders that it needs. It never deletes. It skips what is
	// already as asked, so after ErrBusy a repeat goes on where it stopped.
	// A file that changes after Restore has looked at it is left alone, with ErrPrecondition.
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

// Trash holds one item for each file or folder that was deleted through bucketdav.
//
// It is addressed by paths of its own. Root is the trash, the first segment is an
// item's id, and further segments name what a deleted folder held.
type Trash interface {
	// ListTrash returns what is at a trash path, and its entries: the items newest
	// first, and what a deleted folder held by name. After ErrBusy a repeat goes on.
	ListTrash(ctx context.Context, at Path) (self Trashed, entries []Trashed, err error)
	// TrashedFile returns the content of a deleted file.
	TrashedFile(ctx context.Context, at Path) (OldFile, error)
	// RestoreTrash brings back a file or a folder with new ids, and with its dates, properties
	// and favourites, and takes it out of the trash.
	// What cannot come back stays there, and the error says why. So after
	// ErrBusy, ErrQuota or a *LockedError a repeat goes on where it stopped.
	RestoreTrash(ctx context.Context, at Path, how Untrash) (Result, error)
	// PurgeTrash takes something out of the trash, or empties it if at is Root.
	// The content stays in the bucket until a lifecycle rule removes old versions.
	PurgeTrash(ctx context.Context, at Path) error
}

// Trashed is a deleted file or folder. Its Info is as it was, so Path is where it was.
type Trashed struct {
	Info
	At      Path // in the trash
	Deleted time.Time
}

// Untrash says where something from the trash goes.
//
// By default it goes back to where it was, and missing parents are made. A folder
// joins one of the same name. If a name is taken by anything else, "a.txt" comes
// back as "a (restored).txt".
type Untrash struct {
	// To names another place. Its parent must exist, and it must be free, or else it is ErrExists.
	To Path
	// Overwrite lets a file replace the file at To, and a folder join the folder at To and replace files there.
	// It covers only what is there when the restore begins.
	Overwrite bool
	// Conditions give the principal and the lock tokens.
	Conditions Conditions
}

// FileHistory follows one file back through its edits and moves.
//
// The file is given as it was found, by its path or by its id. If another has taken
// its path since, the methods fail with ErrPrecondition rather than answer for that one.
type FileHistory interface {
	// RevisionsOf lists the contents that the file has had, newest first, so
	// the first is its present one. It goes back MaxRevisions at most.
	RevisionsOf(ctx context.Context, file Info) ([]Revision, error)
	// RevisionFileOf returns the content of one revision.
	RevisionFileOf(ctx context.Context, file Info, number int64) (OldFile, error)
	// RestoreRevisionOf writes a revision back as an ordinary change, with its old mtime.
	// It fails with ErrPrecondition if the file has changed in any way since it was found.
	RestoreRevisionOf(ctx context.Context, file Info, number int64, conditions Conditions) (Result, error)

	// These do the same for whichever file is at a path now.
	Revisions(ctx context.Context, path Path) ([]Revision, error)
	RevisionFile(ctx context.Context, path Path, number int64) (OldFile, error)
	RestoreRevision(ctx context.Context, path Path, number int64, conditions Conditions) (Result, error)
}

// MaxRevisions is how many of a file's revisions are listed.
const MaxRevisions = 200

// Revision is one content of a file. Its Info has the file's present path and id.
type Revision struct {
	Info
	// Number names it. It is Stored in Unix seconds, raised where that is needed to make it unique.
	// It never passes to other content.
	Number int64
	// Paths has each path at which the content has lain. LastStored is when it was stored last, which a move does too.
	Paths      []Path
	LastStored time.Time
}

// OldFile is content that only the bucket's versioning still holds. Its methods are like Reader's.
type OldFile interface {
	Info() Info
	Open(ctx context.Context, first Span) (Download, error)
	Presign(ctx context.Context, valid time.Duration) (Presigned, error)
}
