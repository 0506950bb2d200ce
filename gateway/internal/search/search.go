// Package search finds files by name, type, date and other properties. It answers WebDAV's
// SEARCH, ownCloud's two REPORTs and Nextcloud's unified search.
//
// It reads one state of the manifest and keeps no index. An answer is complete or it is an
// error, because Nextcloud's Android app deletes its copy of whatever an answer omits.
package search

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/walk"
)

// Limits on a search.
const (
	maxResults    = 200_000
	maxConditions = 256
	maxOrders     = 8
	maxTextBytes  = 1024
)

// entry is a file or a folder that is being matched or sorted.
type entry struct {
	*drive.Info
	foldedName string // set at first use
}

func (e *entry) name() string {
	if e.foldedName == "" {
		e.foldedName = fold(e.Path.Name())
	}
	return e.foldedName
}

type (
	// condition reports whether an entry matches.
	condition func(*entry) bool
	// order compares two entries as cmp.Compare does.
	order func(a, b *entry) int
)

// query is a search in any protocol.
type query struct {
	scope drive.Path
	// depth 0 is the scope itself. Any other is what lies beneath it.
	depth int
	where condition
	// orders are tried in turn. The path decides last, so that pages do not overlap.
	orders []order
	page
}

// page is a part of the sorted matches. A limit of 0 is none.
type page struct{ offset, limit int }

// result is one page of the matches, and the number of them all.
type result struct {
	entries []*entry
	total   int
}

// ByName returns the files and folders beneath a path that have text in their names, newest first.
// It returns at most limit of them, unless that is 0, and the number of all matches.
func ByName(ctx context.Context, files drive.Reader, under drive.Path, text string, offset, limit int) (hits []drive.Info, total int, err error) {
	where, err := nameContains(text)
	if err != nil {
		return nil, 0, err
	}
	found, err := run(ctx, files, query{scope: under, depth: header.Infinity, where: where, orders: []order{newestFirst}, page: page{offset, limit}})
	for _, hit := range found.entries {
		hits = append(hits, *hit.Info)
	}
	return hits, found.total, err
}

func newestFirst(a, b *entry) int { return b.ModTime.Compare(a.ModTime) }

func run(ctx context.Context, files drive.Reader, q query) (result, error) {
	tree, err := files.Tree(ctx, q.scope)
	if err != nil {
		return result{}, err
	}
	top, err := tree.Stat(q.scope)
	if err != nil {
		return result{}, err
	}
	found := &matches{query: q}
	switch {
	case q.depth == 0 || !top.IsFolder:
		err = found.consider([]drive.Info{top})
	case q.depth == 1:
		var entries []drive.Info
		if entries, err = tree.Children(q.scope); err == nil {
			err = found.consider(entries)
		}
	default:
		err = walk.Entries(ctx, searchable{tree}, q.scope, found.consider)
	}
	if err != nil {
		return result{}, err
	}
	return found.result(), nil
}

// searchable leaves out what is in the share of a disabled owner, which must not keep the user from searching the rest.
type searchable struct{ drive.Tree }

func (t searchable) Children(path drive.Path) ([]drive.Info, error) {
	entries, err := t.Tree.Children(path)
	if errors.Is(err, drive.ErrSuspended) {
		return nil, nil
	}
	return entries, err
}

// matches gathers the entries that a query's page may need.
type matches struct {
	query
	mu    sync.Mutex
	kept  []*entry
	total int
	// last, once set, is the last entry that the page needs so far.
	last *entry
}

// consider takes the entries of one folder. It is safe for concurrent use.
func (m *matches) consider(infos []drive.Info) error {
	var matched []entry
	candidate := new(entry)
	for i := range infos {
		if *candidate = (entry{Info: &infos[i]}); m.where(candidate) {
			matched = append(matched, *candidate)
		}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.total += len(matched)
	for i := range matched {
		if m.last != nil && m.compare(&matched[i], m.last) > 0 {
			continue
		}
		info := *matched[i].Info // a copy, or one match would keep its whole folder in memory
		m.kept = append(m.kept, &entry{Info: &info, foldedName: matched[i].foldedName})
		if m.bounded() && len(m.kept) >= 2*(m.offset+m.limit) {
			m.sortAndCut()
		}
	}
	if !m.bounded() && m.total > maxResults {
		return fmt.Errorf("%w: more than %d files match; narrow the search, or ask for fewer results", drive.ErrLimit, maxResults)
	}
	return nil
}

func (p page) bounded() bool { return p.limit > 0 && p.limit <= maxResults-p.offset }

func (m *matches) compare(a, b *entry) int {
	for _, order := range m.orders {
		if sign := order(a, b); sign != 0 {
			return sign
		}
	}
	return strings.Compare(string(a.Path), string(b.Path))
}

func (m *matches) sortAndCut() {
	slices.SortFunc(m.kept, m.compare)
	if m.limit > 0 && len(m.kept)-m.offset >= m.limit {
		m.kept = m.kept[:m.offset+m.limit]
		m.last = m.kept[len(m.kept)-1]
	}
}

func (m *matches) result() result {
	m.sortAndCut()
	return result{entries: m.kept[min(m.offset, len(m.kept)):], total: m.total}
}
