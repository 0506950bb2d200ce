package confine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Scope translates between a guest's paths and those of the home. No guest's path leads outside the item.
type Scope struct {
	// Item is the file or folder as it was last found. Only its path, its id and its kind count.
	Item drive.Info
	// Marks are those that it must still have.
	Marks drive.Marks
	// At is the guest's path for it.
	At drive.Path
	// Show gets each description once its paths are the guest's. It must take out the marks.
	Show func(drive.Info) drive.Info
	// OverQuota, if set, tells a guest who has a quota of their own that another is used up.
	OverQuota error
}

// InHome returns the path in the home that a guest's path stands for, if any does.
func (s Scope) InHome(path drive.Path) (drive.Path, bool) {
	if path != s.At && (!s.Item.IsFolder || !s.At.Contains(path)) {
		return s.Item.Path, false
	}
	return path.Rebase(s.At, s.Item.Path), true
}

// forGuest is the inverse of InHome. For a path outside the item it returns Root.
func (s Scope) forGuest(path drive.Path) drive.Path {
	if !s.Item.Path.Contains(path) {
		return drive.Root
	}
	return path.Rebase(s.Item.Path, s.At)
}

// Info hides all that a description says about the rest of the home.
func (s Scope) Info(info drive.Info) drive.Info {
	locks := info.Locks
	info.Path, info.Locks = s.forGuest(info.Path), nil
	for _, lock := range locks {
		if s.Item.Path.Contains(lock.Root) {
			info.Locks = append(info.Locks, s.lock(lock))
		}
	}
	return s.Show(info)
}

func (s Scope) lock(lock drive.Lock) drive.Lock {
	lock.Root = s.forGuest(lock.Root)
	return lock
}

// anchor is the condition of every read and write. By then the item may have gone, and something that is not shared may have taken its path.
func (s Scope) anchor() drive.Found {
	return drive.Found{Path: s.Item.Path, ID: s.Item.ID, Marks: s.Marks}
}

// Anchored returns the context for a call to the home.
func (s Scope) Anchored(ctx context.Context) context.Context {
	return drive.WithAnchor(ctx, s.anchor())
}

var (
	// ErrDisplaced is no absence, since a link or a share follows an item that has only been moved.
	ErrDisplaced = fmt.Errorf("%w: what is shared here %w; try again", drive.ErrBusy, drive.ErrDisplaced)

	errDisplacedWrite = fmt.Errorf("%w: what is shared here %w", drive.ErrPrecondition, drive.ErrDisplaced)
)

// FailRead is Fail for a read, whose only condition is the anchor.
func (s Scope) FailRead(err error) error {
	if errors.Is(err, drive.ErrPrecondition) {
		return ErrDisplaced
	}
	return s.Fail(err)
}

// found is Info for the answer to a read.
func (s Scope) found(info drive.Info, err error) (drive.Info, error) {
	if err != nil {
		return drive.Info{}, s.FailRead(err)
	}
	return s.Info(info), nil
}

// written is Info for the answer to a write.
func (s Scope) written(info drive.Info, err error) (drive.Info, error) {
	if err != nil {
		return drive.Info{}, s.Fail(err)
	}
	return s.Info(info), nil
}

// Result is Info for what a write has left. One that has half happened has both a result and an error.
func (s Scope) Result(result drive.Result, err error) (drive.Result, error) {
	if _, partial := errors.AsType[*drive.PartialError](err); err != nil && !partial && !errors.Is(err, drive.ErrUnsettled) {
		return drive.Result{}, s.Fail(err)
	}
	result.Info = s.Info(result.Info)
	return result, s.Fail(err)
}

// Conditions makes those of a guest the home's. A tag that names nothing in the item becomes foreign.
func (s Scope) Conditions(conditions drive.Conditions) drive.Conditions {
	conditions.Found = s.anchor()
	conditions.If = slices.Clone(conditions.If)
	for i, list := range conditions.If {
		path, inside := s.InHome(list.Path)
		conditions.If[i].Path, conditions.If[i].Foreign = path, list.Foreign || !inside
	}
	return conditions
}

// Fail returns an error of the same kind that says nothing about the rest of the home.
func (s Scope) Fail(err error) error {
	if locked, ok := errors.AsType[*drive.LockedError](err); ok {
		root := s.At // stands for a lock above the item
		if s.Item.Path.Contains(locked.Root) {
			root = s.forGuest(locked.Root)
		}
		return &drive.LockedError{Root: root, Conflict: locked.Conflict, Kind: locked.Kind}
	}
	if partial, ok := errors.AsType[*drive.PartialError](err); ok {
		shown := &drive.PartialError{Count: partial.Count}
		for _, stayed := range partial.Stayed {
			shown.Stayed = append(shown.Stayed, drive.Failure{Path: s.forGuest(stayed.Path), Err: WithoutPaths(stayed.Err)})
		}
		return shown
	}
	if errors.Is(err, drive.ErrDisplaced) {
		return errDisplacedWrite
	}
	if errors.Is(err, drive.ErrQuota) && s.OverQuota != nil {
		return s.OverQuota
	}
	return WithoutPaths(err)
}

// refusals are the kinds of error whose text is shown to clients.
var refusals = []error{
	drive.ErrQuota, drive.ErrNotFound, drive.ErrNoParent, drive.ErrExists, drive.ErrIsFolder, drive.ErrInvalid, drive.ErrForbidden,
	drive.ErrPrecondition, drive.ErrNoLock, drive.ErrIncomplete, drive.ErrOffset, drive.ErrTooLarge, drive.ErrLimit, drive.ErrBusy,
	drive.ErrFull, drive.ErrArchived, drive.ErrRefused, drive.ErrDeferred,
}

// WithoutPaths cuts a refusal down to its kind if its text may hold a path, or the figures of the owner's quota.
func WithoutPaths(err error) error {
	for _, kind := range refusals {
		if errors.Is(err, kind) && (errors.Is(kind, drive.ErrQuota) || strings.ContainsAny(err.Error(), `/"`)) {
			return kind
		}
	}
	return err
}
