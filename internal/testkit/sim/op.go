package sim

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Op is one request of a client to one instance.
type Op struct {
	// Text names it in the history.
	Text string
	// Run makes the request. It runs on a goroutine of its own, and must not touch the World.
	Run func(ctx context.Context, instance *Instance) error
	// Then, if set, gets Run's error, and may use the World. It is not called if the instance dies first.
	Then func(err error)
	// Died, if set, is called in its place then.
	Died func()
	// Replaces has the paths at and beneath which the operation is meant to destroy files.
	Replaces []drive.Path
	// Adds has the paths at and beneath which it may make files. If a feature's operation has
	// Replaces or Adds, the model knows nothing of it, and their areas get the weaker checks.
	Adds []drive.Path
	// Marks is like Adds, for an operation that changes entries and makes no file.
	Marks []drive.Path

	kind kind
	// from and to are a move's or a copy's paths. Other operations have only to.
	from, to drive.Path
	// sends is the version that it writes, and expects the only one that it may replace.
	sends, expects *version
	// model applies a write to the sequential model, or returns every refusal that it could meet there.
	model func(tree) (refusals []error)
	// For a read, sees selects the paths that it answers for. Run fills in infos, and the scheduler makes seen of them.
	sees  func(drive.Path) bool
	infos []drive.Info
	seen  tree
	// chunked marks an upload in several requests.
	chunked bool
	// home is the prefix that its instance has taken for the home, in a run with a move.
	home string
	// deadline, if set, limits the request as a function's time-out does.
	deadline time.Duration

	number       int
	instance     *Instance
	begun, ended step
	// wroteAt is when the store last took a write that its instance sent while it ran.
	begunAt, wroteAt time.Time
	outcome          outcome
	err              error
	// undone marks a refusal that may have followed a commit, because the store or another tool was in the way.
	undone   bool
	returned chan error
	cancel   context.CancelFunc
	next     func()
}

type kind int

const (
	featureOp kind = iota
	readOp
	downloadOp
	writeOp
	touchOp
	moveOp
	copyOp
	maintenanceOp
)

type outcome int

const (
	pending outcome = iota
	done
	// refused means that it has changed nothing.
	refused
	// unsure means that it may have happened, or may happen yet.
	unsure
)

var (
	errDied   = errors.New("its instance died")
	errLocked = errors.New("locked")

	// modelRefusals follow from the tree. The store's are no part of the model.
	modelRefusals = []error{
		drive.ErrNotFound, drive.ErrNoParent, drive.ErrExists, drive.ErrIsFolder, drive.ErrForbidden, drive.ErrPrecondition, drive.ErrNoLock, errLocked,
	}
	storeRefusals = []error{drive.ErrFull, drive.ErrArchived, drive.ErrRefused}
	otherRefusals = []error{drive.ErrBusy, drive.ErrIncomplete, drive.ErrInvalid, drive.ErrQuota}
)

// isAny reports whether an error is of one of the kinds.
func isAny(err error, kinds []error) bool {
	if _, locked := errors.AsType[*drive.LockedError](err); locked {
		err = errLocked
	}
	return slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) })
}

func (op *Op) String() string { return fmt.Sprintf("#%d %s", op.number, op.Text) }

// written returns the paths at and beneath which the operation may change anything.
func (op *Op) written() []drive.Path {
	switch op.kind {
	case featureOp:
		return slices.Concat(op.Replaces, op.Adds, op.Marks)
	case moveOp:
		return []drive.Path{op.from, op.to}
	case writeOp, touchOp, copyOp:
		return []drive.Path{op.to}
	}
	return nil
}

// mayShow reports whether readers may have seen the operation's change at any time.
func (op *Op) mayShow() bool { return op.outcome != refused || op.undone }

// offer is one kind of operation that clients choose from.
type offer struct {
	weight int
	newOp  func() *Op
}

// Offer adds a kind of operation. A PUT has the weight 10. The function may return nil if it has nothing to do.
// Each seed leaves some kinds out and makes others more frequent.
func (w *World) Offer(weight int, newOp func() *Op) {
	w.offers = append(w.offers, offer{weight * Pick(w, 0, 1, 1, 1, 3), newOp})
}

func (w *World) someOp() *Op {
	total := 1
	for _, o := range w.offers {
		total += o.weight
	}
	roll := w.Rand.IntN(total)
	for _, o := range w.offers {
		if roll -= o.weight; roll < 0 {
			if op := o.newOp(); op != nil {
				return op
			}
			break
		}
	}
	return w.snapshot()
}

// panicked is the error of a Run that did not return.
type panicked string

func (p panicked) Error() string { return string(p) }

// begin starts an operation. Next, if set, is called when it has ended.
func (w *World) begin(op *Op, instance *Instance, next func()) {
	op.number, op.instance, op.next = len(w.ops)+1, instance, next
	op.begun, op.begunAt, op.ended, op.returned = w.nextStep(), w.Now(), never, make(chan error, 1)
	w.ops, w.running = append(w.ops, op), append(w.running, op)
	if op.kind == featureOp {
		for _, path := range op.written() {
			w.disturb(path)
		}
	}
	var ctx context.Context
	if op.deadline > 0 {
		op.Text += fmt.Sprint(" within ", op.deadline)
		ctx, op.cancel = context.WithTimeout(context.Background(), op.deadline)
	} else {
		ctx, op.cancel = context.WithCancel(context.Background())
	}
	w.Logf("%s on %s", op, instance)
	run := w.request(op, instance)
	go func() {
		defer w.scheduler.signal()
		defer func() {
			if cause := recover(); cause != nil {
				op.returned <- panicked(fmt.Sprintf("%v\n%s", cause, debug.Stack()))
			}
		}()
		op.returned <- run(ctx)
	}()
}

// Do runs an operation on some instance, and waits for it. Call it only from AtEnd.
func (w *World) Do(op *Op) error {
	if w.failure != nil {
		return w.failure
	}
	w.begin(op, w.someInstance(), nil)
	w.runUntil(longestOp, func() bool { return op.outcome != pending })
	if op.outcome == pending {
		w.Failf(troubleEnds, "%s has not ended after %s", op, longestOp)
		return w.failure
	}
	return op.err
}

// longestOp is far more than any operation needs once the faults have stopped.
const longestOp = 10 * time.Minute

func (w *World) collectOps() {
	for i := 0; i < len(w.running); i++ {
		if op := w.running[i]; len(op.returned) > 0 {
			w.finish(op, <-op.returned)
			i = -1 // which has changed the list
		}
	}
	for _, i := range w.instances {
		if i.deferred.Swap(false) && w.trouble.active {
			w.after(w.between(0, 3*time.Second), func() { w.begin(w.resume(), w.someInstance(), nil) })
		}
	}
}

func (w *World) finish(op *Op, err error) {
	if w.move.endsUpload(op, err) {
		err = fmt.Errorf("%w: the move has ended the upload", drive.ErrBusy)
	}
	op.ended, op.err, op.outcome = w.nextStep(), err, outcomeOf(err)
	w.running = slices.DeleteFunc(w.running, func(other *Op) bool { return other == op })
	op.undone = op.outcome == refused && !op.wroteAt.IsZero() && !w.modelled(op.to)
	op.cancel()
	if p, ok := errors.AsType[panicked](err); ok {
		w.Failf(noPanic, "%s: %s", op, p)
	}
	if err == nil && op.sees != nil {
		op.seen = w.treeOf(op)
		w.Logf("%s shows %s", op, op.seen)
	} else {
		w.Logf("%s ends: %s", op, reply{plain(err)})
	}
	w.checkOp(op)
	if died := errors.Is(err, errDied); !died && op.Then != nil {
		op.Then(err)
	} else if died && op.Died != nil {
		op.Died()
	}
	if op.next != nil {
		op.next()
	}
}

// plain keeps all of an error's text, where reply would print only the store's answer.
func plain(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(err.Error())
}

func outcomeOf(err error) outcome {
	_, partial := errors.AsType[*drive.PartialError](err)
	switch {
	case err == nil:
		return done
	case !partial && (isAny(err, modelRefusals) || isAny(err, storeRefusals) || isAny(err, otherRefusals)):
		return refused
	}
	return unsure
}
