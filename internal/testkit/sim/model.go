package sim

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// tree is the sequential model of a home, and also what a read has shown of one.
// Each method that stands for a write either changes the tree, or returns the refusals that apply.
type tree map[drive.Path]entry

// entry is a file or, without a version, a folder.
type entry struct {
	version *version
	// The model learns these from the first answer that shows them. It has no ETags of folders.
	id, etag string
	modTime  int64
	// lock is the operation that has locked it.
	lock *Op
}

func (t tree) paths() []drive.Path { return slices.Sorted(maps.Keys(t)) }

func (t tree) String() string {
	var names []string
	for _, path := range t.paths() {
		if v := t[path].version; v != nil {
			names = append(names, fmt.Sprint(path, "=", v))
		} else {
			names = append(names, string(path)+"/")
		}
	}
	return "{" + strings.Join(names, " ") + "}"
}

func (t tree) has(path drive.Path) bool {
	_, exists := t[path]
	return exists
}

func (t tree) isFolder(path drive.Path) bool {
	return path == drive.Root || t.has(path) && t[path].version == nil
}

// reasons collects the refusals that apply to a write.
type reasons []error

func (r *reasons) add(applies bool, refusal error) {
	if applies {
		*r = append(*r, refusal)
	}
}

// lockedTree reports whether a lock forbids removing or replacing all that is at path.
func (t tree) lockedTree(path drive.Path) bool {
	for other, e := range t {
		if e.lock != nil && (path.Contains(other) || other == path.Parent()) {
			return true
		}
	}
	return false
}

func (t tree) holds(path drive.Path, conditions drive.Conditions) bool {
	if len(conditions.IfNoneMatch) > 0 {
		return !t.has(path)
	}
	return len(conditions.IfMatch) == 0 || t[path].etag == conditions.IfMatch[0]
}

func (t tree) put(path drive.Path, v *version, conditions drive.Conditions) []error {
	var r reasons
	r.add(!t.isFolder(path.Parent()), drive.ErrNoParent)
	r.add(t.isFolder(path), drive.ErrIsFolder)
	r.add(!t.holds(path, conditions), drive.ErrPrecondition)
	r.add(t[path].lock != nil || !t.has(path) && t[path.Parent()].lock != nil, errLocked)
	if r == nil {
		t[path] = entry{version: v, id: t[path].id, modTime: v.modTime().Unix()}
	}
	return r
}

func (t tree) mkdir(path drive.Path) []error {
	var r reasons
	r.add(!t.isFolder(path.Parent()), drive.ErrNoParent)
	r.add(t.has(path), drive.ErrExists)
	r.add(t.lockedTree(path), errLocked)
	if r == nil {
		t[path] = entry{}
	}
	return r
}

func (t tree) remove(path drive.Path) []error {
	var r reasons
	r.add(!t.has(path), drive.ErrNotFound)
	r.add(t.lockedTree(path), errLocked)
	if r == nil {
		maps.DeleteFunc(t, func(other drive.Path, _ entry) bool { return path.Contains(other) })
	}
	return r
}

func (t tree) transfer(from, to drive.Path, move, overwrite bool) []error {
	var r reasons
	r.add(from.Overlaps(to), drive.ErrForbidden)
	r.add(!t.has(from), drive.ErrNotFound)
	r.add(!t.isFolder(to.Parent()), drive.ErrNoParent)
	r.add(t.has(to) && !overwrite, drive.ErrExists)
	r.add(t.lockedTree(to) || move && t.lockedTree(from), errLocked)
	if r != nil {
		return r
	}
	t.remove(to)
	for _, path := range t.paths() {
		if e := t[path]; from.Contains(path) && move {
			t[path.Rebase(from, to)] = e
			delete(t, path)
		} else if from.Contains(path) {
			t[path.Rebase(from, to)] = entry{version: e.version, modTime: e.modTime}
		}
	}
	return nil
}

func (t tree) touch(path drive.Path, modTime time.Time, conditions drive.Conditions) []error {
	var r reasons
	r.add(!t.has(path), drive.ErrNotFound)
	r.add(!t.holds(path, conditions), drive.ErrPrecondition)
	r.add(t[path].lock != nil, errLocked)
	if e := t[path]; r == nil && e.version != nil && e.modTime != modTime.Unix() {
		t[path] = entry{version: e.version, id: e.id, modTime: modTime.Unix()}
	}
	return r
}

func (t tree) lock(path drive.Path, by *Op) []error {
	var r reasons
	r.add(!t.has(path), drive.ErrPrecondition)
	r.add(t[path].lock != nil, errLocked)
	if e := t[path]; r == nil {
		e.lock = by
		t[path] = e
	}
	return r
}

func (t tree) unlock(path drive.Path, locker *Op) []error {
	e := t[path]
	if e.lock != locker {
		return []error{drive.ErrNoLock}
	}
	e.lock = nil
	t[path] = e
	return nil
}

// agrees reports whether an answer's entry is the model's, and lets the model learn from it.
func (t tree) agrees(path drive.Path, shown entry) bool {
	e, exists := t[path]
	if shown.version == nil {
		shown.etag, shown.modTime = "", 0
	}
	if !exists || e.version != shown.version || !learn(&e.id, shown.id) || !learn(&e.etag, shown.etag) || !learn(&e.modTime, shown.modTime) {
		return false
	}
	t[path] = e
	return true
}

// learn sets a value that is not known yet, and otherwise compares it.
func learn[T comparable](known *T, shown T) bool {
	var unknown T
	if *known == unknown {
		*known = shown
	}
	return shown == unknown || *known == shown
}

// treeOf returns what an operation's answer shows.
func (w *World) treeOf(op *Op) tree {
	shown := make(tree, len(op.infos))
	for _, info := range op.infos {
		e := entry{id: info.ID, etag: info.ETag, modTime: info.ModTime.Unix()}
		if !info.IsFolder {
			if e.version = w.identify(info.Size, info.ModTime); e.version == nil {
				w.Failf(ordinaryBucket, "%s shows a file that nobody has written: %+v", op, info)
			}
		}
		if shown.has(info.Path) {
			w.Failf(listedOnce, "%s shows /%s twice", op, info.Path)
		}
		shown[info.Path] = e
	}
	return shown
}
