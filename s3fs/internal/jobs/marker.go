package jobs

import (
	"context"
	"errors"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// copyFolders gives markers to the folders of a batch that arrive, and deletes those of the folders that a Move has emptied.
func (t *turn) copyFolders(ctx context.Context, files, folders []*result) error {
	if len(folders) == 0 {
		return nil
	}
	if t.job.Kind == manifest.Stamp {
		return t.stampFolder(ctx, folders[0])
	}
	tree, err := t.draft(ctx, files)
	if err != nil {
		return err
	}
	arriving, err := t.chooseArriving(tree, files, folders)
	if err != nil {
		return err
	}
	err = t.Limit.Each(ctx, len(arriving), func(i int) (err error) {
		r := arriving[i]
		r.target, r.cause, err = t.mark(ctx, r.path, r.target, bucket.Condition{Absent: true})
		return err
	})
	if err != nil {
		return err
	}
	leaving, err := chooseLeaving(tree, arriving)
	if err != nil {
		return err
	}
	return t.finishFolderMoves(ctx, tree, leaving)
}

// chooseLeaving returns the folders that have arrived, and have left nothing behind at their old paths.
func chooseLeaving(tree *placement, arriving []*result) (leaving []*result, err error) {
	for _, r := range arriving {
		empty, err := tree.emptyAt(r.path)
		if err != nil {
			return nil, err
		}
		// A folder that holds anything can do without the marker that the store has refused. An empty one cannot.
		if r.cause != nil && empty {
			r.target = nil
			if err := tree.place(r); err != nil {
				return nil, err
			}
			continue
		}
		r.cause, r.done = nil, true
		stays, err := tree.putBackAt(r.from)
		if err != nil {
			return nil, err
		}
		if !stays {
			leaving = append(leaving, r)
		}
	}
	return leaving, nil
}

// chooseArriving returns the folders that will exist at their new paths, each with its target. A folder
// does if anything has arrived in it, or else if nothing in it has stayed behind. The others it places back.
func (t *turn) chooseArriving(tree *placement, files, folders []*result) (arriving []*result, err error) {
	stalled := t.job.Undoing || t.stalled(files)
	for _, r := range folders {
		empty, err := tree.emptyAt(r.path)
		if err != nil {
			return nil, err
		}
		stays, err := tree.putBackAt(r.from)
		if err != nil {
			return nil, err
		}
		if empty && (stalled || stays || slices.ContainsFunc(files, func(f *result) bool { return f.cause != nil && r.path.Contains(f.path) })) {
			err = tree.place(r)
		} else {
			arriving = append(arriving, r)
		}
		if err != nil {
			return nil, err
		}
	}
	for _, r := range arriving {
		if r.target, err = tree.state.Known(r.path); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(arriving, func(r *result) bool { return !r.target.IsFolder() }), nil
}

func (t *turn) finishFolderMoves(ctx context.Context, tree *placement, leaving []*result) error {
	if t.job.Kind != manifest.Move {
		return nil
	}
	if err := t.deleteSources(ctx, leaving, false); err != nil || t.job.Undoing {
		return err
	}
	var refused []*result
	for _, r := range leaving {
		if r.cause == nil {
			continue
		}
		empty, err := tree.emptyAt(r.path)
		if err != nil {
			return err
		}
		if empty {
			refused = append(refused, r)
		}
	}
	return t.takeBack(ctx, refused)
}

func (t *turn) stampFolder(ctx context.Context, r *result) error {
	state, err := t.state(ctx)
	if err != nil {
		return err
	}
	planned, err := state.Known(r.path)
	if err != nil || !planned.IsFolder() {
		return err
	}
	r.target, r.cause, err = t.mark(ctx, r.path, planned, bucket.Replacing(r.entry.Object.ETag))
	r.done = r.cause == nil
	return err
}

// keepParent gives a marker to a folder that is losing an entry, so that it stays when it is empty.
func (t *turn) keepParent(ctx context.Context) error {
	emptied, empties := vacated(t.job)
	path := emptied.Parent()
	if !empties || path == drive.Root {
		return nil
	}
	state, err := t.state(ctx)
	if err != nil {
		return err
	}
	parent, err := state.Known(path)
	if err != nil || !parent.IsFolder() || parent.Object.ETag != "" {
		return err
	}
	marked, cause, err := t.mark(ctx, path, parent, bucket.Condition{Absent: true})
	if err != nil || cause != nil {
		return err
	}
	return t.Journal.Commit(ctx, func(state *manifest.State) error {
		if _, err := stillHeld(state, t.job); err != nil {
			return err
		}
		return setMarker(state, path, marked.Object)
	})
}

// mark writes a folder's marker, and returns the folder with the marker that is there afterwards.
func (t *turn) mark(ctx context.Context, path drive.Path, folder *manifest.Entry, condition bucket.Condition) (_ *manifest.Entry, cause, err error) {
	key := t.Keys.Folder(path)
	attributes, _ := object.Relabel(folder, key, nil)
	written, err := t.Objects.Empty(key).Land(ctx, attributes, condition)
	if err == nil {
		marked := object.Landed(folder, written)
		marked.Object.Foreign = false
		return marked, nil, nil
	}
	if !errors.Is(err, bucket.ErrPrecondition) {
		if cause, err = t.lasting(ctx, err); err != nil {
			return nil, nil, err
		}
	}
	marker, err := t.look(ctx, key)
	if errors.Is(err, errUnseen) {
		err = nil // the folder does without a marker until a listing shows one
	}
	folder = folder.Edit()
	folder.Object = object.Folder(marker, 0, 0).Object
	return folder, cause, err
}
