package cross

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
)

// errUnclear is no refusal, since the source may have gone.
var errUnclear = errors.New("a move or a copy to another home has met other changes; look at both places")

var errClearing = fmt.Errorf("%w: the folder that is to be replaced is still being deleted; try again", drive.ErrBusy)

// finish ends a crossing whose every file has been copied.
func (r *run) finish(ctx context.Context, copied drive.Info) (drive.Result, error) {
	if err := r.decide(ctx, r.Shelf, finishing); err != nil {
		return drive.Result{}, r.postpone(ctx, err)
	}
	if r.Phase != finishing {
		return r.abandon(ctx, errOvertaken)
	}
	err := r.deleteSource(ctx)
	_, partial := errors.AsType[*drive.PartialError](err)
	switch {
	case err == nil || partial:
	case isLasting(err):
		err = &drive.PartialError{Stayed: []drive.Failure{{Path: r.cargo.Path, Err: err}}, Count: 1}
	case r.name != "":
		return drive.Result{}, r.postpone(ctx, err)
	default:
		return drive.Result{}, fmt.Errorf("the file has been copied, but the store has not deleted it: %v", err) //nolint:errorlint // its kind could claim that nothing has changed
	}
	if failure := r.release(ctx); failure != nil {
		r.Log.WarnContext(ctx, "could not remove the record of a move or a copy to another home; left for later", "cause", failure)
	}
	return drive.Result{Info: copied, Created: r.Created}, err
}

// abandon ends a crossing that has met a refusal. That may have come only because another run has finished it.
func (r *run) abandon(ctx context.Context, refusal error) (drive.Result, error) {
	switch err := r.giveUp(ctx); {
	case err != nil && r.byMaintenance:
		return drive.Result{}, err
	case err != nil && r.Phase != givenUp:
		return drive.Result{}, fmt.Errorf("%w: %v", errUnclear, err) //nolint:errorlint // its kind could claim that nothing will change
	case r.Phase == givenUp && errors.Is(refusal, drive.ErrDeferred):
		return drive.Result{}, errClearing
	case r.Phase == givenUp:
		return r.refuse(ctx, refusal)
	}
	ctx = drive.Unbound(ctx)
	left, err := r.sourceHasLeft(ctx)
	copied, missing := r.lookForCopies(ctx)
	switch {
	case err == nil && missing == nil && (left || !r.Crossing.Move):
		return drive.Result{Info: copied, Created: r.Created}, nil
	case err == nil && !left && r.Phase == ended && isLasting(missing):
		return r.refuse(ctx, refusal)
	}
	return drive.Result{}, errUnclear
}

// refuse answers for a crossing that has been given up. Once its folder has been made, it has half happened.
func (r *run) refuse(ctx context.Context, refusal error) (drive.Result, error) {
	if !r.Folder {
		return drive.Result{}, refusal
	}
	made, err := r.to.Stat(drive.Unbound(ctx), r.Crossing.To)
	if err != nil || made.ID != r.made().ID {
		return drive.Result{}, refusal
	}
	// Only the kind, since the words may have the other home's paths.
	stayed := drive.Failure{Path: r.cargo.Path, Err: cmp.Or(lastingKind(refusal), drive.ErrRefused)}
	return drive.Result{Info: made, Created: r.Created}, &drive.PartialError{Stayed: []drive.Failure{stayed}, Count: 1}
}

// lookForCopies returns the destination if it has a copy of each file.
func (r *run) lookForCopies(ctx context.Context) (drive.Info, error) {
	copied, err := r.to.Stat(ctx, r.Crossing.To)
	switch {
	case err != nil:
	case r.Folder:
		err = r.eachEntry(ctx, func(_ context.Context, entry, copied drive.Info) error {
			if !isCopy(copied, entry) {
				return drive.ErrNotFound
			}
			return nil
		})
	case copied.ETag != r.Token.String():
		err = drive.ErrNotFound
	}
	return copied, err
}

func (r *run) sourceHasLeft(ctx context.Context) (bool, error) {
	source, err := r.From.Stat(drive.Unbound(ctx), r.cargo.Path)
	if errors.Is(err, drive.ErrNotFound) {
		return true, nil
	}
	return err == nil && source.ID != r.Source.ID, err
}

func (r *run) deleteSource(ctx context.Context) error {
	if !r.Crossing.Move {
		return nil
	}
	conditions := home.PastCrossingLock(r.cargo.Info, r.name, r.Crossing.Conditions)
	conditions.Found, conditions.IfMatch = r.cargo.Found(), []string{r.Source.ETag}
	err := r.From.Remove(r.leaving(ctx), r.cargo.Path, conditions)
	if !errors.Is(err, drive.ErrNotFound) && !errors.Is(err, drive.ErrPrecondition) {
		return err
	}
	if left, err := r.sourceHasLeft(ctx); err != nil || left && r.name != "" { // another run has deleted it
		return err
	}
	return errChanged
}

// giveUp ends a crossing that cannot go on. That needs nobody's access.
func (r *run) giveUp(ctx context.Context) error {
	ctx = drive.Unbound(ctx)
	err := r.decide(ctx, r.Shelf, givenUp)
	if err == nil {
		err = r.release(ctx)
	}
	if err != nil && !r.byMaintenance {
		r.From.Postpone(ctx)
	}
	return err
}

// release unlocks the source, and removes the record unless another run has.
func (r *run) release(ctx context.Context) error {
	if r.name == "" {
		return nil
	}
	ctx = drive.Unbound(ctx)
	if lock, locked := home.CrossingLock(r.cargo.Info, r.name); locked {
		if err := r.unlock(ctx, lock); err != nil {
			return err
		}
	}
	if r.Phase == ended {
		return nil
	}
	return r.Shelf.Delete(ctx, r.name)
}

func (e Engine) unlock(ctx context.Context, lock drive.Lock) error {
	if err := e.From.Unlock(ctx, lock.Root, lock.Token, lock.Principal); !errors.Is(err, drive.ErrNoLock) {
		return err
	}
	return nil // it has gone with the source, or by another run
}
