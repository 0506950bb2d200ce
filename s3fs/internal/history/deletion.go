package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// keptMarks come back from the trash. Links end with a deletion.
const keptMarks = drive.Favourite

// deletion is the record of one item in the trash.
type deletion struct {
	At   time.Time  `json:"at"`
	Path drive.Path `json:"path"`
	// Begun is the chosen place at which a restore that has not ended makes a folder. A repeat may find it taken.
	Begun drive.Path `json:"begun,omitempty"`
	// Entries has each folder after what it held, and so the item itself last.
	Entries []entry `json:"entries"`
}

// entry is a deleted file or folder.
type entry struct {
	Within  drive.Path    `json:"within,omitempty"` // its path beneath the item
	Folder  bool          `json:"folder,omitempty"`
	ID      string        `json:"id"`
	ETag    string        `json:"etag"`
	Size    int64         `json:"size,omitempty"`
	ModTime time.Time     `json:"mtime"`
	Stored  time.Time     `json:"stored,omitzero"` // absent in formats 1 and 2
	Sums    checksum.Sums `json:"sums,omitzero"`
	Props   []drive.Prop  `json:"props,omitempty"`
	Marks   drive.Marks   `json:"marks,omitempty"`
	// Made is the id of the folder that a restore has made for it.
	Made string `json:"made,omitempty"`
	// Object is the store's ETag, by which a file's content is found among the versions of its key.
	Object string `json:"object,omitempty"`
}

func (h *History) recordDeletion(ctx context.Context, departure drive.Departure) error {
	deleted := deletion{At: departure.At, Path: departure.Info.Path}
	for e, err := range departure.Entries {
		if err != nil {
			return err
		}
		deleted.Entries = append(deleted.Entries, entry{
			Within: e.Path.Rebase(deleted.Path, drive.Root), Folder: e.IsFolder, ID: e.ID, ETag: e.ETag,
			Size: e.Size, ModTime: e.ModTime, Stored: e.Stored, Sums: e.Sums, Props: e.Props, Marks: e.Marks & keptMarks, Object: e.ObjectETag,
		})
	}
	raw, err := record.Encode(&deleted)
	if err != nil {
		return err
	}
	return h.shelf.Put(ctx, trashFolder+hashed(departure.ID), raw)
}

// pathOf returns where an entry was.
func (d *deletion) pathOf(e entry) drive.Path { return d.Path.Join(string(e.Within)) }

func (d *deletion) trashed(id string, e entry) drive.Trashed {
	return drive.Trashed{At: drive.Path(id).Join(string(e.Within)), Deleted: d.At, Info: d.info(e)}
}

func (d *deletion) info(e entry) drive.Info {
	return drive.Info{Path: d.pathOf(e), IsFolder: e.Folder, ID: e.ID, ETag: e.ETag, Size: e.Size, ModTime: e.ModTime, Sums: e.Sums}
}

// attached returns the patch that gives an entry its properties and marks back.
func (e entry) attached() drive.Patch {
	props, marks := drive.SplitMarks(e.Props, e.ID)
	patch := drive.Patch{Mark: (e.Marks | marks) & keptMarks}
	for _, prop := range props {
		patch.Props = append(patch.Props, drive.PropChange{Prop: prop})
	}
	return patch
}

// summary returns the record without what its folder held.
func (d *deletion) summary() deletion {
	return deletion{At: d.At, Path: d.Path, Entries: []entry{d.top()}}
}

func (d *deletion) top() entry { return d.Entries[len(d.Entries)-1] }

// beneath returns the entries at and beneath a path within the item.
func (d *deletion) beneath(within drive.Path) []entry {
	return slices.DeleteFunc(slices.Clone(d.Entries), func(e entry) bool { return !within.Contains(e.Within) })
}

// drop removes some entries, except for folders that still hold others, and corrects the folders' sizes.
func (d *deletion) drop(gone func(entry) bool) {
	held := make(map[drive.Path]int64) // by each folder that holds anything
	var kept []entry
	for _, e := range d.Entries {
		size, holds := held[e.Within]
		if gone(e) && !holds {
			continue
		}
		if e.Folder {
			e.Size = size
		}
		held[e.Within.Parent()] += e.Size
		kept = append(kept, e)
	}
	d.Entries = kept
}

// item is a record as it was read, with the entry that a trash path names.
type item struct {
	*deletion
	id       string
	revision string
	named    entry
}

// item reads the record that a trash path leads into.
func (h *History) item(ctx context.Context, at drive.Path) (item, error) {
	id, within, _ := strings.Cut(string(at), "/")
	missing := fmt.Errorf("%w: the trash does not hold %.200q", drive.ErrNotFound, string(at))
	if len(id) != len(hashed("")) || strings.Trim(id, "0123456789abcdef") != "" {
		return item{}, missing
	}
	deleted, revision, err := load[deletion](ctx, h.shelf, trashFolder+id)
	if errors.Is(err, drive.ErrNotFound) {
		err = cmp.Or(h.home.CheckOpen(ctx), missing)
	}
	if err != nil {
		return item{}, err
	}
	i := slices.IndexFunc(deleted.Entries, func(e entry) bool { return e.Within == drive.Path(within) })
	if i < 0 {
		return item{}, missing
	}
	return item{deletion: deleted, id: id, revision: revision, named: deleted.Entries[i]}, nil
}

// amend changes an item's record, and takes it out of the trash once it is empty.
func (h *History) amend(ctx context.Context, it *item, change func(*deletion)) error {
	for range maxSwaps {
		if change(it.deletion); len(it.Entries) == 0 {
			return h.shelf.Delete(ctx, trashFolder+it.id)
		}
		revision, err := swap(ctx, h.shelf, trashFolder+it.id, it.deletion, it.revision)
		if err == nil {
			it.revision = revision
		}
		if !errors.Is(err, drive.ErrPrecondition) {
			return err
		}
		now, err := h.item(ctx, drive.Path(it.id))
		if errors.Is(err, drive.ErrNotFound) {
			return nil
		} else if err != nil {
			return err
		}
		it.deletion, it.revision = now.deletion, now.revision
	}
	return fmt.Errorf("%w: others keep changing this item of the trash", drive.ErrBusy)
}
