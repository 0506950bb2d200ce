package home

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// scope selects the Puts whose outcome a reader needs, by their paths.
type scope func(put drive.Path) bool

// treeAt is for a reader of ETags and sizes, which all beneath a folder affect.
func treeAt(path drive.Path) scope { return path.Overlaps }

// nameAt is for a reader of what lies at one path.
func nameAt(path drive.Path) scope { return func(put drive.Path) bool { return put.Contains(path) } }

// view returns a state that shows, within a scope, every write that had landed before the call.
func (h *Home) view(ctx context.Context, within scope) (*manifest.State, error) {
	state, err := h.journal.Read(ctx)
	if err != nil {
		return nil, err
	}
	var puts []manifest.Job
	for _, job := range state.Jobs {
		if job.Kind == manifest.Put && within(job.Path) {
			puts = append(puts, job)
		}
		if job.Kind.Moves() && job.Expired(state.Now) && state.Now.Sub(time.Unix(0, h.deferredAt.Load())) > h.Lease {
			h.Postpone(ctx)
		}
	}
	if len(puts) > 0 {
		if state, err = h.resolve(ctx, state, puts); err != nil {
			return nil, err
		}
	}
	// A writer leaves its outcome to the next commit. If none has come, spare later readers the look.
	if h.journal.Unstored() > 0 && slices.ContainsFunc(puts, func(job manifest.Job) bool { return h.age(job) > h.Lease/20 }) {
		h.logFailure(ctx, "store outcomes", h.journal.Flush(ctx))
	}
	return state, nil
}

// age is the time since a job was claimed or renewed.
func (h *Home) age(job manifest.Job) time.Duration { return h.Lease - job.Expires.Sub(h.Now()) }

func (h *Home) logFailure(ctx context.Context, what string, err error) {
	if err != nil {
		h.log.WarnContext(ctx, "could not "+what+"; left for later", "cause", err)
	}
}

// resolve looks at the objects of some of a state's Puts, and returns a state with those settled that have ended.
func (h *Home) resolve(ctx context.Context, state *manifest.State, puts []manifest.Job) (*manifest.State, error) {
	outcomes := make([]manifest.Outcome, len(puts))
	err := h.each(ctx, len(puts), func(ctx context.Context, i int) (err error) {
		outcomes[i], err = h.inspect(ctx, state, puts[i])
		return err
	})
	if err != nil {
		return nil, err
	}
	unsure := false
	for i, job := range puts {
		if landed(job, outcomes[i]) {
			h.journal.Learn(job.ID, outcomes[i])
		} else {
			unsure = true
		}
	}
	if !unsure {
		return h.journal.Cached(ctx)
	}

	// Any other object at a key counts only if the job still held that key.
	later, err := h.journal.Read(ctx)
	if err != nil {
		return nil, err
	}
	for i, job := range puts {
		current, open := later.Job(job.ID)
		switch {
		case !open || current.Kind != manifest.Put:
		case outcomes[i].Entry != nil:
			h.journal.Learn(job.ID, outcomes[i])
		case job.Expired(state.Now):
			h.logFailure(ctx, "drop a dead write", h.journal.Commit(ctx, func(s *manifest.State) error {
				if current, _ := s.Job(job.ID); current.Kind == manifest.Put && current.Expires.Equal(job.Expires) {
					s.Drop(job.ID)
				}
				return nil
			}))
		}
	}
	return h.journal.Cached(ctx)
}

func landed(job manifest.Job, outcome manifest.Outcome) bool {
	return outcome.Entry != nil && outcome.Entry.ETag == job.Entry.ETag
}

// inspect returns what is at a Put's key: its own object, the one it is to replace, another, or none.
func (h *Home) inspect(ctx context.Context, state *manifest.State, job manifest.Job) (manifest.Outcome, error) {
	found, err := h.head(ctx, h.keyOf(job.Path, job.Entry))
	switch {
	case err != nil:
		return manifest.Outcome{}, err
	case found == nil:
		return manifest.Outcome{Unchanged: job.Replaces == ""}, nil
	case object.Bears(*found, job.Entry.ETag):
		return manifest.Outcome{Entry: object.Found(job.Entry, *found)}, nil
	case found.ETag == job.Replaces:
		return manifest.Outcome{Unchanged: true}, nil
	}
	parent, err := state.Known(job.Path.Parent())
	if err != nil || !parent.IsFolder() {
		return manifest.Outcome{Unchanged: true}, err
	}
	id := parent.ChildID(drive.Path(job.Path.Name()))
	if job.Entry.IsFolder() {
		return manifest.Outcome{Entry: object.Folder(found, id, job.ID)}, nil
	}
	known, err := state.Known(job.Path)
	return manifest.Outcome{Entry: object.File(*found, known, id)}, err
}

// head returns the object at a key, or nil if there is none.
func (h *Home) head(ctx context.Context, key string) (*bucket.Object, error) {
	found, err := h.Data.Head(ctx, bucket.Source{Key: key})
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &found, nil
}
