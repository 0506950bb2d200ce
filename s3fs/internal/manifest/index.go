package manifest

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// Index says in which folder, and under which name, each id was entered last. Every entry has a true row. A row may outlive
// its entry, so only the tree can confirm it. Moving a folder changes one row, and deleting a tree changes none.
//
// Ids are random, so sorted pages would each be rewritten for a row or two. Instead, new rows gather in the head,
// then in the top page, and sink from there in batches to one of sixteen pages below it. A row hides any lower one.
type Index struct {
	Recent rows  `json:"recent,omitempty"`
	Page   Token `json:"page,omitempty"`
}

const (
	branchBits = 4
	fanOut     = 1 << branchBits
	maxLevels  = 64 / branchBits
	// rowStart is the length of a packed row up to its name: two ids, and the name's length.
	rowStart = 8 + 8 + 2
)

// row has ids as Token.number gives them. One with no parent erases those below it.
type row struct {
	id, parent Token
	name       drive.Path
}

// branch returns under which of the pages below some level an id lies.
func branch(id Token, level int) int { return int(id >> (branchBits * level) % fanOut) }

// rows are sorted by id.
type rows []row

// MarshalText packs the rows: the head carries them in every commit.
func (r rows) MarshalText() ([]byte, error) {
	var packed []byte
	for _, one := range r {
		packed = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(packed, uint64(one.id)), uint64(one.parent))
		packed = append(binary.BigEndian.AppendUint16(packed, uint16(len(one.name))), one.name...)
	}
	return base64.StdEncoding.AppendEncode(nil, packed), nil
}

// UnmarshalText unpacks them.
func (r *rows) UnmarshalText(text []byte) error {
	packed, err := base64.StdEncoding.AppendDecode(nil, text)
	for *r = nil; len(packed) >= rowStart; {
		end := rowStart + int(binary.BigEndian.Uint16(packed[rowStart-2:]))
		if end > len(packed) {
			break
		}
		*r = append(*r, row{Token(binary.BigEndian.Uint64(packed)), Token(binary.BigEndian.Uint64(packed[8:])), drive.Path(packed[rowStart:end])})
		packed = packed[end:]
	}
	if err != nil || len(packed) > 0 || !slices.IsSortedFunc(*r, byID) {
		return errors.New("the rows of the index are garbled")
	}
	return nil
}

func byID(a, b row) int { return cmp.Compare(a.id, b.id) }

// under returns new rows: these, overlaid by newer ones.
func (r rows) under(newer rows) rows {
	merged := make(rows, 0, len(r)+len(newer))
	for _, one := range newer {
		i, found := slices.BinarySearchFunc(r, one, byID)
		if merged = append(append(merged, r[:i]...), one); found {
			i++
		}
		r = r[i:]
	}
	return append(merged, r...)
}

// addRows adds rows, in any order.
func (s *State) addRows(added rows) {
	if len(added) > 0 {
		slices.SortFunc(added, byID)
		s.IDs.Recent, s.changed = s.IDs.Recent.under(added), true
	}
}

// rowsOf returns the rows for some entries of a folder.
func rowsOf(folder *Entry, entries ...*Entry) rows {
	made := make(rows, len(entries))
	for i, entry := range entries {
		made[i] = row{entry.ID.number(), folder.ID.number(), entry.Name}
	}
	return made
}

// indexPages loads pages of the index. An empty one stands in for each name that is zero.
func (s *State) indexPages(level int, names ...Token) ([]*Page, error) {
	loaded, err := s.load(slices.DeleteFunc(slices.Clone(names), func(name Token) bool { return name == 0 })...)
	if err == nil && level >= maxLevels {
		err = fmt.Errorf("%w: its pages go round in circles", record.ErrDamaged)
	}
	if errors.Is(err, record.ErrDamaged) {
		err = &DamagedError{InIndex: true, Page: s.IDs.Page, Err: err}
	}
	if err != nil {
		return nil, err
	}
	pages := make([]*Page, len(names))
	for i, name := range names {
		if pages[i] = new(Page); name != 0 {
			pages[i], loaded = loaded[0], loaded[1:]
		}
	}
	return pages, nil
}

// lookUp returns the rows that the index has for some ids, in no order. It loads a level at a time.
func (s *State) lookUp(ids []Token) (answers []row, _ error) {
	// answer takes what some rows say, and returns the ids of which they say nothing.
	answer := func(from rows, asked []Token) []Token {
		return slices.DeleteFunc(asked, func(id Token) bool {
			i, found := slices.BinarySearchFunc(from, row{id: id}, byID)
			if found && from[i].parent != 0 {
				answers = append(answers, from[i])
			}
			return found
		})
	}
	names, asked := []Token{s.IDs.Page}, [][]Token{answer(s.IDs.Recent, slices.Clone(ids))}
	for level := 0; len(asked) > 0 && len(asked[0]) > 0; level++ {
		pages, err := s.indexPages(level, names...)
		if err != nil {
			return nil, err
		}
		open := asked
		names, asked = nil, nil
		for i, page := range pages {
			var shares [fanOut][]Token
			for _, id := range answer(page.Rows, open[i]) {
				shares[branch(id, level)] = append(shares[branch(id, level)], id)
			}
			for n, below := range page.Below {
				if below != 0 && len(shares[n]) > 0 {
					names, asked = append(names, below), append(asked, shares[n])
				}
			}
		}
	}
	return answers, nil
}

// sink returns the page that replaces one when newer rows are added. While that has too many, it passes on its largest share.
func (f *folding) sink(name Token, level int, newer rows) (Token, error) {
	pages, err := f.state.indexPages(level, name)
	if err != nil {
		return 0, err
	}
	page := &Page{Rows: pages[0].Rows.under(newer), Below: pages[0].Below, Supersedes: name}
	page.Rows = slices.DeleteFunc(page.Rows, func(r row) bool { return r.parent == 0 && page.Below[branch(r.id, level)] == 0 })
	var shares [fanOut]rows
	for _, one := range page.Rows {
		shares[branch(one.id, level)] = append(shares[branch(one.id, level)], one)
	}
	for len(page.Rows) > f.shape.rowsInPage() {
		largest := slices.MaxFunc(shares[:], func(a, b rows) int { return len(a) - len(b) })
		n := branch(largest[0].id, level)
		if page.Below[n], err = f.sink(page.Below[n], level+1, largest); err != nil {
			return 0, err
		}
		page.Rows, shares[n] = slices.DeleteFunc(page.Rows, func(r row) bool { return branch(r.id, level) == n }), nil
	}
	if len(page.Rows) == 0 && page.Below == [fanOut]Token{} {
		return 0, nil
	}
	page.Rows = slices.Clone(page.Rows) // the cache keeps it, so it must not hold on to spare room
	return f.write(page), nil
}

// eachRow visits the rows that no higher one hides, and the names of the pages under one.
func (s *State) eachRow(name Token, level int, higher rows, usePage func(Token), visit func(row)) error {
	pages, err := s.indexPages(level, name)
	if err != nil {
		return err
	}
	if name != 0 {
		usePage(name)
	}
	var shares [fanOut]rows
	for _, one := range pages[0].Rows.under(higher) {
		if n := branch(one.id, level); pages[0].Below[n] != 0 {
			shares[n] = append(shares[n], one)
		} else if one.parent != 0 {
			visit(one)
		}
	}
	for n, below := range pages[0].Below {
		if below != 0 && err == nil {
			err = s.eachRow(below, level+1, shares[n], usePage, visit)
		}
	}
	return err
}
