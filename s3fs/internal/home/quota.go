package home

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/dustin/go-humanize"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// A quota allows freeEntries, and one more for each manifest.EntryBytes in it.
	freeEntries = 1000
	// maxLinkCopy holds without a quota too. A copy is made in memory, and a visitor could double a tree until that runs out.
	maxLinkCopy = 10_000
	// unlimited stands for no quota. No home gets there, and the sum of many claims' parts of it cannot overflow.
	unlimited = 1 << 56
)

// limit returns the most that the context's principal may bring the home to. Links leave the last quarter of the entries to accounts.
func (h *Home) limit(ctx context.Context) manifest.Usage {
	quota := min(cmp.Or(h.quota, unlimited), unlimited)
	limit := manifest.Usage{Bytes: quota, Entries: freeEntries + quota/manifest.EntryBytes}
	if drive.HolderOf(ctx).IsLink() {
		limit.Entries -= limit.Entries / 4
	}
	return limit
}

// Room refuses a file of some size, at a path that is not known yet, if the quota has no room for it.
func (h *Home) Room(ctx context.Context, size int64) error {
	return h.read(ctx, jobs.NameAt(drive.Root), func(state *manifest.State) error { return h.room(state, size) })
}

// Used returns the bytes that count against the quota.
func (h *Home) Used(ctx context.Context) (used int64, err error) {
	err = h.read(ctx, jobs.TreeAt(drive.Root), func(state *manifest.State) error {
		used = state.Usage().Bytes
		return nil
	})
	return used, err
}

// room refuses growth past the quota. What it allows may still have to wait for besideClaims.
func (h *Home) room(state *manifest.State, growth int64) error {
	if h.quota == 0 || growth <= 0 {
		return nil
	}
	if state.Root.Partial() {
		return &partialError{path: drive.Root}
	}
	if free := h.quota - state.Usage().Bytes; growth > free {
		return fmt.Errorf("%w: this would exceed the quota of %s by %s; delete some files, or have it raised",
			drive.ErrQuota, humanize.Bytes(uint64(h.quota)), humanize.Bytes(uint64(growth-free)))
	}
	return nil
}

// besideClaims makes a change wait if it has added what the claims may need. Only their end shows how much of their room is free.
func (h *Home) besideClaims(ctx context.Context, after *manifest.State, added manifest.Usage) error {
	past := after.MostUsage().Minus(h.limit(ctx))
	if short := added.Bytes > 0 && past.Bytes > 0 || added.Entries > 0 && past.Entries > 0; !short || len(after.Claims()) == 0 {
		return nil
	}
	if h.burst != nil {
		h.burst.Yield()
	}
	return &manifest.BusyError{Jobs: after.Claims()}
}

// roomForEntries refuses a change that adds so many entries, if the quota does not allow them.
func (h *Home) roomForEntries(ctx context.Context, before *manifest.State, added int64) error {
	limit, who := h.limit(ctx).Entries, "the quota allows"
	if drive.HolderOf(ctx).IsLink() {
		who = "a link may fill the home up to"
	}
	if added > 0 && added > limit-before.Usage().Entries {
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

// quotaReader stops a body of unknown length where the quota does.
type quotaReader struct {
	reader io.Reader
	left   int64
}

func (q *quotaReader) Read(p []byte) (int, error) {
	n, err := q.reader.Read(p)
	if q.left -= int64(n); q.left < 0 && n > 0 {
		return 0, fmt.Errorf("%w: the body is larger than the room that is left", drive.ErrQuota)
	}
	return n, err
}
