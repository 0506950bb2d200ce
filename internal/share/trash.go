package share

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// What is deleted in a share goes to its owner's trash. A team folder has no owner,
// so its trash is part of that of each member who can write there, under ids with a prefix.

func trashPrefix(mount *account.Mount) string { return "team-" + mount.ID + "-" }

func hasTrash(mount account.Mount) bool {
	return mount.Share.Team != nil && !unnamed(mount) && mount.Rights.Has(drive.ReadWrite)
}

// inTrash runs an operation in the place whose trash has a path, and gives it the path as that place knows it.
func inTrash[T any](ctx context.Context, d *Drive, path drive.Path, do func(context.Context, *try, place, drive.Path) (T, error)) (T, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (value T, _ error) {
		for i := range t.view.Mounts {
			mount := &t.view.Mounts[i]
			if rest, found := strings.CutPrefix(string(path), trashPrefix(mount)); found && hasTrash(*mount) && topOf(drive.Path(rest)) != drive.Root {
				p, err := t.enter(mount, mount.Name)
				if err == nil {
					_, err = p.Stat(ctx, mount.Name) // the trash reads no head, and so would not hear of a revocation
				}
				if err != nil {
					return value, err
				}
				return do(ctx, t, p, drive.Path(rest))
			}
		}
		return do(ctx, t, place{Drive: d.Drive, user: d.user}, path)
	})
}

func (p place) trashed(item drive.Trashed) drive.Trashed {
	if p.mount != nil {
		item.Info, item.At = p.guest.Info(item.Info), drive.Path(trashPrefix(p.mount))+item.At
	}
	return item
}

// ListTrash implements drive.Trash.
func (d *Drive) ListTrash(ctx context.Context, path drive.Path) (self drive.Trashed, entries []drive.Trashed, err error) {
	entries, err = inTrash(ctx, d, path, func(ctx context.Context, t *try, p place, within drive.Path) (entries []drive.Trashed, err error) {
		self, entries, err = p.home().ListTrash(ctx, within)
		self = p.trashed(self)
		for i, entry := range entries {
			entries[i] = p.trashed(entry)
		}
		if err != nil || path != drive.Root {
			return entries, err
		}
		return t.withTeamsTrash(ctx, &self, entries)
	})
	return self, entries, err
}

func (t *try) withTeamsTrash(ctx context.Context, whole *drive.Trashed, entries []drive.Trashed) ([]drive.Trashed, error) {
	if _, err := t.d.Drive.Stat(ctx, drive.Root); err != nil { // for news of the mounts
		return nil, err
	}
	for i := range t.view.Mounts {
		mount := &t.view.Mounts[i]
		if !hasTrash(*mount) {
			continue
		}
		p, err := t.enter(mount, mount.Name)
		if err != nil {
			return nil, err
		}
		theirs, items, err := p.home().ListTrash(ctx, drive.Root)
		if err != nil {
			return nil, err
		}
		whole.Size, whole.ETag = whole.Size+theirs.Size, fmt.Sprintf("%.16x", sha256.Sum256([]byte(whole.ETag+theirs.ETag)))
		for _, item := range items {
			entries = append(entries, p.trashed(item))
		}
	}
	slices.SortStableFunc(entries, func(a, b drive.Trashed) int { return b.Deleted.Compare(a.Deleted) })
	return entries, nil
}

// TrashedFile implements drive.Trash.
func (d *Drive) TrashedFile(ctx context.Context, path drive.Path) (drive.OldFile, error) {
	return inTrash(ctx, d, path, func(ctx context.Context, _ *try, p place, within drive.Path) (drive.OldFile, error) {
		old, err := p.home().TrashedFile(ctx, within)
		if err != nil || p.mount == nil {
			return old, err
		}
		return oldFile{OldFile: old, guest: p.guest}, nil
	})
}

// RestoreTrash implements drive.Trash.
func (d *Drive) RestoreTrash(ctx context.Context, path drive.Path, how drive.Untrash) (drive.Result, error) {
	return inTrash(ctx, d, path, func(ctx context.Context, t *try, p place, within drive.Path) (drive.Result, error) {
		translated := how
		if how.To != drive.Root && (t.mountAt(how.To) != p.mount || p.mount != nil && how.To == topOf(how.To)) {
			return drive.Result{}, fmt.Errorf("%w: what is in the trash can only come back into the home or the team folder that it has left", drive.ErrForbidden)
		}
		if p.mount == nil {
			defer func() { _ = d.settleNames(ctx) }() // what comes back may have a mount's name; or else the next listing sees to that
			return p.RestoreTrash(ctx, within, how)
		}
		translated.To, translated.Conditions = how.To.Rebase(topOf(how.To), drive.Root), p.guest.Conditions(p.conditions(how.Conditions))
		result, err := p.home().RestoreTrash(ctx, within, translated)
		result.Info = p.guest.Info(result.Info)
		return result, err
	})
}

// PurgeTrash implements drive.Trash. Emptying the trash leaves that of the team folders, which others may still need.
func (d *Drive) PurgeTrash(ctx context.Context, path drive.Path) error {
	_, err := inTrash(ctx, d, path, func(ctx context.Context, _ *try, p place, within drive.Path) (struct{}, error) {
		return struct{}{}, p.home().PurgeTrash(ctx, within)
	})
	return err
}
