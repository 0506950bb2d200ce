package sim

import (
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// noteKey is the other tool's own metadata, which bucketdav must keep.
const noteKey = "note"

// toolActs lets another tool write or delete one object, past bucketdav.
func (w *World) toolActs(path drive.Path) {
	key := w.Home + string(path)
	if !w.trouble.active || w.move.reserves(key) {
		return
	}
	w.disturb(path)
	if w.Store.Object(FilesBucket, key) != nil && w.Chance(0.2) {
		w.Logf("another TOOL deletes %s", key)
		w.trouble.unrecorded = true
		w.Store.Delete(FilesBucket, key)
	} else {
		w.toolWrites(path)
	}
	if w.Chance(0.4) {
		w.after(w.between(0, time.Second), func() { w.begin(w.notice(key), w.someInstance(), nil) })
	}
}

func (w *World) toolWrites(path drive.Path) {
	object := memstore.Object{Key: w.Home + string(path), Attributes: memstore.Attributes{Metadata: make(map[string]string)}}
	v := w.newVersion(path, true, true)
	object.Body = []byte(v.content)
	if v.twin || w.Chance(0.3) {
		object.Metadata["mtime"] = strconv.FormatInt(v.modTime().Unix(), 10)
	}
	kind := "plain"
	switch {
	case areaOf(path) != 0 || v.twin:
	case w.Has(ArchivedObjects) && w.Chance(0.4):
		kind, object.StorageClass = "archived", "GLACIER"
		w.disturb(path)
	case w.Has(UnreadableObjects) && w.Chance(0.4):
		kind, object.CustomerKey = "unreadable", true
		w.disturb(path)
	case w.Has(FullMetadata) && w.Chance(0.6):
		kind, object.Metadata[noteKey] = "with full metadata", strings.Repeat("n", 1950)
	case w.Chance(0.3):
		object.Metadata[noteKey] = "theirs"
	}
	w.Logf("another TOOL writes %s at %s (%s)", v, object.Key, kind)
	w.Store.Put(FilesBucket, object)
}

// pathNear returns a file's path in the first area, and if it can one that a call or a running operation is about.
func (w *World) pathNear(r *request) drive.Path {
	var near []drive.Path
	for _, key := range append([]string{r.SourceKey}, r.Keys...) {
		if path, ok := w.pathOf(key); ok && (key == r.SourceKey || !w.move.reserves(key)) {
			near = append(near, path)
		}
	}
	for _, op := range w.running {
		near = append(near, op.written()...)
	}
	if len(near) == 0 || w.Chance(0.15) {
		return w.pathIn(0, false)
	}
	path := Pick(w, near...)
	if areaOf(path) != 0 || path == drive.Root {
		return w.pathIn(0, false)
	}
	if isFolderName(path) {
		return path.Join(w.fileName(fileNames...))
	}
	return path
}
