package sim

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// fill writes a new file that takes all, or nearly all, of the room that the bucket's files leave. It is deleted or made small soon.
func (w *World) fill() *Op {
	now := w.scheduler.step
	size := int(w.plan.quota - w.storedBetween(now, now) - Pick(w, 0, 0, 30, w.plan.quota/100))
	if size < 2*largeSize {
		return nil
	}
	path := drive.Path(w.fileName(fmt.Sprint("full", len(w.ops))))
	v := w.newVersion(path, false, false)
	v.content = strings.Repeat(v.String()+" ", size)[:size]
	op := w.putVersion(path, v, false, nil)
	op.Text += fmt.Sprint(", with ", size, " bytes")
	op.Then = func(error) {
		w.after(w.between(0, 20*w.plan.latency), func() {
			if !w.trouble.active {
				return
			}
			if w.Chance(0.5) {
				w.begin(w.remove(path), w.someInstance(), nil)
			} else {
				w.begin(w.put(path, false, nil), w.someInstance(), nil)
			}
		})
	}
	return op
}

// storedBetween adds up the files that were in the bucket at any time between two steps.
func (w *World) storedBetween(from, until step) (total int64) {
	for _, v := range w.versions {
		for _, s := range v.stays {
			if s.arrived <= until && s.left >= from {
				total += int64(len(v.content))
			}
		}
	}
	return total
}

// checkQuota judges an answer by the home's quota. Other tools, and deletes that are undone, know nothing of that.
func (w *World) checkQuota(op *Op) {
	if !w.plan.tightQuota || w.trouble.disturbed != [areas]bool{} {
		return
	}
	if i := slices.IndexFunc(op.infos, func(info drive.Info) bool { return info.HomeSize > w.plan.quota }); i >= 0 && op.err == nil {
		w.Failf(withinQuota, "%s shows %d bytes in a quota of %d", op, op.infos[i].HomeSize, w.plan.quota)
	}
	// The bucket holds more than the tree only while objects follow a change, or after a fault has kept them from that.
	following := w.trouble.upsetAt != 0 || slices.ContainsFunc(w.running, func(other *Op) bool { return other.sends == nil && len(other.written()) > 0 })
	if stored := w.storedBetween(op.ended, op.ended); stored > w.plan.quota && !following {
		w.Failf(withinQuota, "after %s the bucket holds %d bytes in a quota of %d", op, stored, w.plan.quota)
	}
	if most := w.mostUsedDuring(op); errors.Is(op.err, drive.ErrQuota) && most <= w.plan.quota {
		w.Failf(withinQuota, "%s was refused, and would have left at most %d bytes in a quota of %d: %v", op, most, w.plan.quota, op.err)
	}
}

// mostUsedDuring is the most that the home can have held, or been promised, if an operation had succeeded.
func (w *World) mostUsedDuring(op *Op) int64 {
	most, copies := w.storedBetween(op.begun, op.ended), 0
	for _, other := range w.ops {
		// A write that a fault has ended can hold its room until its job expires, and a copy counts before its objects exist.
		failed := other.outcome == unsure || errors.Is(other.err, drive.ErrBusy)
		switch overlaps := other.ended >= op.begun; {
		case other.sends != nil && (overlaps || failed):
			most += int64(len(other.sends.content))
		case other.kind == copyOp && (overlaps || other.mayShow() && w.trouble.upsetAt != 0):
			copies++
		}
	}
	return most << min(copies, 16)
}
