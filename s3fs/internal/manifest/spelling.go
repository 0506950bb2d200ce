package manifest

import (
	"golang.org/x/text/unicode/norm"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// HasVariants reports whether Unicode has other ways to spell a path.
func HasVariants(path drive.Path) bool {
	return !norm.NFD.IsNormalString(string(path)) || !norm.NFC.IsNormalString(string(path))
}

// Normal returns the one spelling that all of a path's variants share.
func Normal(path drive.Path) drive.Path { return drive.Path(norm.NFC.String(string(path))) }

// Spell returns a path as the tree spells it. A name that exists as it is asked for
// stays, so twins stay apart; so does a name that exists in no spelling.
func (s *State) Spell(path drive.Path) (drive.Path, error) {
	if !HasVariants(path) {
		return path, nil
	}
	spelt, folder := drive.Root, s.Root
	for _, name := range path.Segments() {
		var next *Entry
		if folder.IsFolder() {
			var err error
			if next, err = s.childInAnySpelling(spelt, folder, drive.Path(name)); err != nil {
				return path, err
			}
		}
		if next != nil {
			name = string(next.Name)
		}
		spelt, folder = spelt.Join(name), next
	}
	// A name that is being written is about to exist.
	for _, job := range s.Jobs {
		if folder == nil && job.Kind == Put && job.Path.Parent() == spelt.Parent() && Normal(job.Path) == Normal(spelt) {
			return job.Path, nil
		}
	}
	return spelt, nil
}

func (s *State) childInAnySpelling(path drive.Path, folder *Entry, name drive.Path) (*Entry, error) {
	normal := Normal(name)
	for _, spelling := range []drive.Path{name, normal, drive.Path(norm.NFD.String(string(name)))} {
		if entry, err := s.child(path, folder, spelling); entry != nil || err != nil || !HasVariants(name) {
			return entry, err
		}
	}
	// A name in neither normal form takes a search, which is affordable in one page.
	if small, err := s.Small(path, folder); !small {
		return nil, err
	}
	children, err := s.Children(path, folder)
	for _, child := range children {
		if Normal(child.Name) == normal {
			return child, nil
		}
	}
	return nil, err
}
