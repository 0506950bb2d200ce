package home

import (
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// accessTo returns the access of an operation on some paths, which also covers those whose ETags its conditions test.
func accessTo(conditions drive.Conditions, paths ...drive.Path) manifest.Access {
	return manifest.Access{Job: manifest.NewToken(), Paths: slices.Concat(paths, manifest.Watched(conditions))}
}

// exclusively runs an operation's tries, each while no other write of this process is on its paths.
func (h *Home) exclusively(ctx context.Context, access manifest.Access, try func() error) error {
	normal := make([]drive.Path, len(access.Paths))
	for i, path := range access.Paths {
		normal[i] = manifest.Normal(path)
	}
	r := h.newRetry(&access)
	err := r.run(ctx, func() error {
		unlock, err := h.writing.Lock(ctx, normal...)
		if err != nil {
			return err
		}
		defer unlock()
		return try()
	})
	if err != nil {
		r.wait.release(ctx)
	}
	return err
}

// change commits a change that needs no other job on its paths. It may record a job under the access's id.
func (h *Home) change(ctx context.Context, access manifest.Access, change func(*manifest.State) error) error {
	return h.exclusively(ctx, access, func() error {
		return h.journal.Commit(ctx, func(state *manifest.State) error {
			if err := state.Free(access); err != nil {
				return err
			}
			state.Drop(access.Job)
			return change(state)
		})
	})
}

// spell returns a path as the tree spells it. The commit that follows must confirm that with stillSpelt.
func (h *Home) spell(ctx context.Context, asked drive.Path) (path drive.Path, err error) {
	if !manifest.HasVariants(asked) {
		return asked, nil
	}
	if state, err := h.journal.Cached(ctx); err == nil && !h.journal.Contended() {
		if entry, _ := state.Find(asked); entry != nil {
			return asked, nil
		}
	}
	err = h.read(ctx, jobs.NameAt(asked), func(state *manifest.State) (err error) {
		if path, err = state.Spell(asked); err == nil {
			_, err = state.Find(path)
		}
		return err
	})
	return path, err
}

var errRespelt = fmt.Errorf("%w: the name has just been written in another Unicode form; try again", drive.ErrBusy)

// stillSpelt fails if another spelling of a path has appeared.
func stillSpelt(state *manifest.State, path drive.Path) error {
	spelt, err := state.Spell(path)
	if err == nil && spelt != path {
		return errRespelt
	}
	return err
}
