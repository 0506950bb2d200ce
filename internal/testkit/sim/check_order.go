package sim

import (
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// checkLinearizable looks for an order of the operations in which the model gives every answer
// that the clients got. It leaves out the disturbed areas, and returns how many operations it took.
func (w *World) checkLinearizable() int {
	var ops []*Op
	for _, op := range w.ops {
		says := op.seen != nil || op.model != nil && (op.outcome != refused || isAny(op.err, modelRefusals))
		if says && (w.modelled(op.to) || op.to == drive.Root && w.trouble.disturbed != [areas]bool{true, true}) {
			ops = append(ops, op)
		}
	}
	switch w.hasOrder(ops, never) {
	case porcupine.Ok:
		return len(ops)
	case porcupine.Unknown:
		return 0
	}
	// The first answer that no order explains is the one to look at.
	slices.SortFunc(ops, func(a, b *Op) int { return int(a.ended - b.ended) })
	first := ops[sort.Search(len(ops)-1, func(i int) bool { return w.hasOrder(ops, ops[i].ended) == porcupine.Illegal })]
	w.Failf(linearizable, "no order of the operations explains the answer to %s (which compares ids, ETags and mtimes too)", first)
	return len(ops)
}

func (w *World) modelled(path drive.Path) bool {
	return path != drive.Root && !w.trouble.disturbed[areaOf(path)]
}

// hasOrder checks the history as it was at some step.
func (w *World) hasOrder(ops []*Op, until step) porcupine.CheckResult {
	var history []porcupine.Operation
	for _, op := range ops {
		switch {
		case op.ended <= until && op.outcome != unsure:
			history = append(history, porcupine.Operation{Input: op, Output: true, Call: int64(op.begun), Return: int64(op.ended)})
		case op.begun <= until && op.model != nil && !op.lastEffect().IsZero():
			history = append(history, porcupine.Operation{Input: op, Output: false, Call: int64(op.begun), Return: int64(w.decidedBy(op))})
		}
	}
	model := porcupine.NondeterministicModel{
		Init:  func() []any { return []any{w.custody.initial} },
		Equal: func(a, b any) bool { return maps.Equal(a.(tree), b.(tree)) },
		Step: func(state, op, answered any) []any {
			next := maps.Clone(state.(tree))
			switch {
			case !answered.(bool):
				op.(*Op).model(next)
				return []any{state, next}
			case w.explains(next, op.(*Op)):
				return []any{next}
			}
			return nil
		},
	}
	return porcupine.CheckOperationsTimeout(model.ToModel(), history, searchLimit)
}

// searchLimit ends the search in the rare history that has too many unanswered writes at once.
const searchLimit = 5 * time.Second

// lastEffect returns when the store last took a write that may be the operation's, or the zero time.
func (op *Op) lastEffect() time.Time {
	if op.sends == nil {
		return op.wroteAt
	}
	if len(op.sends.stays) == 0 {
		return time.Time{}
	}
	return slices.MaxFunc([]time.Time{op.wroteAt, op.sends.stays[0].arrivedAt}, time.Time.Compare)
}

// decidedBy returns the step from which an unanswered write must either show, or never show.
// Another instance's read lease may hide it for a moment.
func (w *World) decidedBy(op *Op) step {
	for _, later := range w.ops {
		if later.begun > op.ended && later.begunAt.Sub(op.lastEffect()) > time.Second {
			return later.begun - 1
		}
	}
	return never
}

// explains applies an operation to the model, and reports whether that gives its answer.
func (w *World) explains(t tree, op *Op) bool {
	if op.seen != nil {
		return w.showsModel(t, op)
	}
	refusals := op.model(t)
	switch {
	case op.outcome == refused:
		return isAny(op.err, refusals)
	case refusals != nil:
		return false
	case len(op.infos) > 0:
		return t.agrees(op.to, entry{version: op.sends, id: op.infos[0].ID, etag: op.infos[0].ETag})
	}
	return true
}

func (w *World) showsModel(t tree, read *Op) bool {
	for path := range t {
		if read.sees(path) && w.modelled(path) && !read.seen.has(path) {
			return false
		}
	}
	for path, shown := range read.seen {
		if w.modelled(path) && !t.agrees(path, shown) {
			return false
		}
	}
	return true
}
