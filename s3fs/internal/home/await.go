package home

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// AwaitJobs returns once the objects at and beneath path are as the tree shows them.
func (h *Home) AwaitJobs(ctx context.Context, path drive.Path) error { return h.awaitJobs(ctx, path) }
