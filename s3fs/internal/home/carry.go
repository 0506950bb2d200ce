package home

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

// correction is what a job's work has left at a path: nil for nothing.
type correction struct {
	path  drive.Path
	entry *manifest.Entry
}

// correct records the objects that a job has made. Only a surprise changes ETags.
func correct(state *manifest.State, corrections []correction, change manifest.Token) error {
	for _, c := range corrections {
		current, err := state.Known(c.path)
		if err != nil {
			return err
		}
		entry, visible := c.entry, manifest.Token(0)
		switch {
		case current == nil:
			continue
		case current.IsFolder():
			entry = current.Edit()
			entry.Object = c.entry.Object
		case entry == nil || entry.ETag != current.ETag:
			visible = change
		}
		if err := state.Set(c.path, entry, visible); err != nil {
			return err
		}
	}
	return nil
}

// keepParent gives a marker to a folder that is losing an entry, so that it stays when it is empty.
func (w *worker) keepParent(ctx context.Context) error {
	path := w.vacated().Parent()
	if path == drive.Root || w.job.Kind != manifest.Move && w.job.Kind != manifest.Remove {
		return nil
	}
	state, err := w.journal.Cached(ctx)
	if err != nil {
		return err
	}
	parent, err := state.Known(path)
	if err != nil || !parent.IsFolder() || parent.Object.ETag != "" {
		return err
	}
	marked, err := w.mark(ctx, path, parent, bucket.Condition{Absent: true})
	if err == nil {
		w.corrections = append(w.corrections, correction{path, marked})
	}
	return err
}

// mark writes a folder's marker, and returns the folder with the marker that is there afterwards.
func (w *worker) mark(ctx context.Context, path drive.Path, folder *manifest.Entry, condition bucket.Condition) (*manifest.Entry, error) {
	key := w.folderKey(path)
	written, err := w.objects.Empty(key).Land(ctx, object.LabelOf(folder).Attributes(key, nil), condition)
	if err == nil {
		return object.Landed(folder, written), nil
	}
	if !errors.Is(err, bucket.ErrPrecondition) && !w.refused(err) {
		return nil, err
	}
	marker, err := w.head(ctx, key)
	folder = folder.Edit()
	folder.Object = object.Folder(marker, 0, 0).Object
	return folder, err
}

func (w *worker) deleteBatch(ctx context.Context, batch []step) (int, error) {
	if time.Now().After(w.until) {
		return 0, nil
	}
	var objects []bucket.Source
	for _, s := range batch {
		if s.entry.Object.ETag != "" {
			objects = append(objects, bucket.Source{Key: w.keyOf(s.path, s.entry), ETag: s.entry.Object.ETag})
		}
	}
	if w.resumed {
		err := w.each(ctx, len(objects), func(ctx context.Context, i int) error {
			found, err := w.head(ctx, objects[i].Key)
			if found == nil || found.ETag != objects[i].ETag {
				objects[i] = bucket.Source{}
			}
			return err
		})
		if err != nil {
			return 0, err
		}
	}
	return len(batch), w.delete(ctx, objects)
}

// delete removes the objects that have a key.
func (w *worker) delete(ctx context.Context, objects []bucket.Source) error {
	if !w.valid() {
		return errLeaseLost
	}
	objects = slices.DeleteFunc(objects, func(o bucket.Source) bool { return o.Key == "" })
	if err := w.Data.Delete(ctx, objects...); !w.refused(err) {
		return err
	}
	return nil
}

// copyBatch brings objects to their new keys and then, for a move, deletes those that it has brought.
func (w *worker) copyBatch(ctx context.Context, batch []step) (int, error) {
	state, err := w.journal.Cached(ctx)
	if err != nil {
		return 0, err
	}
	corrections, brought := make([]correction, len(batch)), make([]bucket.Source, len(batch))
	goOn := func(i int) bool {
		return time.Now().Before(w.until) && (batch[i].entry.IsFolder() || batch[i].entry.Size <= w.largest) && w.valid()
	}
	count, err := w.eachWhile(ctx, len(batch), goOn, func(ctx context.Context, i int) error {
		corrections[i].path = batch[i].path
		target, err := state.Known(batch[i].path)
		if err != nil || target == nil {
			return err
		}
		if target.IsFolder() {
			corrections[i].entry, brought[i], err = w.bringFolder(ctx, batch[i], target)
		} else {
			corrections[i].entry, brought[i], err = w.bringFile(ctx, batch[i], target)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	w.corrections = append(w.corrections, corrections[:count]...)
	if w.job.Kind == manifest.Move {
		err = w.delete(ctx, brought[:count])
	}
	return count, err
}

func (w *worker) bringFolder(ctx context.Context, s step, target *manifest.Entry) (_ *manifest.Entry, source bucket.Source, err error) {
	condition := bucket.Condition{Absent: true}
	if w.job.Kind == manifest.Stamp {
		condition = bucket.Replacing(s.entry.Object.ETag)
	} else if s.entry.Object.ETag != "" {
		source = bucket.Source{Key: w.folderKey(s.path.Rebase(w.job.Path, w.job.From)), ETag: s.entry.Object.ETag}
	}
	target, err = w.mark(ctx, s.path, target, condition)
	return target, source, err
}

// bringFile copies one object. It returns the entry for what is then at the new key, and the object that it copied, if it did.
func (w *worker) bringFile(ctx context.Context, s step, target *manifest.Entry) (*manifest.Entry, bucket.Source, error) {
	key := w.Key(s.path)
	source := bucket.Source{Key: w.Key(s.path.Rebase(w.job.Path, w.job.From)), ETag: s.entry.Object.ETag}
	look := s.entry.Object.Foreign
	for range maxSurprises {
		var kept *bucket.Attributes
		if look {
			found, err := w.head(ctx, source.Key)
			if err != nil {
				return nil, bucket.Source{}, err
			}
			if found == nil || source.Key == key && found.ETag != source.ETag {
				return w.settleFor(ctx, key, target)
			}
			if found.ETag != source.ETag { // another tool has written it; the newer content is what moves
				target, source.ETag = sameFile(object.File(*found, s.entry, target.ID), target), found.ETag
			}
			if target.Object.Foreign {
				kept = found.Attributes
			}
		}
		written, err := w.objects.Copy(ctx, source, target.Size, key, object.LabelOf(target).Attributes(key, kept))
		switch {
		case err == nil:
			return object.Landed(target, written), source, nil
		case w.refused(err):
			return w.settleFor(ctx, key, target)
		case !errors.Is(err, bucket.ErrNotFound) && !errors.Is(err, bucket.ErrPrecondition) && !errors.Is(err, bucket.ErrNoUpload):
			return nil, bucket.Source{}, err
		}
		look = true
	}
	return nil, bucket.Source{}, fmt.Errorf("another tool keeps changing %q", source.Key)
}

// settleFor returns the entry for whatever is at a key to which nothing can be copied.
// After a crash, that is the copy that the earlier holder made.
func (w *worker) settleFor(ctx context.Context, key string, target *manifest.Entry) (*manifest.Entry, bucket.Source, error) {
	found, err := w.head(ctx, key)
	switch {
	case found == nil:
		return nil, bucket.Source{}, err
	case object.Bears(*found, target.ETag):
		return object.Found(target, *found), bucket.Source{}, nil
	}
	entry := object.File(*found, target, target.ID)
	entry.Props = target.Props
	return entry, bucket.Source{}, nil
}

// sameFile gives new content the identity of the file that it belongs to.
func sameFile(content, file *manifest.Entry) *manifest.Entry {
	content.ID, content.Props = file.ID, file.Props
	return content
}
