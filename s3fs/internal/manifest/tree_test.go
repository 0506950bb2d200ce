package manifest

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

func TestMain(m *testing.M) {
	// Flags that are given replace these.
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.steps": "120", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

type pages map[Token]*Page

func (p pages) load(names ...Token) ([]*Page, error) {
	found := make([]*Page, len(names))
	for i, name := range names {
		if found[i] = p[name]; found[i] == nil {
			return nil, record.ErrDamaged
		}
	}
	return found, nil
}

func emptyState(stored pages) *State {
	head := NewHead("")
	head.Root.Folder.Unindexed = false
	return NewState(head, stored.load, time.Now())
}

type failer interface{ Fatal(...any) }

func check(t failer, err error) {
	if err != nil {
		t.Fatal(err)
	}
}

// flat returns what clients see of each entry.
func flat(t failer, s *State) map[drive.Path]Entry {
	all := make(map[drive.Path]Entry)
	check(t, s.Walk(drive.Root, s.Root, func(path drive.Path, e *Entry) error {
		if found, err := s.Find(path); err != nil || found == nil || found.ID != e.ID {
			return fmt.Errorf("%q is listed, but found as %v: %w", path, found, err)
		}
		all[path] = Entry{ID: e.ID, ETag: e.ETag, Size: e.Size, Gone: e.IsFolder()}
		return nil
	}))
	return all
}

func sameEntries(a, b map[drive.Path]Entry) bool {
	return maps.EqualFunc(a, b, func(a, b Entry) bool { return a.ID == b.ID && a.ETag == b.ETag && a.Size == b.Size })
}

// treeMachine keeps a plain map of files' sizes beside a tree; a folder's is -1.
type treeMachine struct {
	state  *State
	stored pages
	model  map[drive.Path]int64
}

func (m *treeMachine) pick(t *rapid.T, folder bool) drive.Path {
	paths := slices.DeleteFunc(slices.Sorted(maps.Keys(m.model)), func(p drive.Path) bool { return folder && m.model[p] >= 0 })
	return rapid.SampledFrom(paths).Draw(t, "path")
}

func (m *treeMachine) name(t *rapid.T) drive.Path {
	return m.pick(t, true).Join(fmt.Sprint(rapid.IntRange(0, 40).Draw(t, "name")))
}

func (m *treeMachine) clear(top drive.Path) {
	maps.DeleteFunc(m.model, func(p drive.Path, _ int64) bool { return top.Contains(p) })
}

// changing checks that a change moves the ETags above some paths, and no others, and leaves the old state as it was.
func (m *treeMachine) changing(t *rapid.T, change func() error, paths ...drive.Path) {
	old := *m.state
	before := flat(t, &old)
	check(t, change())
	if !sameEntries(flat(t, &old), before) {
		t.Fatal("the old state has changed")
	}
	for path, now := range flat(t, m.state) {
		above, beneath := slices.ContainsFunc(paths, path.Contains), slices.ContainsFunc(paths, func(p drive.Path) bool { return p.Contains(path) })
		if !beneath && above == (now.ETag == before[path].ETag) {
			t.Fatalf("after a change at %q, the ETag of %q is wrong", paths, path)
		}
	}
}

func (m *treeMachine) Add(t *rapid.T) {
	for range rapid.IntRange(1, 4).Draw(t, "count") {
		path, size := m.name(t), max(rapid.Int64Range(-2, 9).Draw(t, "size"), -1)
		// Few ids, so that wishes often meet.
		entry := &Entry{ID: Token(rapid.IntRange(1, 60).Draw(t, "id")), ETag: NewToken(), Size: max(size, 0)}
		if size < 0 {
			entry.Folder = new(Folder)
		}
		m.changing(t, func() error { return m.state.Set(path, entry, NewToken()) }, path)
		m.clear(path)
		m.model[path] = size
	}
}

func (m *treeMachine) Remove(t *rapid.T) {
	if path := m.pick(t, false); path != drive.Root {
		m.changing(t, func() error { return m.state.Set(path, nil, NewToken()) }, path)
		m.clear(path)
	}
}

func (m *treeMachine) Move(t *rapid.T) {
	from, to := m.pick(t, false), m.name(t)
	if from.Overlaps(to) {
		return
	}
	entry, err := m.state.Find(from)
	check(t, err)
	m.changing(t, func() error { _, err := m.state.Move(from, to, entry, NewToken()); return err }, from, to)
	m.clear(to)
	for path, size := range maps.Clone(m.model) {
		if from.Contains(path) {
			m.model[path.Rebase(from, to)] = size
		}
	}
	m.clear(from)
}

func (m *treeMachine) Copy(t *rapid.T) {
	from, to := m.pick(t, false), m.name(t)
	if from.Overlaps(to) || len(m.model) > 100 {
		return
	}
	entry, err := m.state.Find(from)
	check(t, err)
	m.changing(t, func() error { _, err := m.state.Copy(from, to, entry, NewToken()); return err }, to)
	m.clear(to)
	for path, size := range maps.Clone(m.model) {
		if from.Contains(path) {
			m.model[path.Rebase(from, to)] = size
		}
	}
}

func (m *treeMachine) LoseIndex(t *rapid.T) {
	check(t, m.state.Forget(&DamagedError{InIndex: true, Page: m.state.IDs.Page}))
}

// Fold also stores the head, reads it back and collects every page that it does not name.
func (m *treeMachine) Fold(t *rapid.T) {
	shape, before := Shape{Head: 3, Inline: 1, Page: 3}, flat(t, m.state)
	written, err := m.state.Fold(shape)
	check(t, err)
	maps.Copy(m.stored, written)
	raw, err := record.Encode(&m.state.Head)
	check(t, err)
	head, err := DecodeHead(raw, time.Now())
	check(t, err)
	kept := pages{}
	unused, err := m.state.Census(func(name Token) { kept[name] = m.stored[name] })
	check(t, err)
	m.stored, m.state = kept, NewState(head, kept.load, time.Now())
	if !sameEntries(flat(t, m.state), before) || m.state.Root.inlineWeight() > shape.Head {
		t.Fatal("folding has changed an entry, or left the head too heavy")
	}
	check(t, m.state.Erase(unused))
	if unused, err = m.state.Census(func(Token) {}); err != nil || len(unused) > 0 {
		t.Fatal("ids are left in the index:", unused, err)
	}
}

func (m *treeMachine) Check(t *rapid.T) {
	entries := flat(t, m.state)
	if len(entries) != len(m.model) {
		t.Fatalf("the tree has %d entries, want %d", len(entries), len(m.model))
	}
	check(t, m.state.Register())
	for top, entry := range entries {
		if places, err := m.state.Locate(entry.ID.number()); err != nil || len(places) != 1 || places[entry.ID.number()].Path != top {
			t.Fatalf("the id of %q is found at %v: %v", top, places, err)
		}
		var total, count int64
		for path, size := range m.model {
			if top.Contains(path) {
				total, count = total+max(size, 0), count+1
			}
		}
		if whole, _ := m.state.Find(top); whole.Count() != count {
			t.Fatalf("%q counts %d entries, and has %d", top, whole.Count(), count)
		}
		if size, known := m.model[top]; !known || entry.Size != total || entry.Gone != (size < 0) {
			t.Fatalf("%q is %+v, want the size %d", top, entry, total)
		}
	}
}

func TestTreeAgainstAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		m := &treeMachine{stored: pages{}, model: map[drive.Path]int64{drive.Root: -1}}
		m.state = emptyState(m.stored)
		t.Repeat(rapid.StateMachineActions(m))
	})
}

func TestPutsSettleToTheSameETagsInAnyOrder(t *testing.T) {
	start := emptyState(nil)
	check(t, start.Set("d", &Entry{ID: 1, ETag: 1, Folder: new(Folder)}, 1))
	var jobs []Job
	for i, path := range []drive.Path{"d/a", "d/b", "c"} {
		jobs = append(jobs, Job{ID: NewToken(), Path: path, Write: Write{File: &Entry{ID: NewID(), ETag: Token(i + 1), Size: 1}}})
	}
	settled := func(order ...int) map[drive.Path]Entry {
		state := *start
		for _, i := range order {
			check(t, state.Settle(jobs[i], Outcome{Entry: jobs[i].File}))
		}
		return flat(t, &state)
	}
	if !sameEntries(settled(0, 1, 2), settled(2, 1, 0)) || settled(0, 1)[drive.Root].ETag == settled(0, 2)[drive.Root].ETag {
		t.Error("ETags depend on the order of the writes, or not on the writes")
	}
}

func TestAWriteToAWideFolderRewritesOneLeaf(t *testing.T) {
	stored := pages{}
	state := emptyState(stored)
	entries := make([]*Entry, 50_000)
	for i := range entries {
		entries[i] = &Entry{Name: drive.Path(fmt.Sprint(i)), ID: NewID(), Size: 1}
	}
	check(t, state.SetAll(drive.Root, entries, 1, state.Now, HolderKeeps))
	written, err := state.Fold(DefaultShape)
	check(t, err)
	maps.Copy(stored, written)
	check(t, state.Set("25000", &Entry{ID: NewID(), Size: 2}, 1))
	written, err = state.Fold(Shape{Head: 0, Page: DefaultShape.Page})
	check(t, err)
	if len(stored) < 49 || len(written) != 2 {
		t.Errorf("of %d pages, %d are written again", len(stored), len(written))
	}
}

func FuzzManifest(f *testing.F) {
	f.Add(`{"root":{"folder":{"page":"1","inline":[{"name":"a","size":1},{"name":"b","gone":true}]}},"commits":{"count":1,"last":["1"]},`+
		`"jobs":[{"id":"2","kind":"put","path":"a","entry":{"etag":"3"},"restamp":true}],"locks":[{"token":"t","root":"a"}]}`,
		`{"entries":[{"name":"b"},{"name":"c","folder":{"inline":[{"name":"d"}]}}]}`)
	f.Add(`{"root":{"folder":{"page":"1"}}}`, `{"branches":[{"first":"a","page":"2"}]}`)
	f.Fuzz(func(t *testing.T, headJSON, pageJSON string) {
		head, err := DecodeHead(record.Seal([]byte(headJSON)), time.Now())
		if err != nil {
			return
		}
		page, err := DecodePage(record.Seal([]byte(pageJSON)))
		loads := 0
		state := NewState(head, func(names ...Token) ([]*Page, error) {
			// Names are random, so no real page is its own descendant.
			if loads += len(names); err != nil || loads > 200 {
				return nil, record.ErrDamaged
			}
			return slices.Repeat([]*Page{page}, len(names)), nil
		}, time.Now())
		for _, job := range state.Jobs {
			if job.Kind == Put {
				_ = state.Settle(job, Outcome{Entry: job.File})
			}
		}
		if state.Set("new", &Entry{ID: 7, ETag: 7}, 1) != nil {
			return
		}
		if found, err := state.Known("new"); err != nil || found.ETag != 7 {
			t.Errorf("what was set is found as %v, %v", found, err)
		}
		_, _ = state.Fold(Shape{Page: 2})
		_, _ = state.Census(func(Token) {})
	})
}
