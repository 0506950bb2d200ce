package sim

import (
	"cmp"
	"maps"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// checkHistory judges what needs hindsight: how the operations beside an answer ended, and where each object went.
func (w *World) checkHistory() {
	if w.failure != nil {
		return
	}
	for _, key := range slices.Sorted(maps.Keys(w.custody.stays)) {
		w.checkDestroyed(key)
	}
	for _, v := range w.versions {
		if op := cmp.Or(v.writer, v.deliverer); op != nil && op.outcome == refused && len(v.stays) > 0 {
			w.Failf(refusedIsVoid, "%s was refused, but its content reached /%s", op, v.stays[0].path)
		}
	}
	var snapshots []*Op
	for _, op := range w.ops {
		if op.seen == nil || w.trouble.stateChangedAt != 0 && op.ended > w.trouble.stateChangedAt {
			continue
		}
		w.checkShowsWrites(op)
		if op.isSnapshot() {
			w.checkListedOnce(op)
			w.checkETagsInTime(snapshots, op)
			snapshots = append(snapshots, op)
		}
	}
}

// changedBetween reports whether any operation but one may have changed what is at or beneath path between two steps.
func (w *World) changedBetween(path drive.Path, from, until step, except *Op) bool {
	return slices.ContainsFunc(w.ops, func(op *Op) bool {
		return op != except && op.mayShow() && op.begun < until && (op.ended > from || op.outcome == unsure) &&
			slices.ContainsFunc(op.written(), path.Overlaps)
	})
}

// checkShowsWrites demands that a read shows each acknowledged file that nothing has touched since.
func (w *World) checkShowsWrites(read *Op) {
	for _, v := range w.versions {
		put := v.writer
		if put == nil || put.outcome != done || put.ended > read.begun || !read.sees(put.to) || read.seen[put.to].version == v {
			continue
		}
		overtaken := len(v.stays) > 0 && v.stays[0].end == lost && v.stays[0].left < read.ended
		if !overtaken && !w.changedBetween(put.to, put.begun, read.ended, put) {
			w.Failf(shownAtOnce, "%s does not show %s", read, put)
		}
	}
}

// checkListedOnce counts the paths at which a snapshot has each version.
func (w *World) checkListedOnce(snapshot *Op) {
	counts := make(map[*version]int)
	for _, e := range snapshot.seen {
		counts[e.version]++
	}
	for _, v := range w.versions {
		switch {
		case counts[v] == 0 && v.known != 0 && v.known < snapshot.begun && !w.mayBeGone(v, snapshot.ended):
			w.Failf(listedOnce, "%s has %s at no path", snapshot, v)
		case counts[v] > max(v.inherited, 1) && !w.mayBeCopied(v):
			w.Failf(listedOnce, "%s has %s at %d paths", snapshot, v, counts[v])
		}
	}
}

func (w *World) mayBeGone(v *version, by step) bool {
	return slices.ContainsFunc(v.stays, func(s *stay) bool {
		return s.end == lost && s.left < by || slices.ContainsFunc(w.ops, func(op *Op) bool { return op.begun < by && op.mayShow() && op.meantFor(s) })
	})
}

func (w *World) mayBeCopied(v *version) bool {
	undeletable := 0
	for _, s := range v.stays {
		copied := slices.ContainsFunc(w.ops, func(op *Op) bool {
			return op.kind == copyOp && op.mayShow() && op.from.Contains(s.path) || op.kind == featureOp && len(op.Adds) > 0 && op.sends == nil
		})
		if copied || w.trouble.abandoned || s.byTool && s != v.stays[0] {
			return true
		}
		if slices.Contains(w.trouble.undeletable, s.object.Key) || slices.Contains(w.trouble.undeletable, s.oldKey) {
			undeletable++
		}
	}
	// Where the store keeps a move's source, the copy stays too if it has replaced a file or cannot be deleted either.
	return undeletable > 1 || undeletable == 1 && slices.ContainsFunc(v.stays[1:], func(s *stay) bool { return s.overwrote })
}

// checkETagsInTime compares a snapshot with those that ended before it began.
func (w *World) checkETagsInTime(earlier []*Op, snapshot *Op) {
	var before []*Op
	for _, other := range earlier {
		if other.ended < snapshot.begun {
			before = append(before, other)
		}
	}
	etag := func(op *Op) string { return op.seen[drive.Root].etag }
	for _, first := range before {
		if etag(first) != etag(snapshot) || w.trouble.unrecorded {
			continue
		}
		for _, second := range before {
			if first.ended < second.begun && etag(second) != etag(first) {
				w.Failf(etagsFollow, "the root's ETag of %s had gone in %s, and is back in %s", first, second, snapshot)
			}
		}
	}
	if len(before) == 0 {
		return
	}
	last := before[len(before)-1]
	for _, path := range last.seen.paths() {
		calm := w.modelled(path) || w.trouble.disturbed == [areas]bool{}
		if calm && last.seen[path].etag != snapshot.seen[path].etag && !w.changedBetween(path, last.begun, snapshot.ended, nil) {
			w.Failf(etagsFollow, "/%s has another ETag in %s than in %s, and nothing has changed there", path, snapshot, last)
		}
	}
}
