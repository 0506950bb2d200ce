package jobs

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// deletion is one version of an object to delete.
type deletion struct {
	key   string
	entry *manifest.Entry

	// Afterwards, other is a different object that has the key, or cause says why this one has stayed.
	other *bucket.Object
	cause error
}

// deleteAll deletes each object if it is still the version meant. With onlyLook it deletes nothing.
func (t *turn) deleteAll(ctx context.Context, deletions []*deletion, onlyLook bool) error {
	pending := slices.DeleteFunc(slices.Clone(deletions), func(d *deletion) bool { return d.entry.Object.ETag == "" })
	if t.careful() || onlyLook {
		var err error
		if pending, err = t.stillThere(ctx, pending); err != nil {
			return err
		}
	}
	if onlyLook {
		for _, d := range pending {
			d.cause = errUndone
		}
		return nil
	}
	objects := make([]bucket.Source, len(pending))
	for i, d := range pending {
		objects[i] = bucket.Source{Key: d.key, ETag: d.entry.Object.ETag}
	}
	refused, failure := t.Objects.Bucket.DeleteEach(ctx, objects)
	causes := make(map[*deletion]error)
	var failed []*deletion
	for _, d := range pending {
		err := cmp.Or(refused[d.key], failure)
		if err == nil {
			continue
		}
		if failed = append(failed, d); errors.Is(err, bucket.ErrPrecondition) {
			causes[d] = ErrStale
		} else if causes[d], err = t.lasting(ctx, err); err != nil {
			return err
		}
	}
	// A call that fails may have deleted some objects, and a refused one may have been replaced. So only a look tells which have stayed.
	stayed, err := t.stillThere(ctx, failed)
	for _, d := range stayed {
		d.cause = causes[d]
	}
	return err
}

// stillThere looks at each key, and returns the deletions whose very objects it finds. One that it cannot see stays.
func (t *turn) stillThere(ctx context.Context, deletions []*deletion) ([]*deletion, error) {
	there := make([]*deletion, len(deletions))
	err := t.Limit.Each(ctx, len(deletions), func(i int) error {
		d := deletions[i]
		found, err := t.look(ctx, d.key)
		switch {
		case errors.Is(err, errUnseen):
			d.cause, err = err, nil
		case t.finds(d.entry, found):
			there[i] = d
		default:
			d.other = found
		}
		return err
	})
	return slices.DeleteFunc(there, func(d *deletion) bool { return d == nil }), err
}

// deleteSources deletes the objects at the paths that some steps leave, and notes what is there afterwards.
func (t *turn) deleteSources(ctx context.Context, results []*result, onlyLook bool) error {
	deletions := make([]*deletion, len(results))
	for i, r := range results {
		deletions[i] = &deletion{key: t.Keys.Of(r.from, r.entry), entry: r.entry}
	}
	if err := t.deleteAll(ctx, deletions, onlyLook); err != nil {
		return err
	}
	for i, r := range results {
		switch d := deletions[i]; {
		case d.cause != nil:
			r.source, r.cause = r.entry, d.cause
		case r.isFolder():
			r.source = entryFor(d.other, r.entry)
		default: // what another tool has put there since is a new file
			r.source = entryFor(d.other, nil)
		}
	}
	return nil
}

// deleteBatch does the deleting phase for some entries: files first, and then the folders that those have left empty.
func (t *turn) deleteBatch(ctx context.Context, batch []step) ([]*result, error) {
	if time.Now().After(t.effort.until) {
		return nil, nil
	}
	results := make([]*result, len(batch))
	for i, s := range batch {
		results[i] = &result{step: s, from: s.path}
	}
	files, folders := split(results)
	if err := t.deleteSources(ctx, files, t.job.Undoing); err != nil {
		return nil, err
	}
	for _, r := range files {
		r.done = r.cause == nil
	}
	tree, err := t.draft(ctx, files)
	if err != nil {
		return nil, err
	}
	var emptied []*result
	for _, r := range folders {
		stays, err := tree.putBackAt(r.from)
		if err != nil {
			return nil, err
		}
		if stays || t.stalled(files) {
			r.source = r.entry
		} else {
			emptied = append(emptied, r)
		}
	}
	if err := t.deleteSources(ctx, emptied, t.job.Undoing); err != nil {
		return nil, err
	}
	for _, r := range emptied {
		r.done = r.cause == nil && r.entry.Object.ETag != ""
	}
	return results, nil
}
