package home

import (
	"context"
	"errors"
	"iter"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// announce tells a witness what a job is about to delete or move.
func (h *Home) announce(ctx context.Context, state *manifest.State, job manifest.Job, witness func(context.Context, *Home, drive.Departure) error) (err error) {
	tell := func(id string, from, to drive.Path, tree *manifest.Entry) error {
		return witness(ctx, h, drive.Departure{
			ID: id, At: h.Now(), Info: h.info(state, from, tree), To: to, Entries: h.departed(state, from, tree),
		})
	}
	if job.Old != nil {
		err = tell(deletionID(job), job.Path, drive.Root, job.Old)
	}
	if err == nil && job.Kind == manifest.Move {
		err = tell(job.ID.String(), job.From, job.Path, job.Entry)
	}
	return err
}

func deletionID(job manifest.Job) string { return job.ID.String() + "-old" }

var errStopped = errors.New("the caller has stopped the walk")

func (h *Home) departed(state *manifest.State, top drive.Path, tree *manifest.Entry) iter.Seq2[drive.Departed, error] {
	return func(yield func(drive.Departed, error) bool) {
		err := state.Walk(top, tree, func(path drive.Path, entry *manifest.Entry) error {
			if !entry.Hidden() && !yield(drive.Departed{Info: h.info(state, path, entry), ObjectETag: entry.Object.ETag}, nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(drive.Departed{}, err)
		}
	}
}
