package history

import (
	"cmp"
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// retract takes what the store has refused to delete out of its item.
func (h *History) retract(ctx context.Context, departure drive.Departure) error {
	it, err := h.item(ctx, drive.Path(hashed(departure.ID)))
	if errors.Is(err, drive.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	stayed := make(map[drive.Path]bool, len(departure.Stayed))
	for _, path := range departure.Stayed {
		stayed[path] = true
	}
	return h.amend(ctx, &it, func(d *deletion) { d.drop(func(e entry) bool { return stayed[d.pathOf(e)] }) })
}

// withoutStayed drops the items that are in their place after all, and that a fault has kept from being retracted.
// In doubt an item is kept: restoring one that has stayed changes nothing.
func (h *History) withoutStayed(ctx context.Context, items []drive.Trashed) ([]drive.Trashed, error) {
	if len(items) == 0 {
		return nil, nil
	}
	lookCtx, cancel := context.WithTimeout(ctx, lookTimeout)
	defer cancel()
	stat, stayed := h.statMany(lookCtx), make([]bool, len(items))
	var looking errgroup.Group
	looking.SetLimit(parallel)
	for i, it := range items {
		looking.Go(func() error {
			now, err := stat(it.Path)
			stayed[i] = err == nil && now.ID == it.ID && now.Size == it.Size && h.inPlace(lookCtx, it)
			return nil
		})
	}
	_ = looking.Wait() // none fails
	var kept []drive.Trashed
	var records []string
	for i, it := range items {
		if stayed[i] {
			records = append(records, trashFolder+string(it.At))
		} else {
			kept = append(kept, it)
		}
	}
	if err := h.shelf.Delete(ctx, records...); !refused(err) {
		return kept, err
	}
	return kept, nil
}

// statMany returns a Stat that needs no requests if the home is wholly indexed. It never has the whole home indexed,
// since some folder may be large or impossible to list.
func (h *History) statMany(ctx context.Context) func(drive.Path) (drive.Info, error) {
	if root, err := h.home.Stat(ctx, drive.Root); err == nil && !root.SizeUnknown {
		if tree, err := h.home.Tree(ctx, drive.Root); err == nil {
			return tree.Stat
		}
	}
	return func(path drive.Path) (drive.Info, error) { return h.home.Stat(ctx, path) }
}

// inPlace reports whether all that an item holds is where it was. An id that follows
// from a name comes back with the name, so some entry must show more than an equal id.
func (h *History) inPlace(ctx context.Context, trashed drive.Trashed) bool {
	it, err := h.item(ctx, trashed.At)
	if err != nil {
		return false
	}
	tree, err := h.home.Tree(ctx, it.Path)
	if err != nil {
		return false
	}
	proven := false
	for _, e := range it.Entries {
		now, err := tree.Stat(it.pathOf(e))
		if err != nil || now.ID != e.ID || now.IsFolder != e.Folder {
			return false
		}
		// A later object has come back, as from a backup, and lacks the properties and marks that the record has.
		if !e.Folder && (now.ETag != e.ETag || now.Stored.After(cmp.Or(e.Stored, it.At))) {
			return false
		}
		proven = proven || !e.Folder || !now.Foreign
	}
	return proven
}
