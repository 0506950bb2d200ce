package manifest

import (
	"cmp"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Contest reports whether an entry gets the id that another has.
type Contest func(wisher, holder Place) bool

// HolderKeeps is the usual Contest, since clients know the holder by its id.
func HolderKeeps(_, _ Place) bool { return false }

// Outranks is the Contest for a rebuild and an upgrade, where it is chance which entry is met first.
func Outranks(a, b Place) bool {
	first := func(has func(Place) bool) int {
		switch {
		case has(a) == has(b):
			return 0
		case has(a):
			return -1
		}
		return 1
	}
	// An id that does not follow from the name was written into the object, when that was moved or made.
	labelled := func(p Place) bool { return p.Entry.ID != p.parent.ChildID(p.Entry.Name) }
	// A copy from a backup has an earlier state of the file, or else the same one in a later object.
	later := 0
	if a.Entry.IsFile() && b.Entry.IsFile() {
		later = b.Entry.ModTime.Compare(a.Entry.ModTime)
	}
	// Where both have had links, a new one has ended the older file's.
	lastLinked := 0
	if a.Entry.linked() && b.Entry.linked() {
		lastLinked = cmp.Or(
			first(func(p Place) bool { return p.Entry.Marks&(drive.LinkInUse|drive.Disputed) != 0 }),
			-first(labelled),
			cmp.Compare(b.Entry.CreatedAt(), a.Entry.CreatedAt()),
		)
	}
	return cmp.Or(
		// What the bucket has just shown goes before what a head from a backup remembers.
		first(func(p Place) bool { return !p.doubted && labelled(p) && (a.doubted || b.doubted) }),
		first(func(p Place) bool { return p.Entry.Marks.Has(drive.Shared) }),
		first(func(p Place) bool { return p.Entry.linked() }),
		lastLinked,
		first(labelled),
		later,
		cmp.Compare(a.Entry.CreatedAt(), b.Entry.CreatedAt()),
		cmp.Compare(a.Path, b.Path),
	) < 0
}

func (e *Entry) linked() bool { return e.Marks.Has(drive.Linked) }

// bothLinked returns two rivals for an id if both have had links, and otherwise nothing.
func bothLinked(a, b Place) []Place {
	if a.Entry.linked() && b.Entry.linked() {
		return []Place{a, b}
	}
	return nil
}

// dispute marks those of some rivals that have kept their ids. Only the links can tell whose they were.
func (s *State) dispute(rivals []Place) error {
	for _, rival := range rivals {
		entry, err := s.Known(rival.Path)
		if entry != nil && entry.ID == rival.Entry.ID {
			entry = entry.Edit()
			entry.Marks = entry.Marks&^drive.LinkInUse | drive.Disputed
			err = s.writeOne(rival.Path, entry, NewToken(), time.Time{})
		}
		if err != nil {
			return err
		}
	}
	return nil
}
