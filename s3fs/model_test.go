package s3fs

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func (t tree) has(path drive.Path) (exists, isFolder bool) {
	_, isFile := t[string(path)]
	_, isFolder = t[string(path)+"/"]
	isFolder = isFolder || path == drive.Root
	return isFile || isFolder, isFolder
}

// under returns what lies at and beneath from, as if it lay at to.
func (t tree) under(from, to drive.Path) tree {
	part := tree{}
	for name, content := range t {
		if path := drive.Path(strings.TrimSuffix(name, "/")); from.Contains(path) {
			part[string(path.Rebase(from, to))+name[len(path):]] = content
		}
	}
	return part
}

func (t tree) remove(path drive.Path) {
	for name := range t.under(path, path) {
		delete(t, name)
	}
}

// machine drives two instances and a plain map with the same operations.
type machine struct {
	instances []*instance
	model     tree
	infos     map[drive.Path]drive.Info
	seen      map[string]bool // every ETag that has gone
	// touched are the paths that the last operation changed; renamed is where it took an entry.
	touched []drive.Path
	renamed [2]drive.Path

	outsideWrites int
}

var modelPath = rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "a b"}), 1, 3), func(names []string) drive.Path {
	return drive.Path(strings.Join(names, "/"))
})

func (m *machine) some(t *rapid.T) *instance {
	return m.instances[rapid.IntRange(0, 1).Draw(t, "instance")]
}

// expect checks an operation's error against the first refusal that the model has for it, and reports success.
func (m *machine) expect(t *rapid.T, err error, touched []drive.Path, refusals ...error) bool {
	for _, want := range refusals {
		if want != nil {
			if !errors.Is(err, want) {
				t.Fatalf("got %v, want %v", err, want)
			}
			return false
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	m.touched = touched
	return true
}

func when(holds bool, kind error) error {
	if holds {
		return kind
	}
	return nil
}

func (m *machine) orphan(path drive.Path) error {
	_, isFolder := m.model.has(path.Parent())
	return when(!isFolder, drive.ErrNoParent)
}

func (m *machine) Put(t *rapid.T) {
	path, content := modelPath.Draw(t, "path"), rapid.SampledFrom([]string{"", "x", "y", "long"}).Draw(t, "content")
	_, isFolder := m.model.has(path)
	if m.expect(t, failure(m.some(t).tryPut(ctx, path, content, none)), []drive.Path{path}, m.orphan(path), when(isFolder, drive.ErrIsFolder)) {
		m.model[string(path)] = content
	}
}

func (m *machine) Mkdir(t *rapid.T) {
	path := modelPath.Draw(t, "path")
	for _, name := range []drive.Path{path.Parent().Parent(), path.Parent(), path} {
		exists, _ := m.model.has(name)
		if m.expect(t, failure(m.some(t).Mkdir(ctx, name, time.Time{}, none)), append(m.touched, name), m.orphan(name), when(exists, drive.ErrExists)) {
			m.model[string(name)+"/"] = ""
		}
	}
}

func (m *machine) Remove(t *rapid.T) {
	path := modelPath.Draw(t, "path")
	exists, _ := m.model.has(path)
	if m.expect(t, m.some(t).Remove(ctx, path, none), []drive.Path{path}, when(!exists, drive.ErrNotFound)) {
		m.model.remove(path)
	}
}

func (m *machine) Transfer(t *rapid.T) {
	from, to, i := modelPath.Draw(t, "from"), modelPath.Draw(t, "to"), m.some(t)
	move, overwrite := rapid.Bool().Draw(t, "move"), rapid.Bool().Draw(t, "overwrite")
	do, touched := i.Copy, []drive.Path{to}
	if move {
		do, touched = i.Move, []drive.Path{from, to}
	}
	exists, _ := m.model.has(from)
	taken, _ := m.model.has(to)
	if !m.expect(t, failure(do(ctx, from, to, drive.Transfer{Overwrite: overwrite})), touched,
		when(from.Overlaps(to), drive.ErrForbidden), when(!exists, drive.ErrNotFound), m.orphan(to), when(taken && !overwrite, drive.ErrExists)) {
		return
	}
	part := m.model.under(from, to)
	if m.model.remove(to); move {
		m.model.remove(from)
		m.renamed = [2]drive.Path{from, to}
	}
	maps.Copy(m.model, part)
}

func (m *machine) Touch(t *rapid.T) {
	path := modelPath.Draw(t, "path")
	exists, _ := m.model.has(path)
	patch := drive.Patch{ModTime: m.infos[path].ModTime.Add(1500 * time.Millisecond)}
	m.expect(t, failure(m.some(t).Patch(ctx, path, patch, none)), []drive.Path{path}, when(!exists, drive.ErrNotFound))
}

func (m *machine) OutsideWrite(t *rapid.T) {
	path, i := modelPath.Draw(t, "path"), m.some(t)
	if exists, _ := m.model.has(path); exists || m.orphan(path) != nil {
		t.Skip()
	}
	// The same bytes at the same key in the same second are the same version, and rightly get its ETag again.
	m.outsideWrites++
	content := fmt.Sprint("outside ", m.outsideWrites)
	i.rig.Put(i.prefix+string(path), []byte(content))
	m.model[string(path)], m.touched = content, []drive.Path{path}
	if rapid.Bool().Draw(t, "by event") {
		must(i.t, i.Notice(ctx, []string{i.prefix + string(path)}))
	} else {
		i.scan()
	}
}

func (m *machine) Check(t *rapid.T) {
	i := m.some(t)
	if got := i.tree(); !maps.Equal(got, m.model) {
		t.Fatalf("the home holds\n%v\nwant\n%v", got, m.model)
	}
	infos, ids := i.infos(), make(map[string]bool)
	for path, info := range infos {
		size := 0
		for _, content := range m.model.under(path, path) {
			size += len(content)
		}
		if info.Size != int64(size) || ids[info.ID] || m.seen[info.ETag] {
			t.Fatalf("%q has a wrong size, another's id, or an ETag that had gone: %+v", path, info)
		}
		ids[info.ID] = true
		m.checkAgainstLast(t, path, info)
	}
	for _, old := range m.infos {
		m.seen[old.ETag] = true
	}
	for _, info := range infos {
		delete(m.seen, info.ETag)
	}
	m.infos, m.touched, m.renamed = infos, nil, [2]drive.Path{}
}

func (m *machine) checkAgainstLast(t *rapid.T, path drive.Path, info drive.Info) {
	if from, to := m.renamed[0], m.renamed[1]; to != drive.Root && to.Contains(path) {
		if old := m.infos[path.Rebase(to, from)]; old.ID != info.ID || old.ETag != info.ETag {
			t.Fatalf("%q has another id or ETag after a move", path)
		}
		return
	}
	old, existed := m.infos[path]
	var above, beneath bool
	for _, touched := range m.touched {
		above, beneath = above || path.Contains(touched), beneath || touched.Contains(path)
	}
	if existed && (above && old.ETag == info.ETag || !above && !beneath && old.ETag != info.ETag || !beneath && old.ID != info.ID) {
		t.Fatalf("after a change to %q, %q went from\n%+v\nto\n%+v", m.touched, path, old, info)
	}
}

func TestFileSystemAgainstAMap(t *testing.T) {
	t.Parallel()
	checks := "8"
	if *long {
		checks = "150"
	}
	must(t, errors.Join(flag.Set("rapid.checks", checks), flag.Set("rapid.seed", fmt.Sprint(*seed)), flag.Set("rapid.nofailfile", "true")))
	bucket := teststore.New(t)
	rapid.Check(t, func(rt *rapid.T) {
		r := rigIn(t, bucket)
		r.shape = tiny
		m := &machine{instances: []*instance{r.instance(), r.instance()}, model: tree{}, seen: make(map[string]bool)}
		rt.Repeat(rapid.StateMachineActions(m))
		r.wantObjects(m.model)
	})
}
