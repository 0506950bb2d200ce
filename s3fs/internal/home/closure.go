package home

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// CheckOpen fails if the home is being moved, or has left. Whatever reads the manifest needs no such check.
func (h *Home) CheckOpen(ctx context.Context) error {
	_, err := h.journal.Read(ctx)
	return err
}

// CommitAtRest commits a change to a head that has no job. It keeps new writes out while it helps the others to their end.
func (h *Home) CommitAtRest(ctx context.Context, change journal.Change) error {
	access := accessTo(ctx, drive.Conditions{}, drive.Root)
	return h.retryWrite(ctx, access, func() error {
		return h.journal.Flush(ctx, func(state *manifest.State) error {
			if err := state.Free(access); err != nil {
				return err
			}
			state.Drop(access.Job)
			return change(state)
		})
	})
}

// Journal is for moving the whole home.
func (h *Home) Journal() *journal.Journal { return h.journal }
