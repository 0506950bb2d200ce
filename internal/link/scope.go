package link

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// scope translates between a visitor's paths and those of the home. No visitor's path leads outside the item.
type scope struct {
	item drive.Info
}

// base is the folder that stands for the visitor's root.
func (s scope) base() drive.Path {
	if s.item.IsFolder {
		return s.item.Path
	}
	return s.item.Path.Parent()
}

// isWrapper reports whether a path is the made-up folder around a shared file.
func (s scope) isWrapper(path drive.Path) bool { return !s.item.IsFolder && path == drive.Root }

func (s scope) wrapper(file drive.Info) drive.Info {
	return drive.Info{IsFolder: true, ETag: file.ETag, Size: file.Size, ModTime: file.ModTime, Created: file.Created, Stored: file.Stored}
}

// inHome returns the path in the home that a visitor's path stands for, if any does.
func (s scope) inHome(path drive.Path) (drive.Path, bool) {
	if s.item.IsFolder {
		return s.item.Path.Join(string(path)), true
	}
	return s.item.Path, string(path) == s.item.Path.Name()
}

// forVisitor is the inverse of inHome. For a path outside the item it returns Root.
func (s scope) forVisitor(path drive.Path) drive.Path {
	if !s.item.Path.Contains(path) {
		return drive.Root
	}
	return path.Rebase(s.base(), drive.Root)
}

// info hides all that a description says about the rest of the home.
func (s scope) info(info drive.Info) drive.Info {
	info.Path, info.HomeSize, info.Marks = s.forVisitor(info.Path), 0, 0
	locks := info.Locks
	info.Locks = nil
	for _, lock := range locks {
		if s.item.Path.Contains(lock.Root) {
			info.Locks = append(info.Locks, s.lock(lock))
		}
	}
	return info
}

func (s scope) lock(lock drive.Lock) drive.Lock {
	lock.Root = s.forVisitor(lock.Root)
	return lock
}

// anchor is the condition of every read and write. By then the item may have gone, and something that is not shared may have taken its path.
func (s scope) anchor() drive.Found {
	return drive.Found{Path: s.item.Path, ID: s.item.ID, Marks: s.item.Marks & drive.Linked}
}

// reading returns the context for a read of the home.
func (s scope) reading(ctx context.Context) context.Context { return drive.WithAnchor(ctx, s.anchor()) }

// errDisplaced is no absence, since the link follows an item that has only been moved.
var errDisplaced = fmt.Errorf("%w: what this link shares has just been moved or deleted; try again", drive.ErrBusy)

// failRead is fail for a read, whose only condition is the anchor.
func (s scope) failRead(err error) error {
	if errors.Is(err, drive.ErrPrecondition) {
		return errDisplaced
	}
	return s.fail(err)
}

// found is info for the answer to a read.
func (s scope) found(info drive.Info, err error) (drive.Info, error) {
	if err != nil {
		return drive.Info{}, s.failRead(err)
	}
	return s.info(info), nil
}

// written is info for the answer to a write.
func (s scope) written(info drive.Info, err error) (drive.Info, error) {
	if err != nil {
		return drive.Info{}, s.fail(err)
	}
	return s.info(info), nil
}

func (s scope) result(result drive.Result, err error) (drive.Result, error) {
	if err != nil {
		return drive.Result{}, s.fail(err)
	}
	result.Info = s.info(result.Info)
	return result, nil
}

// conditions makes those of a visitor the home's. A tag that names nothing in the item becomes foreign.
func (s scope) conditions(conditions drive.Conditions) drive.Conditions {
	conditions.Found = s.anchor()
	conditions.If = slices.Clone(conditions.If)
	for i, list := range conditions.If {
		path, inside := s.inHome(list.Path)
		conditions.If[i].Path, conditions.If[i].Foreign = path, list.Foreign || !inside
	}
	return conditions
}

// fail returns an error of the same kind that says nothing about the rest of the home.
func (s scope) fail(err error) error {
	if locked, ok := errors.AsType[*drive.LockedError](err); ok {
		return &drive.LockedError{Root: s.forVisitor(locked.Root), Conflict: locked.Conflict}
	}
	if partial, ok := errors.AsType[*drive.PartialError](err); ok {
		shown := &drive.PartialError{Count: partial.Count}
		for _, stayed := range partial.Stayed {
			shown.Stayed = append(shown.Stayed, drive.Failure{Path: s.forVisitor(stayed.Path), Err: withoutPaths(stayed.Err)})
		}
		return shown
	}
	return withoutPaths(err)
}

// refusals are the kinds of error whose text is shown to clients.
var refusals = []error{
	drive.ErrQuota, drive.ErrNotFound, drive.ErrNoParent, drive.ErrExists, drive.ErrIsFolder, drive.ErrInvalid, drive.ErrForbidden,
	drive.ErrPrecondition, drive.ErrNoLock, drive.ErrIncomplete, drive.ErrOffset, drive.ErrTooLarge, drive.ErrLimit, drive.ErrBusy,
	drive.ErrFull, drive.ErrArchived, drive.ErrRefused, drive.ErrDeferred,
}

// withoutPaths cuts a refusal down to its kind if its text may hold a path, or the figures of the owner's quota.
func withoutPaths(err error) error {
	for _, kind := range refusals {
		if errors.Is(err, kind) && (errors.Is(kind, drive.ErrQuota) || strings.ContainsAny(err.Error(), `/"`)) {
			return kind
		}
	}
	return err
}

var errNotAllowed = fmt.Errorf("%w: this link does not allow that", drive.ErrForbidden)
