package drive

import (
	"errors"
	"fmt"
)

// The kinds of refusal. They come wrapped with a cause that is fit to show to the user.
var (
	ErrNotFound     = errors.New("not found")
	ErrNoParent     = errors.New("the parent folder does not exist")
	ErrExists       = errors.New("already exists")
	ErrIsFolder     = errors.New("is a folder")
	ErrInvalid      = errors.New("invalid request")
	ErrForbidden    = errors.New("forbidden")
	ErrEnded        = errors.New("access has ended") // while the request was under way
	ErrPrecondition = errors.New("precondition failed")
	ErrNoLock       = errors.New("no such lock")
	ErrIncomplete   = errors.New("incomplete upload")
	ErrOffset       = errors.New("wrong upload offset")
	ErrTooLarge     = errors.New("too large")
	ErrQuota        = errors.New("over quota")
	ErrLimit        = errors.New("limit reached") // too many locks, properties or open uploads
	ErrBusy         = errors.New("busy")          // the same call may succeed shortly
	ErrNoHistory    = errors.New("the bucket keeps no versions")
)

// The store's lasting refusals. They too come with a cause that is fit to show.
var (
	ErrFull = errors.New("the bucket is full: raise its quota, or delete objects with an S3 tool. " +
		"Deleting through bucketdav needs room for a small write, unless its state is in another bucket")
	ErrArchived = errors.New("the object is archived, and cannot be read or copied until it is restored in the store")
	ErrRefused  = errors.New("the store refuses") // for any other reason
	// ErrUnlistable concerns one folder. It says nothing about what that holds.
	ErrUnlistable = errors.New("the folder cannot be listed")
)

// ErrDisplaced comes beside a kind of refusal, if the cause is that an anchor or a Found has left its path.
var ErrDisplaced = errors.New("has just been moved, deleted or replaced")

// ErrNoAnswer is from a check of the store that has failed for no known cause.
var ErrNoAnswer = errors.New("does not answer as S3 should")

// PartialError reports a move, copy or delete of a folder that has happened, except
// for some files that the store refused. Those are listed where they were.
type PartialError struct {
	// Stayed names the first of them, by the paths that they had before.
	Stayed []Failure
	Count  int
}

// Failure is one path with the refusal that it met.
type Failure struct {
	Path Path
	Err  error
}

func (e *PartialError) Error() string {
	first := e.Stayed[0]
	return fmt.Sprintf("%d of the files stay as they were; the first is %q: %v", e.Count, "/"+first.Path, first.Err)
}

// ErrUnsettled reports a move, copy or delete that is listed as done, though the store has refused part of it. Its job will finish or undo that.
var ErrUnsettled = errors.New("the storage has refused part of this change, which is not undone yet")

// ErrTeamStays refuses the removal of a team folder's top.
var ErrTeamStays = fmt.Errorf("%w: a team folder cannot be left or deleted; ask an administrator", ErrForbidden)

// ErrSuspended is a kind of ErrBusy that may last. The web page knows its words.
var ErrSuspended error = suspendedError{}

type suspendedError struct{}

func (suspendedError) Error() string { return "the owner of this share has been disabled" }
func (suspendedError) Unwrap() error { return ErrBusy }

// ErrDeferred is no refusal: time ran out, the rest of the work is recorded, and
// maintenance will do it. Repeating the call is safe and gives the outcome.
var ErrDeferred = errors.New("not finished yet, and going on in the background")

// LockedError refuses a change that a lock forbids.
type LockedError struct {
	Root Path
	// Conflict is set if a new lock was refused, and not a write.
	Conflict bool
	Kind     LockKind
}

var lockCauses = map[LockKind]string{
	ByHand:        " by another account; the web page shows which",
	WhileOpen:     ", since somebody has it open; the web page shows who",
	WhileCrossing: " while it is being moved or copied; try again",
}

func (e *LockedError) Error() string {
	return fmt.Sprintf("%q is locked%s", "/"+e.Root, lockCauses[e.Kind])
}
