package manifest

import (
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// UnindexedError names a folder that must be indexed before a question has an answer.
type UnindexedError struct{ Folder drive.Path }

func (e *UnindexedError) Error() string { return fmt.Sprintf("%q is not indexed yet", "/"+e.Folder) }

func (s *State) child(path drive.Path, folder *Entry, name drive.Path) (*Entry, error) {
	if i, found := search(folder.Folder.Inline, name); found {
		if entry := folder.Folder.Inline[i]; !entry.Gone {
			return entry, nil
		}
		return nil, nil
	}
	entry, err := s.load.find(folder.Folder.Page, name)
	return entry, blame(path, folder, err)
}

// Nearest returns the entry at path or, failing that, its deepest ancestor's.
func (s *State) Nearest(path drive.Path) (drive.Path, *Entry, error) {
	return s.descend(path, (*Entry).IsFolder)
}

// descend follows a path for as long as it may enter the entries on the way.
func (s *State) descend(path drive.Path, enter func(*Entry) bool) (drive.Path, *Entry, error) {
	at, entry := drive.Root, s.Root
	for rest := string(path); rest != "" && enter(entry); {
		name, below, _ := strings.Cut(rest, "/")
		next, err := s.child(at, entry, drive.Path(name))
		if err != nil || next == nil {
			return at, entry, err
		}
		at, entry, rest = path[:len(path)-len(rest)+len(name)], next, below
	}
	return at, entry, nil
}

// Find returns the entry at path, or nil if there certainly is none.
func (s *State) Find(path drive.Path) (*Entry, error) {
	at, entry, err := s.descend(path, func(e *Entry) bool { return e.IsFolder() && !e.Folder.Outdated })
	switch {
	case err != nil:
		return nil, err
	case at == path:
		return entry, nil
	case entry.IsFolder() && entry.Folder.Unindexed:
		return nil, &UnindexedError{Folder: at}
	}
	return nil, nil
}

// Known returns the entry at path, or nil if the manifest has none so far.
func (s *State) Known(path drive.Path) (*Entry, error) {
	at, entry, err := s.Nearest(path)
	if err != nil || at != path {
		return nil, err
	}
	return entry, nil
}

// Within returns the entry at path in a tree that lay at top, which a job has kept.
func (s *State) Within(tree *Entry, top, path drive.Path) (*Entry, error) {
	for _, name := range path.Rebase(top, drive.Root).Segments() {
		var err error
		if tree, err = s.child(top, tree, drive.Path(name)); err != nil {
			return nil, err
		}
		if top = top.Join(name); !tree.IsFolder() {
			break
		}
	}
	return tree, nil
}

// Children returns a folder's entries by name: of an unindexed one, those known so far.
func (s *State) Children(path drive.Path, folder *Entry) ([]*Entry, error) {
	paged, _, err := s.load.all(folder.Folder.Page)
	if err != nil {
		return nil, blame(path, folder, err)
	}
	return overlay(paged, folder.Folder.Inline, false), nil
}

// Small reports whether a folder has at most one page, and so about a thousand entries.
func (s *State) Small(path drive.Path, folder *Entry) (bool, error) {
	if folder.Folder.Page == 0 {
		return true, nil
	}
	pages, err := s.load(folder.Folder.Page)
	return err == nil && len(pages[0].Branches) == 0, blame(path, folder, err)
}

// Walk visits a tree in a fixed order, each folder after its entries.
func (s *State) Walk(path drive.Path, entry *Entry, visit func(drive.Path, *Entry) error) error {
	if entry.IsFolder() {
		children, err := s.Children(path, entry)
		if err != nil {
			return err
		}
		for _, child := range children {
			if err := s.Walk(path.Join(string(child.Name)), child, visit); err != nil {
				return err
			}
		}
	}
	return visit(path, entry)
}
