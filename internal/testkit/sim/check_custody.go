package sim

import (
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// custody follows every file's object in the bucket, and demands a reason whenever bucketdav destroys one.
// It looks only at the store and at what clients asked for, so it holds under every fault.
type custody struct {
	stays map[string][]*stay // by key, oldest first
	// initial is what the bucket held before bucketdav first ran.
	initial tree
}

// stay is the time that one version spends at one key.
type stay struct {
	version *version
	path    drive.Path
	object  *memstore.Object
	// oldKey is where it was before the home moved.
	oldKey string
	// byTool marks an object that another tool has put at this key.
	byTool bool
	// overwrote marks an object that took another's place, or that of one which another tool had just deleted.
	overwrote     bool
	arrived, left step
	arrivedAt     time.Time
	end           ending
	// endedBy is the call that ended it.
	endedBy *request
}

type ending int

const (
	// lost is an end that bucketdav cannot prevent: by another tool, or within its stated assumptions.
	lost ending = iota + 1
	// relocated means that a move has taken the version elsewhere, or that a copy was undone.
	relocated
	// destroyed needs an operation that was meant for it.
	destroyed
)

func (c *custody) last(key string) *stay {
	if stays := c.stays[key]; len(stays) > 0 {
		return stays[len(stays)-1]
	}
	return nil
}

// objectChanged is the store's hook.
func (w *World) objectChanged(change memstore.Change) {
	r := w.network.serving
	if r != nil {
		w.checkStrayWrite(r, change.Key)
		for _, op := range r.during {
			op.wroteAt = w.Now()
		}
	}
	if w.moveSees(change, r) || change.Bucket != FilesBucket || isState(change.Key) {
		return
	}
	path, inHome := w.pathOf(change.Key)
	if r != nil && r.straggler {
		w.disturb(path)
	}
	if strings.HasSuffix(change.Key, "/") {
		return
	}
	var v *version
	if change.New != nil {
		if v = w.identifyObject(change.New); v == nil || !inHome {
			w.Failf(ordinaryBucket, "%s stores what no client has sent: %.20q with %v", r, change.New.Body, change.New.Metadata)
			return
		}
		w.checkKeepsNote(change.New, v, r)
	}
	old, now := w.custody.last(change.Key), w.nextStep()
	if change.Old != nil && old.version == v {
		w.checkRewrite(old, r)
		old.object = change.New
		return
	}
	if v != nil {
		s := &stay{version: v, path: path, object: change.New, byTool: r == nil || r.straggler, overwrote: change.Old != nil || old != nil && old.end == lost, arrived: now, arrivedAt: w.Now(), left: never}
		w.custody.stays[change.Key], v.stays = append(w.custody.stays[change.Key], s), append(v.stays, s)
	}
	if change.Old != nil {
		old.left, old.endedBy = now, r
		old.end = w.endingOf(old, r)
		w.checkDestroyed(change.Key)
	}
}

// checkKeepsNote demands that the copy of a file's current object has the other tool's metadata too.
func (w *World) checkKeepsNote(copied *memstore.Object, v *version, r *request) {
	if r == nil || r.SourceVersion != "" {
		return
	}
	if source := w.custody.last(r.SourceKey); source != nil && source.version == v && source.object.Metadata[noteKey] != copied.Metadata[noteKey] {
		w.Failf(readsOnlyRead, "%s drops the other tool's metadata from %s", r, v)
	}
}

// checkRewrite allows a copy over another tool's object only where a client has asked for a change.
func (w *World) checkRewrite(s *stay, r *request) {
	asked := slices.ContainsFunc(w.ops, func(op *Op) bool {
		return op.ended > s.arrived && slices.ContainsFunc(op.written(), func(path drive.Path) bool { return path.Contains(s.path) })
	})
	if s.byTool && s.version.foreign && !asked {
		w.Failf(readsOnlyRead, "%s rewrites the other tool's %s, and no client has asked for a change there", r, s.version)
	}
	s.byTool = false
}

func (w *World) endingOf(s *stay, r *request) ending {
	switch {
	case r == nil || r.straggler || s.byTool && (w.cameAfterLook(s, r) || w.copiedAsItsTwin(s)):
		return lost
	case w.wasRelocated(s):
		return relocated
	}
	return destroyed
}

// copiedAsItsTwin reports that a move or a touch has taken another tool's object for the earlier one with
// the same bytes. For one file they go by the ETag alone, so the bytes are kept and the new metadata is not.
func (w *World) copiedAsItsTwin(s *stay) bool {
	return slices.ContainsFunc(w.ops, func(op *Op) bool {
		copies := op.kind == moveOp && op.from == s.path || op.kind == touchOp && op.to == s.path
		copied := w.custody.last(w.Home + string(op.to))
		return copies && op.ended > s.arrived && copied != nil && copied.version != s.version && copied.version.content == s.version.content
	})
}

// wasRelocated reports whether a move or a copy accounts for an object's end, with its version safe elsewhere.
func (w *World) wasRelocated(s *stay) bool {
	elsewhere := slices.ContainsFunc(s.version.stays, func(other *stay) bool {
		return other != s && (other.left == never || other.end != relocated && other.left > s.arrived)
	})
	if elsewhere && w.wasDelivered(s) {
		return true
	}
	return elsewhere && slices.ContainsFunc(w.ops, func(op *Op) bool {
		moved := op.kind == moveOp && op.from.Contains(s.path) && op.ended > s.arrived
		undone := (op.kind == moveOp || op.kind == copyOp) && op.to.Contains(s.path) && !s.byTool
		return op.mayShow() && (moved || undone)
	})
}

// wasDelivered reports that a delivery's own move accounts for an object's end: it is the one that was stored aside,
// under a tagged name, and the move has copied it; or it is that copy, and has been taken back while the other is there.
func (w *World) wasDelivered(s *stay) bool {
	aside := s.version.stays[0]
	if s.version.deliverer == nil || s.byTool || !strings.Contains(aside.path.Name(), " (") {
		return false
	}
	isOwnCopy := func(c *stay) bool {
		return c != aside && !c.byTool && aside.path.Parent().Contains(c.path) && !slices.ContainsFunc(w.ops, func(op *Op) bool {
			return (op.kind == moveOp || op.kind == copyOp) && op.from == aside.path && op.to == c.path
		})
	}
	if s == aside {
		return slices.ContainsFunc(s.version.stays, isOwnCopy)
	}
	return isOwnCopy(s) && aside.left == never
}

// meantFor reports whether an operation may destroy an object: it names the object's path,
// and the object was there before the client got its answer.
func (op *Op) meantFor(s *stay) bool {
	// No condition can tell that another tool has written the expected bytes once more.
	expected := op.expects == nil || op.expects == s.version || s.version.foreign && s.version.content == op.expects.content
	return op.begun < s.left && op.ended > s.arrived && expected &&
		slices.ContainsFunc(op.Replaces, func(path drive.Path) bool { return path.Contains(s.path) })
}

// checkDestroyed finds for each object that was destroyed at a key an operation of its own.
func (w *World) checkDestroyed(key string) {
	accountsFor := make(map[*Op]*stay)
	// An operation that is taken can be freed, if another accounts for its object.
	var assign func(s *stay, tried map[*Op]bool) bool
	assign = func(s *stay, tried map[*Op]bool) bool {
		for _, op := range w.ops {
			if tried[op] || op.outcome == refused && (!op.undone || !w.trouble.backupTrusted) || !op.meantFor(s) {
				continue
			}
			tried[op] = true
			if taken := accountsFor[op]; taken == nil || op.kind == featureOp || assign(taken, tried) {
				accountsFor[op] = s
				return true
			}
		}
		return false
	}
	for _, s := range w.custody.stays[key] {
		if s.end == destroyed && !assign(s, make(map[*Op]bool)) {
			w.Failf(notDestroyed, "%s destroyed %s at /%s", s.endedBy, s.version, s.path)
			return
		}
	}
}

// look is a call that has told an instance what is at a key, or at all keys with a prefix.
type look struct {
	key      string
	isPrefix bool
	step     step
	at       time.Time
}

// lookLasts is how long bucketdav may act on a look: a lease, and the time that a write may travel.
const lookLasts = 10*time.Second + maxTravel

func (w *World) noteLook(r *request) {
	if !w.Has(OtherTool, Stragglers) {
		return
	}
	for _, key := range []string{r.Keys[0], r.SourceKey} {
		r.from.looks = append(r.from.looks, look{key, slices.Contains(lists, r.Operation) && key == r.Keys[0], w.scheduler.step, w.Now()})
	}
}

// cameAfterLook reports the one loss that bucketdav admits: another tool wrote between its look
// and its write, and the store ignores that write's condition or cannot tell the objects apart.
func (w *World) cameAfterLook(s *stay, r *request) bool {
	d := w.plan.dialect
	unguarded := d.IgnoresCopyCondition && r.Operation == "CopyObject" || d.IgnoresDeleteCondition && slices.Contains(deletes, r.Operation)
	return (unguarded || s.version.twin || !s.version.foreign) && slices.ContainsFunc(r.from.looks, func(l look) bool {
		return l.step < s.arrived && w.Now().Sub(l.at) <= lookLasts && (l.key == s.object.Key || l.isPrefix && strings.HasPrefix(s.object.Key, l.key))
	})
}
