package manifest

import (
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Census calls use for each page that the head still needs, and returns the ids whose rows have outlived their entries.
func (s *State) Census(use func(page Token)) (unusedIDs []Token, err error) {
	var held []Token
	if err := s.pagesUnder(drive.Root, s.Root, use, func(e *Entry) { held = append(held, e.ID.number()) }); err != nil {
		return nil, err
	}
	for _, job := range s.Jobs {
		for _, tree := range []*Entry{job.Entry, job.Old} {
			if err := s.pagesUnder(job.Path, tree, use, func(*Entry) {}); err != nil {
				return nil, err
			}
		}
	}
	slices.Sort(held)
	err = s.eachRow(s.IDs.Page, 0, s.IDs.Recent, use, func(r row) {
		if _, found := slices.BinarySearch(held, r.id); !found {
			unusedIDs = append(unusedIDs, r.id)
		}
	})
	return unusedIDs, err
}

func (s *State) pagesUnder(path drive.Path, entry *Entry, use func(Token), visit func(*Entry)) error {
	if !entry.IsFolder() {
		return nil
	}
	paged, names, err := s.load.all(entry.Folder.Page)
	if err != nil {
		return blame(path, entry, err)
	}
	for _, name := range names {
		use(name)
	}
	for children := range slices.Chunk(overlay(paged, entry.Folder.Inline, false), parallelFolders) {
		s.preload(children...)
		for _, child := range children {
			visit(child)
			if err := s.pagesUnder(path.Join(string(child.Name)), child, use, visit); err != nil {
				return err
			}
		}
	}
	return nil
}
