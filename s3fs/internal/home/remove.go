package home

import (
	"context"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Remove implements drive.Writer.
func (h *Home) Remove(ctx context.Context, asked drive.Path, conditions drive.Conditions) error {
	if asked == drive.Root {
		return fmt.Errorf("%w: the root cannot be deleted", drive.ErrForbidden)
	}
	path, err := h.spell(ctx, asked)
	if err != nil {
		return err
	}
	apply := func(state *manifest.State, token manifest.Token) (job manifest.Job, err error) {
		if err := stillSpelt(state, path); err != nil {
			return job, err
		}
		job = manifest.Job{Kind: manifest.Remove, Path: path}
		if job.Old, err = whole(state, path); err != nil {
			return job, err
		}
		if err := state.Check(path, conditions, manifest.Target{Path: path, Binds: true, Tree: true}); err != nil {
			return job, err
		}
		return job, state.Set(path, nil, token)
	}
	return h.run(ctx, change{access: accessTo(ctx, conditions, path), apply: apply, compare: func() (comparison, error) { return h.compare(ctx, path) }})
}
