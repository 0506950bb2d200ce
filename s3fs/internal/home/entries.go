package home

import (
	"context"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// A quota allows freeEntries, and one more for each manifest.EntryBytes in it.
	freeEntries = 1000
	// maxLinkCopy holds without a quota too. A copy is made in memory, and a visitor could double a tree until that runs out.
	maxLinkCopy = 10_000
)

// roomForEntries refuses a change that adds so many entries, if the quota does not allow them. Links leave the last quarter to accounts.
func (h *Home) roomForEntries(ctx context.Context, before *manifest.State, added int64) error {
	limit, who := freeEntries+h.quota/manifest.EntryBytes, "the quota allows"
	if drive.HolderOf(ctx).IsLink() {
		if added > maxLinkCopy {
			return fmt.Errorf("%w: a link may copy %d files and folders at once", drive.ErrLimit, maxLinkCopy)
		}
		limit, who = limit-limit/4, "a link may fill the home up to"
	}
	if h.quota > 0 && added > 0 && added > limit-before.Entries() {
		return fmt.Errorf("%w: %s %d files and folders, and each KiB of custom properties counts as one; delete some, or raise the quota", drive.ErrQuota, who, limit)
	}
	return nil
}
