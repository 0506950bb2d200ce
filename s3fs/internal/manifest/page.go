package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// Page is an immutable node of one folder's B-tree, with entries or branches, or else of the Index, with rows.
type Page struct {
	Entries  []*Entry `json:"entries,omitempty"`
	Branches []Branch `json:"branches,omitempty"`

	Rows  rows          `json:"rows,omitempty"`
	Below [fanOut]Token `json:"below,omitzero"`

	// Supersedes names the page of the Index that a new one replaces, which a cache need not keep. It is not stored.
	Supersedes Token `json:"-"`
}

// Branch points to the page that holds the names from First up to the next branch's.
type Branch struct {
	First drive.Path `json:"first"`
	Page  Token      `json:"page"`
}

// Loader returns pages in the order of their names. One that is missing or
// unreadable is an error that wraps record.ErrDamaged.
type Loader func(names ...Token) ([]*Page, error)

// Weight is about the memory that the page takes, counted in plain entries.
func (p *Page) Weight() int {
	const rowsPerEntry = 8
	total := len(p.Branches) + (len(p.Rows)+rowsPerEntry-1)/rowsPerEntry
	for _, entry := range p.Entries {
		total += entry.weight()
	}
	return total
}

// DamagedError names a folder whose pages cannot be read, or else the Index. State.Forget repairs it.
type DamagedError struct {
	InIndex bool
	Folder  drive.Path
	Page    Token
	Err     error
}

func (e *DamagedError) Error() string {
	if e.InIndex {
		return fmt.Sprintf("the index of ids: %v", e.Err)
	}
	return fmt.Sprintf("the manifest of %q: %v", "/"+e.Folder, e.Err)
}

func (e *DamagedError) Unwrap() error { return e.Err }

func blame(path drive.Path, folder *Entry, err error) error {
	if errors.Is(err, record.ErrDamaged) {
		return &DamagedError{Folder: path, Page: folder.Folder.Page, Err: err}
	}
	return err
}

func search(entries []*Entry, name drive.Path) (int, bool) {
	return slices.BinarySearchFunc(entries, name, func(e *Entry, name drive.Path) int { return cmp.Compare(e.Name, name) })
}

// find looks a name up in the pages under top.
func (load Loader) find(top Token, name drive.Path) (*Entry, error) {
	for top != 0 {
		pages, err := load(top)
		if err != nil {
			return nil, err
		}
		page := pages[0]
		if len(page.Branches) == 0 {
			if i, found := search(page.Entries, name); found {
				return page.Entries[i], nil
			}
			break
		}
		i, found := slices.BinarySearchFunc(page.Branches, name, func(b Branch, name drive.Path) int { return cmp.Compare(b.First, name) })
		if !found {
			i = max(i-1, 0)
		}
		top = page.Branches[i].Page
	}
	return nil, nil
}

// all returns the entries in the pages under top, and the pages' names. It loads a level at a time.
func (load Loader) all(top Token) (entries []*Entry, names []Token, err error) {
	if top == 0 {
		return nil, nil, nil
	}
	for level := []Token{top}; len(level) > 0; {
		pages, err := load(level...)
		if err != nil {
			return nil, nil, err
		}
		names, level = append(names, level...), nil
		for _, page := range pages {
			entries = append(entries, page.Entries...)
			for _, branch := range page.Branches {
				level = append(level, branch.Page)
			}
		}
	}
	return entries, names, nil
}

// preload loads the top pages of the folders among some entries together. Whoever needs one then meets any error again.
func (s *State) preload(entries ...*Entry) {
	var tops []Token
	for _, entry := range entries {
		if entry.IsFolder() && entry.Folder.Page != 0 {
			tops = append(tops, entry.Folder.Page)
		}
	}
	_, _ = s.load(tops...)
}

// overlay merges two sorted lists, in which changes win.
func overlay(base, changes []*Entry, keepGone bool) []*Entry {
	merged := make([]*Entry, 0, len(base)+len(changes))
	for _, change := range changes {
		i, found := search(base, change.Name)
		merged = append(merged, base[:i]...)
		if found {
			i++
		}
		base = base[i:]
		if keepGone || !change.Gone {
			merged = append(merged, change)
		}
	}
	return append(merged, base...)
}
