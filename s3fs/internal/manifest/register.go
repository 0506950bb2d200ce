package manifest

import (
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// A head of format 1 or 2 has no index of ids, and a damaged index is dropped. The root is then
// Unregistered. The index is built a folder at a time, and each hands that state on to its subfolders.

const (
	// registerAtOnce is how many entries one step registers, and folderCost what a folder counts for among them.
	registerAtOnce, folderCost = 16_384, 32
	parallelFolders            = 32
)

// Registered reports whether the index has the id of every entry.
func (h *Head) Registered() bool { return h.Root.unregistered() == 0 }

func (e *Entry) unregistered() int {
	switch {
	case !e.IsFolder():
		return 0
	case e.Folder.Unregistered:
		return e.Folder.UnregisteredBelow + 1
	}
	return e.Folder.UnregisteredBelow
}

// markUnregistered returns some entries with each folder that is not empty marked as Unregistered.
func markUnregistered(entries []*Entry) []*Entry {
	marked := slices.Clone(entries)
	for i, entry := range entries {
		if entry.IsFolder() && (entry.Folder.Page != 0 || len(entry.Folder.Inline) > 0) {
			marked[i] = entry.Edit()
			marked[i].Folder.Unregistered = true
		}
	}
	return marked
}

// dropIndex starts the index again from nothing.
func (h *Head) dropIndex() {
	h.IDs, h.Root = Index{}, h.Root.Edit()
	h.Root.Folder.Unregistered = true
}

// Register takes one step towards a Registered tree, which is all that a small one needs.
// Of two entries that have one id, one keeps it.
func (s *State) Register() error {
	for left := registerAtOnce; left > 0 && !s.Registered(); {
		folders, err := s.unregisteredFolders(Place{Entry: s.Root}, nil)
		if err != nil {
			return err
		}
		entries := make([]*Entry, len(folders))
		for i, folder := range folders {
			entries[i] = folder.Entry
		}
		s.preload(entries...)
		for _, folder := range folders {
			count, err := s.register(folder.Path)
			if err != nil {
				return err
			}
			if left -= count + folderCost; left <= 0 {
				break
			}
		}
		left-- // so that wrong counts in a damaged head cannot keep it going
	}
	return nil
}

// unregisteredFolders adds to a list the topmost Unregistered folders of a tree, until it has enough.
func (s *State) unregisteredFolders(top Place, found []Place) ([]Place, error) {
	if top.Entry.Folder.Unregistered {
		return append(found, top), nil
	}
	children, err := s.Children(top.Path, top.Entry)
	for _, child := range children {
		if child.unregistered() > 0 && len(found) < parallelFolders && err == nil {
			found, err = s.unregisteredFolders(top.child(child), found)
		}
	}
	return found, err
}

// register grants their ids to the entries of one folder, and returns how many those are.
func (s *State) register(path drive.Path) (int, error) {
	folder, err := s.folder(path)
	if err != nil {
		return 0, err
	}
	children, err := s.Children(path, folder)
	if err != nil {
		return 0, err
	}
	// The mark goes first, so that the entries get new rows if the folder loses its id to one of them.
	folder = folder.Edit()
	folder.Folder.Unregistered = false
	if err := s.writeOne(path, folder, 0, time.Time{}); err != nil {
		return 0, err
	}
	return len(children), s.grant(path, nil, markUnregistered(children), Outranks, func(granted []*Entry) error {
		var changed []*Entry
		var change Token
		for i, entry := range granted {
			if entry != children[i] {
				changed = append(changed, entry)
			}
			if entry.ID != children[i].ID {
				change = NewToken()
			}
		}
		return s.write(path, changed, change, time.Time{})
	})
}
