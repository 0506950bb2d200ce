package home

import (
	"context"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Patch implements drive.Writer.
func (h *Home) Patch(ctx context.Context, path drive.Path, patch drive.Patch, conditions drive.Conditions) (patched drive.Info, err error) {
	var job manifest.Job
	err = h.change(ctx, path, drive.Root, conditions, func(state *manifest.State, id manifest.Token) error {
		job = manifest.Job{}
		old, err := existing(state, path)
		if err != nil {
			return err
		}
		if err := state.Check(path, conditions, manifest.Target{Path: path}); err != nil {
			return err
		}
		if err := old.Sums.Verify(patch.Sums); err != nil {
			return err
		}
		entry := touched(old, patch.ModTime).Edit()
		if entry.Props, err = manifest.PatchProps(old.Props, patch.Props); err != nil {
			return err
		}
		patched = info(state, path, entry)
		if entry.ETag == old.ETag && slices.Equal(entry.Props, old.Props) {
			return nil
		}
		if entry.ETag != old.ETag && path != drive.Root {
			job = h.record(state, manifest.Job{ID: id, Kind: manifest.Stamp, Path: path, From: path, Entry: alone(old)})
		}
		return state.Set(path, entry, id)
	})
	if err != nil || job.ID == 0 {
		return patched, err
	}
	return patched, h.finish(ctx, job)
}
