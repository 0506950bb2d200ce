package manifest

import (
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Move moves the entry at from, with its tree, over whatever is at the destination. It arrives with
// the ETag and the dates of the entry that is given, and is returned as it is then.
func (s *State) Move(from, to drive.Path, entry *Entry, change Token) (*Entry, error) {
	moved, err := s.Known(from)
	if err == nil && (moved == nil || moved.IsFolder() != entry.IsFolder()) {
		err = fmt.Errorf("%q: %w", "/"+from, drive.ErrNotFound)
	}
	if err == nil {
		err = s.writeOne(from, nil, change, s.Now)
	}
	if err != nil {
		return nil, err
	}
	entry = entry.Edit()
	if entry.ID, entry.Size = moved.ID, moved.Size; entry.IsFolder() {
		dated := entry.Folder.Dated
		*entry.Folder = *moved.Folder
		entry.Folder.Dated = dated
	}
	return s.arrive(to, entry, change)
}

// Copy puts a tree like the one that lies at from over whatever is at the destination, and returns it.
// The change must be random, since the new ids and ETags follow from it.
func (s *State) Copy(from, to drive.Path, entry *Entry, change Token) (*Entry, error) {
	var added rows
	clone, err := s.clone(from, entry, change, &added)
	if err != nil {
		return nil, err
	}
	s.addRows(added)
	return s.arrive(to, clone, change)
}

// arrive enters what a move or a copy brings. Editors save by moving a new file over the old one, so that is
// an edit: the file stays a favourite. If links or shares name it, it also keeps its id, and the newcomer's end.
func (s *State) arrive(path drive.Path, entry *Entry, change Token) (*Entry, error) {
	old, err := s.Known(path)
	if err != nil {
		return nil, err
	}
	if entry.IsFile() && old.IsFile() {
		favourite := (entry.Marks | old.Marks) & drive.Favourite
		if old.Marks&(drive.LinkInUse|drive.ShareInUse) != 0 {
			entry.ID, entry.Marks = old.ID, old.Marks
		}
		entry.Marks |= favourite
	}
	if s.Registered() && entry.unregistered() == 0 {
		return entry, s.enter(path, entry, change, s.Now)
	}
	// Its id may come from a folder that has not been granted its ids yet.
	write := func(granted []*Entry) error { return s.write(path.Parent(), granted, change, s.Now) }
	if err := s.grant(path.Parent(), nil, markUnregistered([]*Entry{Named(drive.Path(path.Name()), entry)}), Outranks, write); err != nil {
		return nil, err
	}
	return s.Known(path)
}

func (s *State) clone(path drive.Path, entry *Entry, seed Token, added *rows) (*Entry, error) {
	clone := entry.Edit()
	clone.ID, clone.ETag = Derive("id", seed.String(), string(path)), Derive("etag", seed.String(), string(path))
	clone.Created, clone.Marks = s.Now.Unix(), 0
	if !entry.IsFolder() {
		return clone, nil
	}
	children, err := s.Children(path, entry)
	if err != nil {
		return nil, err
	}
	for i, child := range children {
		if children[i], err = s.clone(path.Join(string(child.Name)), child, seed, added); err != nil {
			return nil, err
		}
	}
	clone.Folder, *added = &Folder{Inline: children, Dated: entry.Folder.Dated}, append(*added, rowsOf(clone, children...)...)
	for _, child := range children {
		clone.Folder.Count += child.Count()
	}
	return clone, nil
}
