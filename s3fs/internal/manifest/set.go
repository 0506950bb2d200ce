package manifest

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Set puts an entry at path, or removes what is there if entry is nil. If another entry has its id, it gets a spare one.
// A folder must be empty, or an edited copy of the one at path. Only Move and Copy bring entries from elsewhere.
//
// It adds change to the ETag of every ancestor, and moves their dates. Sums commute, so instances that
// apply the same changes in any order agree on every ETag. A change of 0 is for
// bookkeeping that no client can see.
func (s *State) Set(path drive.Path, entry *Entry, change Token) error {
	return s.set(path, entry, change, s.Now, HolderKeeps)
}

// SetUndated is Set that leaves the ancestors' dates as they are.
func (s *State) SetUndated(path drive.Path, entry *Entry, change Token) error {
	return s.set(path, entry, change, time.Time{}, HolderKeeps)
}

// SetMarks is SetUndated for an entry whose marks alone have changed. The ancestors note that, since not everybody is shown the marks.
func (s *State) SetMarks(path drive.Path, entry *Entry, change Token) error {
	err := s.SetUndated(path, entry, change)
	for err == nil && path != drive.Root {
		path = path.Parent()
		if entry, err = s.folder(path); err == nil {
			entry = entry.Edit()
			entry.Folder.Marked += change
			err = s.writeOne(path, entry, 0, time.Time{})
		}
	}
	return err
}

// PutBack is Set for an entry that a job was to take away. It gets its id back from whatever has that now.
func (s *State) PutBack(path drive.Path, entry *Entry, change Token) error {
	return s.set(path, entry, change, s.Now, func(_, _ Place) bool { return true })
}

// Named returns entry under a name or, for no entry, the mark that the name is gone.
func Named(name drive.Path, entry *Entry) *Entry {
	switch {
	case entry == nil:
		return &Entry{Name: name, Gone: true}
	case entry.Name != name:
		entry = entry.Edit()
		entry.Name = name
	}
	return entry
}

func (s *State) set(path drive.Path, entry *Entry, change Token, at time.Time, wins Contest) error {
	if path == drive.Root { // whose id never changes
		return s.writeOne(path, entry, change, at)
	}
	return s.SetAll(path.Parent(), []*Entry{Named(drive.Path(path.Name()), entry)}, change, at, wins)
}

// SetAll is Set for entries of one folder, under different names, that come from Named, and that changed at a given time.
func (s *State) SetAll(path drive.Path, entries []*Entry, change Token, at time.Time, wins Contest) error {
	others, wishers, err := s.sortOutWishers(path, entries)
	if len(wishers) > 0 && !s.Registered() {
		// A tree too large for one step may still hold an id that is granted now. Register settles that when it gets there.
		if err = s.Register(); err == nil { // which may take its id from any of these names
			others, wishers, err = s.sortOutWishers(path, markUnregistered(entries))
		}
	}
	switch {
	case err != nil:
		return err
	case len(wishers) == 0:
		return s.write(path, others, change, at)
	}
	return s.grant(path, others, wishers, wins, func(granted []*Entry) error { return s.write(path, append(others, granted...), change, at) })
}

// sortOutWishers tells the entries that bring an id which their name does not have from the others.
func (s *State) sortOutWishers(path drive.Path, entries []*Entry) (others, wishers []*Entry, _ error) {
	folder, err := s.folder(path)
	if err != nil {
		return nil, nil, err
	}
	for _, entry := range entries {
		old, err := s.child(path, folder, entry.Name)
		switch {
		case err != nil:
			return nil, nil, err
		case entry.Gone || old != nil && old.ID == entry.ID:
			others = append(others, entry)
		default:
			wishers = append(wishers, entry)
		}
	}
	return others, wishers, nil
}

// enter puts an entry at path whose id is certainly free.
func (s *State) enter(path drive.Path, entry *Entry, change Token, at time.Time) error {
	folder, err := s.folder(path.Parent())
	if err != nil {
		return err
	}
	entry = Named(drive.Path(path.Name()), entry)
	s.addRows(rowsOf(folder, entry))
	return s.writeOne(path, entry, change, at)
}

// folder returns the folder at path, or ErrNoParent.
func (s *State) folder(path drive.Path) (*Entry, error) {
	folder, err := s.Known(path)
	if err == nil && !folder.IsFolder() {
		err = fmt.Errorf("%w: %q", drive.ErrNoParent, "/"+path)
	}
	return folder, err
}

func (s *State) writeOne(path drive.Path, entry *Entry, change Token, at time.Time) error {
	if path == drive.Root {
		s.Root, s.changed = entry, true
		return nil
	}
	return s.write(path.Parent(), []*Entry{Named(drive.Path(path.Name()), entry)}, change, at)
}

// write changes the tree, and knows nothing of ids.
func (s *State) write(path drive.Path, entries []*Entry, change Token, at time.Time) error {
	folder, err := s.folder(path)
	if err != nil {
		return err
	}
	edited := folder.Edit()
	for _, entry := range entries {
		old, err := s.child(path, folder, entry.Name)
		if err != nil {
			return err
		}
		edited.Size += entry.Size - old.Bytes()
		edited.Folder.Count += entry.Count() - old.Count()
		edited.Folder.UnindexedBelow += entry.unindexed() - old.unindexed()
		edited.Folder.UnregisteredBelow += entry.unregistered() - old.unregistered()
	}
	sorted := slices.SortedFunc(slices.Values(entries), func(a, b *Entry) int { return cmp.Compare(a.Name, b.Name) })
	edited.Folder.Inline = overlay(folder.Folder.Inline, sorted, folder.Folder.Page != 0)
	edited.ETag += change
	if change != 0 && at.Unix() >= max(folder.Folder.Dated, 1) {
		if folder.Object.Stored == 0 { // without a marker, its first date is all that tells its age
			edited.Created = cmp.Or(folder.Created, at.Unix())
		}
		edited.ModTime, edited.Folder.Dated = at.UTC().Truncate(time.Second), at.Unix()
	}
	return s.writeOne(path, edited, change, at)
}
