package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// This file has the operator who moves the home, and the clients who go on meanwhile.

// move is the state of a run that moves its home.
type move struct {
	household Household
	// from is the old prefix, and to the one that the next command names. Tried has each that a command has named.
	from, to string
	tried    []string
	// stateWasLost is set if the first run has lost or restored state.
	stateWasLost bool
	// before has read the tree before any fault.
	before *Op
	// commands are the runs of the command so far.
	commands []*Op
	// began is when there was no way back any more, and ended when all objects had moved. Until then they are 0.
	began, ended step
	endedAt      time.Time
	// report is that of the run which finished, or nil.
	report *drive.MoveReport
	// over is set once every instance must serve the home again.
	over  bool
	carry carry
}

const (
	// maxCommands is how often the command is run while faults strike, and maxCalmCommands how often afterwards.
	maxCommands, maxCalmCommands = 4, 8
	// followWithin is the time in which every server learns of the new home.
	followWithin = 10 * time.Second
)

func (m *move) carrying() bool { return m != nil && m.began != 0 && m.ended == 0 }

// Moved reports whether the home is at its new prefix.
func (w *World) Moved() bool { return w.move != nil && w.move.ended != 0 }

// moveUnderFaults runs the command, and again after a failure, while clients work and faults strike.
func (w *World) moveUnderFaults() {
	m := w.move
	// Most of these are or become folders of the home, whose keys the move must free before it can use them.
	if m.to = m.from + Pick(w, "new/", "a/", "a/", "a/s/", "x/", "b/new/"); m.from != "" && w.Chance(0.4) {
		m.to = Pick(w, "new/", "people/"+m.from)
	}
	w.Logf("--- the faults begin, and so does the move")
	w.trouble.active = true
	var operate func()
	operating := true
	operate = func() {
		w.runCommand(func() {
			if operating = m.report == nil && len(m.commands) < maxCommands; operating {
				w.after(w.between(0, Pick(w, time.Second, 30*time.Second)), operate)
			}
		})
	}
	w.after(w.between(0, Pick(w, 0, 10*w.plan.latency, 100*w.plan.latency)), operate)
	w.watch()
	w.interject()
	working := w.startClients(Pick(w, 0, w.plan.ops/2, w.plan.ops/2))
	w.runUntil(2*time.Hour, func() bool { return !operating && !working() })
	w.Wait(Pick(w, 0, followWithin))
	working = w.startClients(Pick(w, 0, 6))
	w.runUntil(time.Hour, func() bool { return !working() })
	w.trouble.active = false
}

// interject has a client act right after some of the writes to the store, so that requests meet every stage of the move.
func (w *World) interject() {
	share, left, seen := Pick(w, 0, 0.1, 0.25), 20, w.network.writes
	w.AfterStep(func() {
		written := w.network.writes > seen
		if seen = w.network.writes; written && left > 0 && w.trouble.active && w.Chance(share) {
			left--
			w.clientActs(nil)
		}
	})
}

// runCommand starts a process for one run of the command.
func (w *World) runCommand(next func()) {
	m, process := w.move, w.start(FilesBucket)
	to, household := m.to, m.household
	var report drive.MoveReport
	op := &Op{Text: fmt.Sprintf("MOVE THE HOME from %q to %q", m.from, to), Run: func(ctx context.Context, i *Instance) (err error) {
		report, err = household.Command(ctx, i, to)
		return err
	}}
	process.isCommand, m.tried, m.commands = true, append(m.tried, to), append(m.commands, op)
	w.begin(op, process, func() {
		w.commandEnded(op, report)
		w.after(0, func() { w.stop(process) })
		next()
	})
	if !w.trouble.active || !w.Has(Operator) || len(m.commands) >= maxCommands {
		return
	}
	w.after(w.between(0, 150*w.plan.latency+Pick(w, 0, 4*time.Second)), func() {
		if op.outcome != pending {
			return
		}
		if w.upset(); w.Chance(0.5) {
			w.Logf("%s is INTERRUPTED", op)
			op.cancel()
		} else {
			w.runCommand(func() {})
		}
	})
}

func (w *World) commandEnded(op *Op, report drive.MoveReport) {
	m := w.move
	_, stopped := errors.AsType[*drive.ObstacleError](op.err)
	switch {
	case op.err == nil && m.ended == 0:
		w.Failf(moveIsWhole, "%s reports success, but the objects have not moved", op)
	case op.err == nil && m.report == nil:
		m.report = &report
	case op.err == nil:
	case stopped && m.began != 0 && m.began < op.begun:
		w.Failf(moveEnds, "%s says that nothing has been moved, but the move has begun: %v", op, op.err)
	case !stopped && w.trouble.upsetAt == 0 && !w.trouble.refused && len(m.carry.touched) == 0:
		w.Failf(troubleIsLocal, "no fault explains why %s failed: %v", op, op.err)
	case w.removeNamed(op.err):
	case m.began == 0 && (stopped || w.Chance(0.3)):
		m.to = fmt.Sprintf("%snew%d/", m.from, len(m.commands))
	}
}

// removeNamed does what the manual says about the objects that an error names. It takes away those
// that cannot be read, and a copy that the command cannot tell from another tool's, who has replaced its source.
func (w *World) removeNamed(err error) (removed bool) {
	copies := w.move.carry.copies
	for _, object := range w.Store.Objects(FilesBucket, "") {
		copied, isCopy := copies[object.Key]
		unwanted := object.Archived() || object.CustomerKey || isCopy && copied.source.end == lost && copied.source.version.foreign
		if !unwanted || !strings.Contains(err.Error(), strconv.Quote(object.Key)) || isCopy && !strings.Contains(err.Error(), "take one of the two away") {
			continue
		}
		w.Logf("the operator DELETES %s", object.Key)
		w.trouble.unrecorded, removed = true, true
		w.Store.Delete(FilesBucket, object.Key)
	}
	return removed
}

// finishMove runs the command without faults. It must finish the move, or leave the home where it was for a stated reason.
func (w *World) finishMove() {
	m := w.move
	w.Logf("--- the faults stop, and the command is run until it has finished")
	w.liftRefusals(func(*refusal) bool { return true })
	w.calmDown()
	for try := 0; m.report == nil && w.failure == nil; try++ {
		if last := m.commands[len(m.commands)-1]; try == maxCalmCommands {
			if !w.cannotMove(last.err) {
				w.Failf(moveEnds, "%s still fails after the faults have stopped: %v", last, last.err)
			}
			break
		}
		ended := false
		w.runCommand(func() { ended = true })
		if w.runUntil(longestOp, func() bool { return ended }); !ended {
			w.Failf(moveEnds, "the command has not ended after %s", longestOp)
		}
	}
	w.Wait(followWithin)
	m.over = true
}

// cannotMove reports a refusal for a folder that MinIO hides because a file once had its name. No prefix cures that.
func (w *World) cannotMove(err error) bool {
	obstacles, stopped := errors.AsType[*drive.ObstacleError](err)
	return stopped && w.move.began == 0 && w.plan.dialect.Shadows && !slices.ContainsFunc(obstacles.First, func(obstacle drive.Finding) bool {
		return !slices.ContainsFunc(w.Store.OldVersions(FilesBucket, w.Home), func(old *memstore.Object) bool { return strings.HasPrefix(obstacle.Key, old.Key+"/") })
	})
}

// request returns what an operation's goroutine runs. In a run with a move, that first finds the home, as a gateway does.
func (w *World) request(op *Op, i *Instance) func(context.Context) error {
	if w.move == nil || w.move.household == nil || i.isCommand {
		return func(ctx context.Context) error { return op.Run(ctx, i) }
	}
	household, quota := w.move.household, w.plan.quota
	return func(ctx context.Context) (err error) {
		if op.home, err = household.HomeOf(ctx, i); err != nil {
			return fmt.Errorf("%w: the account cannot be read: %v", drive.ErrBusy, err) //nolint:errorlint // its kind says nothing about the home
		}
		return op.Run(ctx, &Instance{Storage: i.Storage, Drive: i.Storage.Drive(op.home, quota), Clocks: i.Clocks, name: i.name})
	}
}

// closedFor reports that a request failed because the home may have been closed. It then cannot find out what became of a spoilt commit either.
func (w *World) closedFor(op *Op) bool {
	m := w.move
	return m != nil && len(m.commands) > 0 && !m.over && (errors.Is(op.err, drive.ErrBusy) || op.outcome == unsure && w.trouble.spoilt > 0)
}

// endsUpload reports that an upload has failed because it has stayed behind in the old home. Its client sends it again.
func (m *move) endsUpload(op *Op, err error) bool {
	return m != nil && m.ended != 0 && op.chunked && op.home == m.from && isAny(err, []error{drive.ErrNotFound, drive.ErrIncomplete})
}
