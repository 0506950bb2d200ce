package manifest

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// This file keeps ids unique. An id that comes from outside, in metadata or by a name, is only a wish, and grant
// decides on it. Three ways into the tree need no lookup: Create and Copy enter ids that have just been drawn at
// random, and Move takes an id from one place as it gives it to another.

// NewID returns the id for a new file or folder. It is for one write, and 63 random bits keep it apart from all others.
func NewID() Token { return NewToken() }

// number is the part of an id that phones see, and so the part that must be unique.
func (t Token) number() Token { return max(t&math.MaxInt64, 1) }

// ChildID is the id that an object of another tool's wishes for. It follows from the name, so that a rebuilt manifest gives the same.
func (e *Entry) ChildID(name drive.Path) Token { return Derive("id", e.ID.String(), string(name)) }

// Place is an entry with its path.
type Place struct {
	Path  drive.Path
	Entry *Entry

	parent *Entry
	// doubted is set beneath an Outdated folder.
	doubted bool
}

func (p Place) child(entry *Entry) Place {
	return Place{Path: p.Path.Join(string(entry.Name)), Entry: entry, parent: p.Entry, doubted: p.doubted || p.Entry.Folder.Outdated}
}

// Locate returns the entries that have some ids, by drive.Info.FileID. It finds all that the tree has only if that is Registered.
func (s *State) Locate(ids ...Token) (map[Token]Place, error) { return s.locate(ids, 0) }

func (s *State) locate(ids []Token, depth int) (map[Token]Place, error) {
	found, root := make(map[Token]Place), s.Root.ID.number()
	if slices.Contains(ids, root) {
		found[root] = Place{Entry: s.Root}
	}
	listed, err := s.lookUp(slices.DeleteFunc(slices.Clone(ids), func(id Token) bool { return id == root }))
	if len(listed) == 0 || depth > drive.MaxDepth { // rows that have outlived their entries can form a circle
		return found, err
	}
	// In this order each page of a folder is needed only once.
	slices.SortFunc(listed, func(a, b row) int { return cmp.Or(cmp.Compare(a.parent, b.parent), cmp.Compare(a.name, b.name)) })
	parents := make([]Token, len(listed))
	for i, one := range listed {
		parents[i] = one.parent
	}
	folders, err := s.locate(slices.Compact(parents), depth+1)
	if err != nil {
		return nil, err
	}
	for _, one := range listed {
		folder := folders[one.parent]
		if !folder.Entry.IsFolder() {
			continue
		}
		entry, err := s.child(folder.Path, folder.Entry, one.name)
		if err != nil {
			return nil, err
		}
		if entry != nil && entry.ID.number() == one.id {
			found[one.id] = folder.child(entry)
		}
	}
	return found, nil
}

// grant decides on the ids that some entries wish for in the folder at path, and has write put them into the tree. Whoever
// loses a contest for an id gets a spare one. The others are written along with them, so an id that one of those gives up is free.
func (s *State) grant(path drive.Path, others, wishers []*Entry, wins Contest, write func([]*Entry) error) error {
	folder, err := s.folder(path)
	if err != nil {
		return err
	}
	wishes, ids, replaced := make([]Place, len(wishers)), make([]Token, len(wishers)), make(map[drive.Path]bool)
	for i, entry := range wishers {
		wishes[i], ids[i] = Place{Path: path.Join(string(entry.Name)), Entry: entry, parent: folder}, entry.ID.number()
		replaced[wishes[i].Path] = true
	}
	for _, entry := range others {
		replaced[path.Join(string(entry.Name))] = entry.Gone
	}
	holders, err := s.Locate(ids...)
	if err != nil {
		return err
	}
	best := make(map[Token]Place, len(wishes))
	for _, wish := range wishes {
		if rival, met := best[wish.Entry.ID.number()]; !met || Outranks(wish, rival) {
			best[wish.Entry.ID.number()] = wish
		}
	}

	var granted []*Entry
	var losers []loser
	var disputed []Place
	for i, wish := range wishes {
		holder, held := holders[ids[i]]
		held = held && !replaced[holder.Path]
		if rival := best[ids[i]]; rival.Path != wish.Path {
			disputed = append(disputed, bothLinked(wish, rival)...)
		}
		if held {
			disputed = append(disputed, bothLinked(wish, holder)...)
		}
		if best[ids[i]].Path != wish.Path || s.promised(wish) || held && (holder.Path == drive.Root || !wins(wish, holder)) {
			if wish.Entry, err = s.withSpareID(wish, best); err != nil {
				return err
			}
		} else if held {
			// Its spare id is chosen now: once the rows have changed, no lookup finds what lies in a folder that has lost its id.
			spare, err := s.withSpareID(holder, best)
			if err != nil {
				return err
			}
			losers = append(losers, loser{Place: holder, spare: spare.ID})
		}
		granted = append(granted, wish.Entry)
	}
	if err := write(granted); err != nil {
		return err
	}
	for _, lost := range losers {
		if err := s.renumber(lost); err != nil {
			return err
		}
	}
	// The winners' rows come last: a folder that was renumbered may have held another loser, and given it a row under the lost id.
	if err := s.addRowsFor(path, granted); err != nil {
		return err
	}
	return s.dispute(disputed)
}

// promised reports whether a new file that is being written elsewhere has the id that an entry wishes for.
func (s *State) promised(wish Place) bool {
	return slices.ContainsFunc(s.Jobs, func(job Job) bool {
		return job.Kind == Put && job.Replaces == "" && job.File.ID.number() == wish.Entry.ID.number() && job.Path != wish.Path
	})
}

func (e *Entry) spareID(wished Token, path drive.Path) Token {
	return Derive("spare", wished.String(), string(path), e.Object.ETag)
}

// WishedFor reports whether the entry at path has an id, or the spare one that it got instead.
func (e *Entry) WishedFor(id Token, path drive.Path) bool {
	return e.ID == id || e.ID == e.spareID(id, path)
}

// withSpareID returns an entry under an id that is free. If it can be, that is the one which a rebuild would give it again.
func (s *State) withSpareID(place Place, wished map[Token]Place) (*Entry, error) {
	id := place.Entry.spareID(place.Entry.ID, place.Path)
	holders, err := s.Locate(id.number())
	holder, held := holders[id.number()]
	if _, asked := wished[id.number()]; asked || held && holder.Path != place.Path {
		id = NewID()
	}
	return place.Entry.withID(id), err
}

// withID drops the marks of links and shares, which stay with the old id.
func (e *Entry) withID(id Token) *Entry {
	e = e.Edit()
	e.ID, e.Marks = id, e.Marks&^drive.IDMarks
	return e
}

// addRowsFor adds the rows of entries that are in the tree under settled ids. The entries of a folder among them get rows under the id that it has now.
func (s *State) addRowsFor(path drive.Path, entries []*Entry) error {
	folder, err := s.folder(path)
	if err != nil {
		return err
	}
	added := rowsOf(folder, entries...)
	for _, entry := range entries {
		// The entries of an Unregistered folder have yet to be granted their ids.
		if !entry.IsFolder() || entry.Folder.Unregistered {
			continue
		}
		var children []*Entry
		inner := path.Join(string(entry.Name))
		current, err := s.Known(inner) // one of its entries may have lost its id since
		if current.IsFolder() {
			children, err = s.Children(inner, current)
		}
		if err != nil {
			return err
		}
		added = append(added, rowsOf(entry, children...)...)
	}
	s.addRows(added)
	return nil
}

// loser is an entry that has lost a contest, with the id that it is to get instead.
type loser struct {
	Place
	spare Token
}

// renumber gives a loser its spare id, unless it has gone with the folder that held it.
func (s *State) renumber(lost loser) error {
	entry, err := s.Known(lost.Path)
	if err != nil || entry == nil || entry.ID != lost.Entry.ID {
		return err
	}
	entry = entry.withID(lost.spare)
	if err := s.writeOne(lost.Path, entry, NewToken(), time.Time{}); err != nil {
		return err
	}
	return s.addRowsFor(lost.Path.Parent(), []*Entry{entry})
}

// Erase takes out of the index those of some ids that no entry has.
func (s *State) Erase(ids []Token) error {
	held, err := s.Locate(ids...)
	if err != nil {
		return err
	}
	var erased rows
	for _, id := range ids {
		if _, found := held[id]; !found {
			erased = append(erased, row{id: id})
		}
	}
	s.addRows(erased)
	return nil
}
