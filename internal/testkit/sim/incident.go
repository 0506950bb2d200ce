package sim

import (
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// trouble is what has gone wrong so far, and so what the checks have to allow for.
type trouble struct {
	// active is set while faults may strike.
	active bool
	// incidents and spoilt count the incidents and the spoilt calls.
	incidents, spoilt int
	// upsetAt is the first fault that may make any operation fail, or 0.
	upsetAt step
	// disturbed marks the areas in which the sequential model no longer holds.
	disturbed [areas]bool
	// stateChangedAt is when state was first lost or restored, or 0. Listings may be out of date until the next scan.
	stateChangedAt step
	// backupTrusted is set once a backup may have passed for the real head. Its jobs then run again, also those that were undone.
	backupTrusted bool
	// abandoned is set once an operator has abandoned a job, which leaves each copy that it has made.
	abandoned bool
	// unrecorded is set once another tool may have removed the only trace of a write that no commit has yet.
	unrecorded bool
	// No client writes before quietUntil. No write that was sent before drainedAt arrives.
	quietUntil, drainedAt time.Time
	refusals              []*refusal
	// refused is set once one of those has applied.
	refused bool
	// undeletable has the keys whose delete the store has refused.
	undeletable []string
	backup      *backup
}

// maxIncidents leaves a run time to do some work.
const maxIncidents = 6

var incidents = []Fault{
	Outages, Deaths, Deaths, Pauses, Sleeps, WrongClocks, RefusedKeys, RefusedOperations, FullBucket,
	OtherTool, OtherTool, LostState, RestoredState, WrongBucket,
}

func (w *World) upset() {
	if w.trouble.upsetAt == 0 {
		w.trouble.upsetAt = w.scheduler.step
	}
}

func (w *World) disturb(path drive.Path) {
	if path == drive.Root {
		w.trouble.disturbed = [areas]bool{true, true}
	}
	w.trouble.disturbed[areaOf(path)] = true
}

// maybeIncident is called just before and just after the store serves a write, which is where an incident does most harm.
func (w *World) maybeIncident(r *request) {
	share := w.plan.incidents
	if isState(r.Keys[0]) {
		share /= 3
	}
	lives := slices.Contains(w.instances, r.from) || r.from.isCommand && !r.from.dead.Load()
	if !w.trouble.active || w.trouble.incidents == maxIncidents || !w.Chance(share) || !lives {
		return
	}
	possible := slices.DeleteFunc(slices.Clone(incidents), func(fault Fault) bool { return !w.Has(fault) })
	if len(possible) == 0 {
		return
	}
	w.trouble.incidents++
	switch Pick(w, possible...) {
	case Outages:
		w.cutOff(r.from)
	case Deaths:
		w.upset()
		w.restart(r.from)
		w.maybeOperatorEndsJobs()
		w.writeSoonNear(r, 12*time.Second)
	case Pauses:
		w.pause(r.from)
		w.maybeOperatorEndsJobs()
		w.writeSoonNear(r, 12*time.Second)
	case Sleeps:
		w.sleep(r.from)
		w.writeSoonNear(r, maxTravel/10)
	case WrongClocks:
		w.setClock(r.from)
	case RefusedKeys:
		w.refuseKey(w.pathNear(r))
	case RefusedOperations:
		w.refuseOperation()
	case FullBucket:
		w.fillBucket()
	case OtherTool:
		w.toolActs(w.pathNear(r))
	case LostState:
		w.loseState()
	case RestoredState:
		w.backUpOrRestore()
		w.writeSoonNear(r, 5*time.Second)
	case WrongBucket:
		w.serveWrongBucket()
	}
}

// writeSoonNear has a client or another tool write where work has just been interrupted. Chance alone would seldom do that.
func (w *World) writeSoonNear(r *request, within time.Duration) {
	if w.scenario != nil {
		w.actSoon(within)
		return
	}
	path := w.pathNear(r)
	switch {
	case w.Has(OtherTool) && w.Chance(0.6):
		w.after(w.between(0, within), func() { w.toolActs(path) })
	case w.Chance(0.6):
		w.putSoon(path, within)
	}
}

// putSoon has a client write a file, and before that its folder.
func (w *World) putSoon(path drive.Path, within time.Duration) {
	steps := []func() *Op{func() *Op { return w.put(path, false, nil) }}
	if parent := path.Parent(); parent != drive.Root {
		steps = slices.Insert(steps, 0, func() *Op { return w.mkdir(parent) })
	}
	var next func()
	next = func() {
		if len(steps) > 0 && w.trouble.active && !time.Now().Before(w.trouble.quietUntil) {
			op := steps[0]()
			steps = steps[1:]
			w.begin(op, w.someInstance(), func() { w.after(0, next) })
		}
	}
	w.after(w.between(0, within), next)
}

func (w *World) cutOff(i *Instance) {
	length := w.between(time.Second, 25*time.Second)
	w.Logf("%s is OFFLINE for %s", i, length)
	w.upset()
	i.offlineUntil = time.Now().Add(length)
}

// pause holds an instance's calls and replies, while all its clocks run on.
func (w *World) pause(i *Instance) {
	length := w.between(100*time.Millisecond, Pick(w, time.Second, 12*time.Second, 30*time.Second))
	w.Logf("%s is PAUSED for %s", i, length)
	w.upset()
	i.heldUntil = time.Now().Add(length)
}

// sleep suspends an instance's machine. Timers cannot be stopped in a bubble, so true time jumps
// instead: every clock moves on but that instance's monotonic one, and no timer fires for it.
// The others then get a moment to act on the new time before it wakes.
func (w *World) sleep(i *Instance) {
	length := Pick(w, time.Second, 8*time.Second, 15*time.Second, time.Minute, 25*time.Minute)
	w.Logf("%s SLEEPS for %s", i, length)
	w.upset()
	i.slept.Add(int64(length))
	w.scheduler.skipped.Add(int64(length))
	i.heldUntil = time.Now().Add(w.between(maxTravel/4, maxTravel*3/4))
}

// setClock steps a wall clock. A step back could hide a sleep from both of a machine's clocks, so no seed has both.
func (w *World) setClock(i *Instance) {
	if !w.Has(Sleeps) {
		skew := w.wrongTime()
		w.Logf("%s has its CLOCK set to %s ahead", i, skew)
		w.upset()
		i.skew.Store(int64(skew))
	}
}
