package home

import (
	"cmp"
	"context"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Patch implements drive.Writer.
func (h *Home) Patch(ctx context.Context, asked drive.Path, patch drive.Patch, conditions drive.Conditions) (patched drive.Info, err error) {
	path, err := h.spell(ctx, asked)
	if err != nil {
		return patched, err
	}
	access := accessTo(ctx, conditions, path)
	access.Shallow = true
	guarded := []manifest.Target{{Path: path}}
	if patch.OnlyMarks() {
		guarded = nil
	}
	apply := func(state *manifest.State, token manifest.Token) (job manifest.Job, err error) {
		old, err := existing(state, path)
		if err == nil {
			err = cmp.Or(state.Check(path, conditions, guarded...), old.Sums.Verify(patch.Sums))
		}
		if err != nil {
			return job, err
		}
		entry := touched(state, old, patch.ModTime).Edit()
		if entry.Props, err = manifest.PatchProps(old.Props, patch.Props); err != nil {
			return job, err
		}
		entry.Marks = old.Marks&^patch.Unmark | patch.Mark
		patched = h.info(state, path, entry)
		if entry.ETag == old.ETag && entry.Marks == old.Marks && slices.Equal(entry.Props, old.Props) {
			return job, nil
		}
		if entry.ETag != old.ETag && path != drive.Root {
			job = manifest.NewStamp(path, old.Bare())
		}
		if patch.OnlyMarks() {
			return job, state.SetMarks(path, entry, token)
		}
		// The folders above get new ETags, but their content has not changed, so their dates stay.
		return job, state.SetUndated(path, entry, token)
	}
	// The copy's condition on its source is all the comparison that one object needs.
	compare := func() (comparison, error) { return comparison{since: h.clock.Start(), trees: true}, nil }
	err = h.run(ctx, change{access: access, apply: h.withinEntries(ctx, apply), compare: compare})
	return patched, err
}
