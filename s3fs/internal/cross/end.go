package cross

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/walk"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
)

// finish ends a crossing whose every file has been copied.
func (r *run) finish(ctx context.Context, result drive.Result) (drive.Result, error) {
	switch decided, err := r.decide(ctx, r.Shelf, finishing); {
	case errors.Is(err, errOvertaken):
		return r.followOther(ctx, result)
	case err != nil:
		return drive.Result{}, r.postpone(ctx, err)
	case decided == undoing:
		return drive.Result{}, errOvertaken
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
	return result, err
}

// followOther is finish after another run has written the record.
func (r *run) followOther(ctx context.Context, result drive.Result) (drive.Result, error) {
	stored, err := loadPlan(ctx, r.Shelf, r.name)
	switch {
	case err != nil:
		return drive.Result{}, r.postpone(ctx, err)
	case stored != nil && stored.Phase == finishing && stored.Made == r.Made && stored.ETag == r.ETag:
		r.plan = stored
		return r.finish(ctx, result)
	case stored != nil:
		return drive.Result{}, errOvertaken
	}
	// That run has ended. It has finished if the copy is still there, and the source of a move is not.
	copied, err := r.to.Stat(r.arriving(ctx), r.Crossing.To)
	source, sourceErr := r.From.Stat(r.leaving(ctx), r.cargo.Path)
	left := errors.Is(sourceErr, drive.ErrNotFound) || sourceErr == nil && source.ID != r.Source.ID
	if err != nil || copied.ID != result.ID || r.Crossing.Move && !left {
		return drive.Result{}, errOvertaken
	}
	return drive.Result{Info: copied, Created: r.Created}, nil
}

func (r *run) deleteSource(ctx context.Context) error {
	if !r.Crossing.Move {
		return nil
	}
	conditions := home.PastCrossingLock(r.cargo.Info, r.name, r.Crossing.Conditions)
	conditions.Found, conditions.IfMatch = r.cargo.Found(), []string{r.Source.ETag}
	err := r.From.Remove(r.leaving(ctx), r.cargo.Path, conditions)
	switch {
	case errors.Is(err, drive.ErrNotFound):
		return nil // another run has deleted it
	case errors.Is(err, drive.ErrPrecondition):
		return errChanged
	}
	return err
}

// giveUp ends a crossing that cannot go on, and takes its copies back if it may. That needs nobody's access.
func (r *run) giveUp(ctx context.Context) error {
	ctx = drive.Unbound(ctx)
	decided, err := r.decide(ctx, r.Shelf, undoing)
	if errors.Is(err, errOvertaken) {
		return err
	}
	if decided == undoing {
		err = r.takeBack(ctx)
	}
	if err != nil && !isLasting(err) {
		return r.postpone(ctx, err)
	}
	return r.release(ctx)
}

// takeBack removes the folder that was made, unless it holds anything that the source does not.
func (r *run) takeBack(ctx context.Context) error {
	if r.Made == "" {
		return nil
	}
	c := r.Crossing
	copies, err := r.to.Tree(drive.WithAnchor(ctx, r.made()), c.To)
	if err != nil {
		return err
	}
	originals, err := r.From.Tree(drive.WithAnchor(ctx, drive.Found{Path: c.From, ID: r.Source.ID}), c.From)
	if err != nil {
		return err
	}
	err = walk.Entries(ctx, copies, c.To, func(entries []drive.Info) error {
		for _, copied := range entries {
			original, err := originals.Stat(copied.Path.Rebase(c.To, c.From))
			if err != nil || original.IsFolder != copied.IsFolder || !copied.IsFolder && original.ETag != copied.ETag {
				return cmp.Or(err, errChanged)
			}
		}
		return nil
	})
	top, topErr := copies.Stat(c.To)
	if err = cmp.Or(err, topErr); err != nil {
		return err
	}
	conditions := r.conditions()
	conditions.IfMatch = []string{top.ETag}
	return r.to.Remove(ctx, c.To, conditions)
}

// release unlocks the source, if it is still there, and removes the record.
func (r *run) release(ctx context.Context) error {
	if r.name == "" {
		return nil
	}
	ctx = drive.Unbound(ctx)
	source, err := r.From.Stat(ctx, r.Crossing.From)
	if lock, locked := home.CrossingLock(source, r.name); locked {
		err = r.From.Unlock(ctx, lock.Root, lock.Token, lock.Principal)
	}
	if err != nil && !isLasting(err) && !errors.Is(err, drive.ErrNoLock) {
		return err
	}
	return r.Shelf.Delete(ctx, r.name)
}
