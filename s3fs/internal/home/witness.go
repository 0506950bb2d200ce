package home

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

func (w *worker) tellWitness(ctx context.Context) error {
	state, err := w.journal.Cached(ctx)
	if err != nil || w.Witness == nil || w.job.Done > 0 {
		return err
	}
	tell := func(suffix string, from, to drive.Path, tree *manifest.Entry) error {
		return w.Witness(ctx, w.Home, drive.Departure{
			ID: w.job.ID.String() + suffix, At: state.Now, Info: info(state, from, tree), To: to,
			Entries: func(yield func(drive.Departed, error) bool) {
				stopped := false
				err := state.Walk(from, tree, func(path drive.Path, entry *manifest.Entry) error {
					if stopped = !yield(drive.Departed{Info: info(state, path, entry), ObjectETag: entry.Object.ETag}, nil); stopped {
						return context.Canceled
					}
					return nil
				})
				if err != nil && !stopped {
					yield(drive.Departed{}, err)
				}
			},
		})
	}
	if w.job.Old != nil {
		err = tell("-old", w.job.Path, drive.Root, w.job.Old)
	}
	if err == nil && w.job.Kind == manifest.Move {
		err = tell("", w.job.From, w.job.Path, w.job.Entry)
	}
	return err
}
