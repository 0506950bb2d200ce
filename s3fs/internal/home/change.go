package home

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// accessTo returns the access of an operation on some paths, which also covers those whose ETags its conditions test.
func accessTo(ctx context.Context, conditions drive.Conditions, paths ...drive.Path) manifest.Access {
	return manifest.Access{Job: manifest.NewToken(), Paths: slices.Concat(paths, manifest.Watched(conditions)), ByLink: drive.HolderOf(ctx).IsLink()}
}

// retryWrite runs the tries of an operation that writes. While it waits for other writes, it may reserve its paths.
func (h *Home) retryWrite(ctx context.Context, access manifest.Access, try func() error) error {
	r := h.newRetry(&access)
	err := r.run(ctx, try)
	if err != nil {
		r.wait.release(ctx)
	}
	return err
}

// exclusively runs one try while no other write of this process is on its paths.
func (h *Home) exclusively(ctx context.Context, access manifest.Access, try func() error) error {
	normal := make([]drive.Path, len(access.Paths))
	for i, path := range access.Paths {
		normal[i] = manifest.Normal(path)
	}
	unlock, err := h.writing.Lock(ctx, normal...)
	if err != nil {
		return err
	}
	defer unlock()
	return try()
}

// checkStanding refuses an answer or a change that rests on outdated knowledge of the shares, or on an anchor that has gone.
func (h *Home) checkStanding(ctx context.Context, state *manifest.State) error {
	err := drive.CheckRevision(ctx, string(h.keys), state.Revision)
	if anchor, given := drive.AnchorOf(ctx); given && err == nil {
		err = state.Check(anchor.Path, drive.Conditions{Found: anchor})
	}
	return err
}

// authorize is asked just before a change is decided on a state.
func (h *Home) authorize(ctx context.Context, state *manifest.State) error {
	if err := drive.Authorize(ctx); err != nil {
		return err
	}
	return h.checkStanding(ctx, state)
}

// decide commits what a request has asked for, unless the request's access has ended by then, or claims hold the room that it needs.
func (h *Home) decide(ctx context.Context, change journal.Change) error {
	return h.journal.Commit(ctx, func(state *manifest.State) error {
		if err := cmp.Or(h.authorize(ctx, state), state.ExpireLocks()); err != nil {
			return err
		}
		before := state.Usage()
		if err := change(state); err != nil {
			return err
		}
		return h.besideClaims(ctx, state, state.Usage().Minus(before))
	})
}

// change is an operation that changes the tree first, and leaves the objects to a job.
type change struct {
	access manifest.Access
	// compare reconciles its paths with the bucket.
	compare func() (comparison, error)
	// apply checks it and edits the tree, with a random token for the ETags. It returns the job, which has no Kind if there is no work.
	apply edit
}

type edit func(state *manifest.State, token manifest.Token) (manifest.Job, error)

// run compares, commits, and takes the first turn at the job. A retry compares again only after a job has found its comparison stale.
func (h *Home) run(ctx context.Context, c change) error {
	var compared *comparison
	return h.retryWrite(ctx, c.access, func() error {
		if compared == nil {
			fresh, err := c.compare()
			if err != nil {
				return err
			}
			compared = &fresh
		}
		var job manifest.Job
		id := manifest.NewToken()
		err := h.exclusively(ctx, c.access, func() error {
			return h.decide(ctx, func(state *manifest.State) (err error) {
				if err := state.Free(c.access); err != nil {
					return err
				}
				state.Drop(c.access.Job)
				if job, err = c.apply(state, id); err == nil && job.Kind != "" {
					job.ID, job.ByLink = id, c.access.ByLink
					job = jobs.Start(state, job)
				}
				return err
			})
		})
		if err != nil || job.Kind == "" {
			return err
		}
		since := compared.covering(job.Entry, job.Old)
		compared = nil
		return h.jobs.Finish(ctx, job, since)
	})
}

// spell returns a path as the tree spells it. The commit that follows must confirm that with stillSpelt.
func (h *Home) spell(ctx context.Context, asked drive.Path) (path drive.Path, err error) {
	if !manifest.HasVariants(asked) {
		return asked, nil
	}
	if guess := h.journal.Guess(ctx); guess != nil && !h.journal.Contended() {
		if entry, _ := guess.Find(asked); entry != nil {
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
