package jobs

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// maxCopies is how often one object is tried while the store says that its condition fails.
const maxCopies = 3

var (
	errOpaque     = fmt.Errorf("%w to describe the object, so a copy would lose its metadata", drive.ErrRefused)
	errConditions = fmt.Errorf("%w the conditions of the copy", drive.ErrRefused)
	errConflicts  = errors.New("the store keeps dropping the parts of a copy")
)

// copyBatch does the copying phase for some entries: files first, since where those end up decides which folders move.
func (t *turn) copyBatch(ctx context.Context, batch []step) ([]*result, error) {
	state, err := t.state(ctx)
	if err != nil {
		return nil, err
	}
	results := make([]*result, len(batch))
	goOn := func(i int) bool {
		return time.Now().Before(t.effort.until) && (batch[i].entry.IsFolder() || batch[i].entry.Size <= t.effort.largest || t.job.Undoing)
	}
	count, err := t.Limit.While(ctx, len(batch), goOn, func(i int) error {
		r := &result{step: batch[i], from: batch[i].path.Rebase(t.job.Path, t.job.From), source: batch[i].entry}
		if results[i] = r; r.isFolder() {
			return nil
		}
		planned, err := state.Known(r.path)
		if err != nil || !planned.IsFile() {
			return err
		}
		return t.copyFile(ctx, r, planned)
	})
	if err != nil {
		return nil, err
	}
	files, folders := split(results[:count])
	// An unanswered copy can still land, if another tool takes its object out of the way again.
	if t.doubt.Load() && !t.job.Undoing && slices.ContainsFunc(files, func(r *result) bool { return errors.Is(r.cause, ErrStale) }) {
		return nil, errLookAgain
	}
	if err := t.finishMoves(ctx, files); err != nil {
		return nil, err
	}
	return results[:count], t.copyFolders(ctx, files, folders)
}

// copyFile brings one object to its new key, where the tree has the planned entry for it.
func (t *turn) copyFile(ctx context.Context, r *result, planned *manifest.Entry) error {
	if r.target = t.job.Overwrites; t.job.Kind == manifest.Stamp {
		r.target = r.entry
	}
	careful, conflicts := t.careful(), false
	for range maxCopies {
		if careful {
			if err := t.lookAtTarget(ctx, r, planned); err != nil || r.done {
				return err
			}
		}
		var kept *bucket.Attributes
		if careful || r.entry.Object.Foreign {
			var err error
			if kept, err = t.lookAtSource(ctx, r, planned); err != nil || r.cause != nil {
				return err
			}
		}
		if t.job.Undoing {
			r.cause = errUndone
			return nil
		}
		err := t.copyObject(ctx, r, planned, kept)
		if !errors.Is(err, bucket.ErrNotFound) && !errors.Is(err, bucket.ErrPrecondition) && !errors.Is(err, bucket.ErrNoUpload) {
			if err != nil {
				r.cause, err = t.lasting(ctx, err)
			}
			return err
		}
		careful, conflicts = true, errors.Is(err, bucket.ErrNoUpload)
	}
	if conflicts { // which is no refusal, so a later turn tries again
		return errConflicts
	}
	r.cause = errConditions
	return nil
}

// lookAtTarget finds at the new key what the copy is to replace, an earlier turn's copy, or another tool's object.
func (t *turn) lookAtTarget(ctx context.Context, r *result, planned *manifest.Entry) error {
	found, err := t.look(ctx, t.Keys.File(r.path))
	if errors.Is(err, errUnseen) {
		r.targetUnseen = true
		return nil
	}
	if err != nil || t.finds(r.target, found) {
		return err
	}
	if found == nil {
		r.target = nil
		return nil
	}
	_, sealed := object.ReadLabel(*found)
	switch {
	case object.IsCopy(*found, r.entry, planned.ETag) && (sealed || t.job.Kind != manifest.Stamp):
		r.target, r.done = object.Found(planned, *found), true
	case t.job.OverwritesAny && (sealed || !found.Modified.After(t.began())):
		r.target = entryFor(found, nil)
	default:
		r.target, r.cause = entryFor(found, r.target), ErrStale
	}
	return nil
}

// lookAtSource returns the attributes that a copy must keep, or notes why there can be no copy.
func (t *turn) lookAtSource(ctx context.Context, r *result, planned *manifest.Entry) (*bucket.Attributes, error) {
	found, err := t.look(ctx, t.Keys.File(r.from))
	mayHaveMoved := r.targetUnseen && t.job.Kind == manifest.Move
	switch {
	case errors.Is(err, errUnseen):
		r.sourceUnseen, r.cause = mayHaveMoved, err
		return nil, nil
	case err != nil:
		return nil, err
	case mayHaveMoved && !t.finds(r.entry, found): // it can only be at its new key; but no copy was seen, so it is not done
		r.source, r.target, r.cause = entryFor(found, nil), planned, errUnseen
		return nil, nil
	case !t.finds(r.entry, found):
		r.source, r.cause = entryFor(found, r.entry), ErrStale
		if t.job.Kind == manifest.Stamp {
			r.target = r.source
		}
		return nil, nil
	case r.cause == nil && found.Attributes == nil && r.entry.Object.Foreign:
		r.cause = errOpaque
	case r.cause == nil && found.Archived:
		r.cause = drive.ErrArchived
	}
	return found.Attributes, nil
}

func (t *turn) copyObject(ctx context.Context, r *result, planned *manifest.Entry, kept *bucket.Attributes) error {
	key, source := t.Keys.File(r.path), bucket.Source{Key: t.Keys.File(r.from), ETag: r.entry.Object.ETag}
	attributes, labelled := object.Relabel(planned, key, kept)
	if !labelled && t.job.Kind == manifest.Stamp { // with no room for a label, the manifest alone has the news
		r.target, r.done = planned, true
		return nil
	}
	condition := bucket.Replacing(r.target.ObjectETag())
	written, err := t.Objects.Copy(ctx, source, planned.Size, key, attributes, condition)
	if errors.Is(err, bucket.ErrMetadata) && kept != nil && source.Key != key { // this store has less room than S3
		written, err = t.Objects.Copy(ctx, source, planned.Size, key, *kept, condition)
	}
	if err == nil {
		r.target, r.done = object.Landed(planned, written), true
	}
	return err
}

// finishMoves deletes the sources of a Move's copies. Where the store refuses that, it takes the copy back.
func (t *turn) finishMoves(ctx context.Context, results []*result) error {
	if t.job.Kind != manifest.Move {
		return nil
	}
	copied := slices.DeleteFunc(slices.Clone(results), func(r *result) bool { return !r.done })
	if err := t.deleteSources(ctx, copied, false); err != nil {
		return err
	}
	for _, r := range copied {
		if errors.Is(r.cause, errUnseen) { // the source may have gone in an earlier turn, so the copy is the file
			r.source, r.sourceUnseen, r.cause = nil, true, nil
		}
	}
	// A copy that has replaced a file must stay, and so must one whose source an unanswered delete may still take.
	if t.job.Overwrites != nil || t.job.Undoing && t.doubt.Load() {
		return nil
	}
	return t.takeBack(ctx, slices.DeleteFunc(copied, func(r *result) bool { return r.cause == nil }))
}

func (t *turn) takeBack(ctx context.Context, results []*result) error {
	deletions := make([]*deletion, len(results))
	for i, r := range results {
		deletions[i] = &deletion{key: t.Keys.Of(r.path, r.entry), entry: r.target}
	}
	if err := t.deleteAll(ctx, deletions, false); err != nil {
		return err
	}
	for i, r := range results {
		if d := deletions[i]; d.cause == nil && (d.other == nil || !r.isFolder()) {
			r.target, r.done = entryFor(d.other, nil), false
		}
	}
	return nil
}
