package home

import (
	"context"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Remove implements drive.Writer.
func (h *Home) Remove(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	if path == drive.Root {
		return fmt.Errorf("%w: the root cannot be deleted", drive.ErrForbidden)
	}
	return h.retrying(ctx, func() error { return h.remove(ctx, path, conditions) })
}

func (h *Home) remove(ctx context.Context, asked drive.Path, conditions drive.Conditions) error {
	path, err := h.spell(ctx, asked)
	if err != nil {
		return err
	}
	compared, err := h.compare(ctx, path)
	if err != nil {
		return err
	}
	var job manifest.Job
	access := accessTo(conditions, path)
	err = h.change(ctx, access, func(state *manifest.State) error {
		if err := stillSpelt(state, path); err != nil {
			return err
		}
		entry, err := whole(state, path)
		if err != nil {
			return err
		}
		if err := state.Check(path, conditions, manifest.Target{Path: path, Binds: true, Tree: true}); err != nil {
			return err
		}
		job = jobs.Start(state, manifest.Job{ID: access.Job, Kind: manifest.Remove, Path: path, Old: entry})
		return state.Set(path, nil, job.ID)
	})
	if err != nil {
		return err
	}
	return h.jobs.Finish(ctx, job, compared.covering(job.Old))
}
