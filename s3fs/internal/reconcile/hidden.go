package reconcile

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// visibleFor is how long a folder that was not hidden is taken to stay so. Only another tool can hide it while it exists.
const visibleFor = 10 * time.Minute

// Visible reports whether the store lists a folder that has no marker. It asks only if no recent listing has shown that.
func (r *Reconciler) Visible(ctx context.Context, path drive.Path) bool {
	if since, _ := r.visible.Get(path); since.AtMost() < visibleFor {
		return true
	}
	if hidden, err := r.Objects.Bucket.Hides(ctx, r.Keys.Folder(path)); hidden || err != nil {
		return false
	}
	r.visible.Add(path, r.Clock.Start())
	return true
}

func errHidden(path drive.Path) error {
	return fmt.Errorf("%w: %q: %w: %w", drive.ErrLimit, "/"+path, drive.ErrUnlistable, bucket.ErrHidden)
}

// holds reports whether the bucket has a folder at a path. Only for a known folder does it check that nothing is hidden.
func (r *Reconciler) holds(ctx context.Context, path drive.Path, known *manifest.Entry) (bool, error) {
	if !known.IsFolder() {
		return r.Objects.Bucket.Holds(ctx, r.Keys.Folder(path))
	}
	holds, err := r.Objects.Bucket.FolderHolds(ctx, r.Keys.Folder(path))
	if errors.Is(err, bucket.ErrHidden) {
		return r.holdsKnown(ctx, path)
	}
	return holds, err
}

// holdsKnown asks for a hidden folder's entries by their keys. The folder goes only once all of them have gone.
func (r *Reconciler) holdsKnown(ctx context.Context, path drive.Path) (bool, error) {
	state, err := r.Journal.LastSeen(ctx)
	if err != nil {
		return false, err
	}
	folder, err := state.Known(path)
	if err != nil {
		return false, err
	}
	if !folder.IsFolder() || folder.Folder.Unindexed || state.Claimed(path) || state.Working(path) {
		return true, nil // the manifest cannot say which keys to ask for
	}
	if marker, err := r.Objects.Look(ctx, r.Keys.Folder(path)); marker != nil || err != nil {
		return marker != nil, err
	}
	children, err := state.Children(path, folder)
	if err != nil {
		return false, err
	}
	for _, child := range children {
		if exists, err := r.exists(ctx, path.Join(string(child.Name)), child); exists || err != nil {
			return exists, err
		}
	}
	return false, nil
}

func (r *Reconciler) exists(ctx context.Context, path drive.Path, known *manifest.Entry) (bool, error) {
	if known.IsFolder() {
		return r.holds(ctx, path, known)
	}
	found, err := r.Objects.Look(ctx, r.Keys.File(path))
	if object.Refusal(err) != nil { // which is no absence, and must not fail the folders above
		return true, nil //nolint:nilerr // the file may be there
	}
	return found != nil, err
}
