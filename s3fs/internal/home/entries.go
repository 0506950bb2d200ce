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
		limit, who = limit-limit/4, "a link may fill the home up to"
	}
	if h.quota > 0 && added > 0 && added > limit-before.Entries() {
		return fmt.Errorf("%w: %s %d files and folders, and each KiB of custom properties counts as one; delete some, or raise the quota", drive.ErrQuota, who, limit)
	}
	return nil
}

// withinEntries refuses an edit if what it adds to the count is too much. It is not for one that takes away
// a folder: what formats 1 and 2 indexed was never counted, so a folder that has lost some of that counts less than nothing.
func (h *Home) withinEntries(ctx context.Context, apply edit) edit {
	return func(state *manifest.State, token manifest.Token) (manifest.Job, error) {
		before := *state
		job, err := apply(state, token)
		if err == nil {
			err = h.roomForEntries(ctx, &before, state.Root.Count()-before.Root.Count())
		}
		return job, err
	}
}

// roomForCopy refuses a copy before anything is cloned. Unless the source's own count does, it counts the entries, since that may be too low.
func (h *Home) roomForCopy(ctx context.Context, state *manifest.State, from drive.Path, source, old *manifest.Entry) error {
	isLink := drive.HolderOf(ctx).IsLink()
	check := func(count int64) error {
		if isLink && count > maxLinkCopy {
			return fmt.Errorf("%w: a link may copy %d files and folders at once", drive.ErrLimit, maxLinkCopy)
		}
		return h.roomForEntries(ctx, state, count-max(old.Count(), 0))
	}
	if err := check(source.Count()); err != nil || !isLink && h.quota == 0 {
		return err
	}
	var count int64
	return state.Walk(from, source, func(_ drive.Path, entry *manifest.Entry) error {
		if count += entry.Count(); entry.IsFolder() {
			count -= entry.Folder.Count
		}
		return check(count)
	})
}
