package sim

import (
	"math"
	"slices"
	"sort"
	"sync/atomic"
	"testing/synctest"
	"time"
)

// step numbers what happens in a run, in order.
type step int

const never step = math.MaxInt

// maxSteps stops a run in which something retries without end.
const maxSteps = 200_000

type event struct {
	at time.Time
	do func()
}

type scheduler struct {
	step   step
	events []event // by time
	began  time.Time
	// skipped is how far sleeping machines have put true time ahead of the bubble's clock.
	skipped atomic.Int64
	// wake ends the scheduler's wait when another goroutine has something for it.
	wake  chan struct{}
	timer *time.Timer
}

func (s *scheduler) start() {
	s.began, s.wake, s.timer = time.Now(), make(chan struct{}, 1), time.NewTimer(time.Hour)
}

func (s *scheduler) signal() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Now is the true time, and the store's. Any goroutine may ask for it.
func (w *World) Now() time.Time { return time.Now().Add(time.Duration(w.scheduler.skipped.Load())) }

func (w *World) nextStep() step {
	w.scheduler.step++
	return w.scheduler.step
}

// after schedules an event.
func (w *World) after(wait time.Duration, do func()) {
	s, at := &w.scheduler, time.Now().Add(wait)
	i := sort.Search(len(s.events), func(i int) bool { return s.events[i].at.After(at) })
	s.events = slices.Insert(s.events, i, event{at, do})
}

// runUntil runs events, one at a time, until done reports true, the limit has passed, or a promise is broken.
func (w *World) runUntil(limit time.Duration, done func() bool) {
	s, end := &w.scheduler, time.Now().Add(limit)
	for {
		synctest.Wait()
		w.collectRequests()
		w.collectOps()
		if s.step > maxSteps {
			w.Failf(troubleEnds, "the run has taken %d steps", maxSteps)
		}
		if w.failure != nil || done() || !time.Now().Before(end) {
			return
		}
		switch {
		case len(s.events) == 0 || s.events[0].at.After(end):
			s.waitFor(end)
		case time.Now().Before(s.events[0].at):
			s.waitFor(s.events[0].at)
		default:
			w.runEvent()
		}
	}
}

func (s *scheduler) waitFor(at time.Time) {
	select {
	case <-s.wake: // what it announced has been collected
	default:
	}
	s.timer.Reset(time.Until(at))
	select {
	case <-s.timer.C:
	case <-s.wake:
	}
}

func (w *World) runEvent() {
	next := w.scheduler.events[0]
	w.scheduler.events = slices.Delete(w.scheduler.events, 0, 1)
	w.nextStep()
	next.do()
	for _, check := range w.afterStep {
		check()
	}
}

// Wait lets time pass. Call it only from AtEnd.
func (w *World) Wait(length time.Duration) { w.runUntil(length, func() bool { return false }) }
