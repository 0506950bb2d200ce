package manifest

import (
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Shape bounds the parts of a manifest, by weight.
type Shape struct {
	Head   int // inline in the head
	Inline int // inline in a folder that lies in a page
	Page   int // in one page
}

// DefaultShape keeps the head under 120 kB and a page near 250 kB before compression.
// A small folder stays inside its parent's page, so it costs no object of its own.
var DefaultShape = Shape{Head: 384, Inline: 8, Page: 1024}

// A row is about an eighth of an entry, and a page of rows hardly compresses.
func (s Shape) rowsInHead() int { return s.Page / 4 }
func (s Shape) rowsInPage() int { return s.Page * 4 }

// Fold moves the head's inline entries and rows into new pages if they have outgrown it,
// and returns the pages to store. No entry changes in any way that a client sees.
func (s *State) Fold(shape Shape) (map[Token]*Page, error) {
	f := folding{shape: shape, state: s, written: make(map[Token]*Page)}
	// A light head commits faster. But each folder may cost a page, so scattered changes wait until it is full.
	heavy := s.Root.inlineWeight() > min(shape.Head/3+3*inlineFolders(s.Root), shape.Head)
	// Rows go early if they can share the tree's round trip.
	if rows := len(s.IDs.Recent); rows > shape.rowsInHead() || heavy && rows > shape.rowsInHead()/2 {
		top, err := f.sink(s.IDs.Page, 0, s.IDs.Recent)
		if err != nil {
			return nil, err
		}
		s.IDs, s.changed = Index{Page: top}, true
	}
	if heavy {
		root, err := f.folder(drive.Root, s.Root, 0)
		if err != nil {
			return nil, err
		}
		s.Root, s.changed = root, true
	}
	return f.written, nil
}

func inlineFolders(folder *Entry) int {
	count := 0
	for _, child := range folder.Folder.Inline {
		if child.IsFolder() {
			count += 1 + inlineFolders(child)
		}
	}
	return count
}

type folding struct {
	shape   Shape
	state   *State
	written map[Token]*Page
}

// folder returns entry with at most allowed weight inline.
func (f *folding) folder(path drive.Path, entry *Entry, allowed int) (*Entry, error) {
	if entry.inlineWeight() <= allowed {
		return entry, nil
	}
	entry = entry.Edit()
	inline := slices.Clone(entry.Folder.Inline)
	for i, child := range inline {
		var err error
		if inline[i], err = f.folder(path.Join(string(child.Name)), child, f.shape.Inline); err != nil {
			return nil, err
		}
	}
	if entry.Folder.Inline = inline; entry.inlineWeight() <= allowed {
		return entry, nil
	}
	top := new(Page)
	if entry.Folder.Page != 0 {
		pages, err := f.state.load(entry.Folder.Page)
		if err != nil {
			return nil, blame(path, entry, err)
		}
		top = pages[0]
	}
	branches, err := f.rewrite(top, inline)
	if err != nil {
		return nil, blame(path, entry, err)
	}
	for len(branches) > 1 {
		branches = f.branchPages(branches)
	}
	entry.Folder.Page, entry.Folder.Inline = 0, nil
	if len(branches) == 1 {
		entry.Folder.Page = branches[0].Page
	}
	return entry, nil
}

// rewrite returns the pages that replace one, at the same level. Untouched pages beneath it are shared.
func (f *folding) rewrite(page *Page, changes []*Entry) ([]Branch, error) {
	if len(page.Branches) == 0 {
		return f.leafPages(overlay(page.Entries, changes, false)), nil
	}
	shares := make([][]*Entry, len(page.Branches))
	var touched []Token
	for i, branch := range page.Branches {
		end := len(changes)
		if i+1 < len(page.Branches) {
			end, _ = search(changes, page.Branches[i+1].First)
		}
		if shares[i], changes = changes[:end], changes[end:]; end > 0 {
			touched = append(touched, branch.Page)
		}
	}
	below, err := f.state.load(touched...)
	if err != nil {
		return nil, err
	}
	var branches []Branch
	for i, branch := range page.Branches {
		replacements := []Branch{branch}
		if len(shares[i]) > 0 {
			if replacements, err = f.rewrite(below[0], shares[i]); err != nil {
				return nil, err
			}
			below = below[1:]
		}
		branches = append(branches, replacements...)
	}
	return f.branchPages(branches), nil
}

func (f *folding) leafPages(entries []*Entry) []Branch {
	var branches []Branch
	for _, run := range split(entries, (*Entry).weight, f.shape.Page) {
		branches = append(branches, Branch{First: run[0].Name, Page: f.write(&Page{Entries: run})})
	}
	return branches
}

func (f *folding) branchPages(below []Branch) []Branch {
	var branches []Branch
	for _, run := range split(below, func(Branch) int { return 1 }, f.shape.Page) {
		branches = append(branches, Branch{First: run[0].First, Page: f.write(&Page{Branches: run})})
	}
	return branches
}

// write names pages at random, so a page that has once been superseded is never needed again.
func (f *folding) write(page *Page) Token {
	name := NewToken()
	f.written[name] = page
	return name
}

// split cuts items into as few runs of about equal weight as the limit allows.
func split[T any](items []T, weigh func(T) int, limit int) [][]T {
	total := 0
	for _, item := range items {
		total += weigh(item)
	}
	count := max((total+limit-1)/limit, 1)
	target := (total + count - 1) / count
	var runs [][]T
	start, weight := 0, 0
	for i, item := range items {
		if weight += weigh(item); weight >= target || i == len(items)-1 {
			runs = append(runs, slices.Clone(items[start:i+1]))
			start, weight = i+1, 0
		}
	}
	return runs
}
