package sim

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// The other checks know nothing of the move, since clients must not notice it. These follow
// the objects to their new keys, and then hand them back as if they had always been there.

// carry is custody while the objects move.
type carry struct {
	// copies has, by their new keys, the copies that the command has made.
	copies map[string]copyOf
	// touched has the paths that another tool or a straggler has changed in this run.
	touched []drive.Path
}

// maxNamed is how many objects the command names at least.
const maxNamed = 20

type copyOf struct {
	source *stay
	object *memstore.Object
}

// isProbe recognises the empty objects on which the command tries its writes.
func isProbe(key string) bool { return strings.Contains(key, ".bucketdav-probe") }

// markerFor returns a key or, for a probe, its folder's marker. A probe is no file, but one that cannot be deleted keeps its folder.
func markerFor(key string) string {
	if isProbe(key) {
		return key[:strings.LastIndexByte(key, '/')+1]
	}
	return key
}

// reserves reports a key that the move may need. The manual has other tools keep away from those.
func (m *move) reserves(key string) bool {
	return m != nil && m.ended == 0 && slices.ContainsFunc(m.tried, func(to string) bool { return strings.HasPrefix(key, to) })
}

// drops reports a straggler that would reach a file after the command has started. Its effect would be another tool's, at any key.
func (m *move) drops(r *request) bool {
	return m != nil && len(m.commands) > 0 && r.straggler && !isState(r.Keys[0]) && (m.ended == 0 || r.sentAt.Before(m.endedAt))
}

// moveSees is told of each change in the store. It reports whether it has judged that in custody's place.
func (w *World) moveSees(change memstore.Change, r *request) bool {
	m := w.move
	switch {
	case m == nil || m.household == nil:
		return false
	case isState(change.Key):
		w.noteStage(m.household.Stage(change))
		return false
	case r == nil || r.straggler:
		path, _ := w.pathOf(change.Key)
		m.carry.touched = append(m.carry.touched, path)
		_, isCopy := m.carry.copies[change.Key]
		delete(m.carry.copies, change.Key)
		return isCopy && m.carrying()
	case isProbe(change.Key):
		return true
	case m.ended != 0 && !strings.HasPrefix(change.Key, m.to):
		w.Failf(closedIsStill, "%s changes %s, which the home has left", r, change.Key)
	case !m.carrying():
		return false
	case !r.from.isCommand:
		w.Failf(closedIsStill, "%s changes %s while the objects move", r, change.Key)
	case strings.HasSuffix(change.Key, "/"):
	case change.New != nil:
		w.checkCopy(change, r)
	default:
		w.checkSourceDeleted(change.Key, r)
	}
	return true
}

func (w *World) noteStage(to string, ended bool) {
	m := w.move
	if to != "" && m.began == 0 {
		w.Logf("the move to %q has BEGUN", to)
		// The checks have many writes, which must not use up the faults.
		m.to, m.began, m.carry.copies, w.trouble.incidents = to, w.nextStep(), make(map[string]copyOf), w.trouble.incidents/2
	}
	if ended && m.ended == 0 {
		w.Logf("all objects have MOVED")
		m.ended, m.endedAt = w.nextStep(), w.Now()
		w.handBack()
	}
}

// checkCopy demands that the command stores only what the old key holds, and replaces only its own copy.
func (w *World) checkCopy(change memstore.Change, r *request) {
	m := w.move
	path, inHome := strings.CutPrefix(change.Key, m.to)
	v, sources := w.identifyObject(change.New), w.custody.stays[m.from+path]
	// A copy in parts may end after another tool has replaced its source.
	var source *stay
	for _, s := range sources {
		if s.version == v && s.left > m.began {
			source = s
		}
	}
	earlier := m.carry.copies[change.Key].source
	switch {
	case !inHome || source == nil:
		w.Failf(moveIsWhole, "%s stores %.20q with %v, which is not what its old key holds", r, change.New.Body, change.New.Metadata)
	case change.Old != nil && (earlier == nil || earlier.arrived > source.arrived):
		w.Failf(notDestroyed, "%s replaces %.20q", r, change.Old.Body)
	case source.object.Metadata[noteKey] != change.New.Metadata[noteKey]:
		w.Failf(readsOnlyRead, "%s drops the other tool's metadata from %s", r, v)
	default:
		if earlier != nil && earlier != source { // another tool has written the file again, at its old key
			earlier.end = lost
		}
		m.carry.copies[change.Key] = copyOf{source, change.New}
	}
}

// checkSourceDeleted demands that the command deletes only what it has copied.
func (w *World) checkSourceDeleted(key string, r *request) {
	m, s := w.move, w.custody.last(key)
	if _, isCopy := m.carry.copies[key]; isCopy || s == nil {
		w.Failf(notDestroyed, "%s deletes the moved file at %s", r, key)
		return
	}
	s.left, s.endedBy, s.end = w.nextStep(), r, relocated
	switch copied := m.carry.copies[m.to+string(s.path)].source; {
	case copied != nil && copied.version == s.version:
	case s.byTool && w.cameAfterLook(s, r):
		s.end = lost
	default:
		w.Failf(notDestroyed, "%s deletes %s, which has no copy", r, s.version)
	}
}

// handBack has each file's stay go on at its new key. It runs in the store's hook, so it cannot look at the store.
func (w *World) handBack() {
	m, now := w.move, w.nextStep()
	before := w.custody.stays
	w.Home, w.custody.stays = m.to, make(map[string][]*stay)
	var strays []*memstore.Object
	for _, oldKey := range slices.Sorted(maps.Keys(before)) {
		stays := before[oldKey]
		last := stays[len(stays)-1]
		key := m.to + string(last.path)
		copied, arrived := m.carry.copies[key]
		if last.left == never {
			// Either the store has refused its delete, or another tool has written it since the home was checked.
			refused := arrived && slices.Contains(w.trouble.undeletable, oldKey)
			if !refused && (!last.byTool || last.arrived < m.commands[0].begun) {
				w.Failf(moveIsWhole, "%s is still at %s (it has a copy: %t)", last.version, oldKey, arrived)
			}
			if last.left, last.end = now, lost; strings.HasPrefix(oldKey, m.to) {
				strays = append(strays, last.object)
			}
		}
		if s := copied.source; arrived {
			s.oldKey, s.object, s.left, s.end, s.endedBy, s.byTool = oldKey, copied.object, never, 0, nil, false
			stays = append(slices.DeleteFunc(stays, func(other *stay) bool { return other == s }), s)
		}
		w.custody.stays[key] = stays
	}
	// What could not be deleted under the new prefix is a file of the new home, as the command says.
	for _, object := range strays {
		path, _ := w.pathOf(object.Key)
		w.takeIn(object, path, w.identifyObject(object))
	}
}

// noteUndeletable allows for an object of the command's that stays under the new prefix, where it is or makes an entry that no client has made.
func (w *World) noteUndeletable(key string) {
	if w.move.reserves(key) && w.network.serving != nil && w.network.serving.from.isCommand {
		w.disturb(drive.Root)
		w.move.carry.touched = append(w.move.carry.touched, drive.Root)
	}
}

// Kept reports that, in the run that moves the home, neither a client nor another tool may have replaced or removed what is at a path.
func (w *World) Kept(path drive.Path) bool {
	holds := func(other drive.Path) bool { return other.Contains(path) }
	return !slices.ContainsFunc(w.move.carry.touched, path.Overlaps) && !slices.ContainsFunc(w.ops, func(op *Op) bool {
		return op.kind != featureOp && op.mayShow() && slices.ContainsFunc(op.written(), holds)
	})
}

// checkMove looks at what the move has left behind, and compares what clients saw before and after it.
func (w *World) checkMove() {
	m := w.move
	for _, object := range w.Store.Objects(FilesBucket, "") {
		key := object.Key
		named := m.report != nil && (len(m.report.Remarks) >= maxNamed ||
			slices.ContainsFunc(m.report.Remarks, func(remark drive.MoveRemark) bool { return remark.Key == key }))
		switch {
		case isState(key), named:
		case slices.ContainsFunc(m.tried, func(to string) bool { return strings.HasPrefix(to, key) }): // a destination's marker
		case isProbe(key) && slices.ContainsFunc(w.trouble.undeletable, isProbe):
		case isProbe(key) || !strings.HasPrefix(key, w.Home):
			w.Failf(moveIsWhole, "%s is left in the bucket, and the command has not named it", key)
		}
	}
	if m.report != nil && len(m.report.Remarks) > 0 && len(m.carry.touched) == 0 && len(w.trouble.undeletable) == 0 {
		w.Failf(moveIsWhole, "the command warns without a cause: %+v", *m.report)
	}
	if after := w.snapshot(); w.Do(after) == nil {
		w.checkSame(m.before, after)
	}
}

// checkSame demands that clients can tell no difference in an entry that nobody has changed.
func (w *World) checkSame(before, after *Op) {
	for _, was := range before.infos {
		if w.changedBetween(was.Path, before.begun, never, nil) || slices.ContainsFunc(w.move.carry.touched, was.Path.Overlaps) {
			continue
		}
		n := slices.IndexFunc(after.infos, func(info drive.Info) bool { return info.Path == was.Path })
		if n < 0 {
			w.Failf(moveIsUnseen, "%s has /%s, and %s does not", before, was.Path, after)
			return
		}
		is := after.infos[n]
		// A download adds the checksums that are missing.
		was.Sums = checksum.Sums{SHA1: cmp.Or(was.Sums.SHA1, is.Sums.SHA1), MD5: cmp.Or(was.Sums.MD5, is.Sums.MD5), Adler32: cmp.Or(was.Sums.Adler32, is.Sums.Adler32)}
		if was, is := seenByClients(was), seenByClients(is); !reflect.DeepEqual(was, is) {
			w.Failf(moveIsUnseen, "%s has %+v, and %s has %+v", before, was, after, is)
		}
	}
}

// seenByClients leaves out what belongs to the object or the whole home. Locks expire, and the model follows them.
func seenByClients(info drive.Info) drive.Info {
	info.Stored, info.StoreETag, info.Foreign, info.HomeSize, info.Locks = time.Time{}, "", false, 0, nil
	info.ModTime, info.Created = info.ModTime.UTC(), info.Created.UTC()
	return info
}
