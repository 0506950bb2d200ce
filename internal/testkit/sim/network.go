package sim

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// maxTravel is what bucketdav assumes of the network: a write reaches the store
// within this time or never, unless the store honours its condition.
const maxTravel = 3 * time.Second

// maxStraggle bounds even those. A head that arrived much later would be taken for a backup.
const maxStraggle = time.Minute

type network struct {
	mu   sync.Mutex
	sent []*request // since the scheduler last looked

	calls, writes int
	// serving is the request that the store is working on.
	serving *request
}

// request is one S3 call of an instance.
type request struct {
	*memstore.Call
	from      *Instance
	sentAt    time.Time
	cancelled <-chan struct{}
	reply     chan error
	// during has the operations that its instance was running when it sent a write.
	during []*Op
	// straggler marks a write that has travelled for longer than maxTravel.
	straggler bool
}

func (r *request) String() string {
	text := r.from.name + " " + r.Operation + " " + strings.Join(r.Keys, ", ")
	if r.SourceKey != "" {
		text += " from " + r.SourceKey
	}
	return text
}

var (
	errProcessGone = memstore.Refusal(http.StatusUnauthorized, "InvalidAccessKeyId") // which nothing retries
	errUnreachable = &net.OpError{Op: "dial", Err: errors.New("the network is down")}
	errReset       = io.ErrUnexpectedEOF
)

// stallKey marks a request in which reading chunks takes all the time that there is, as it can for a large file.
type stallKey struct{}

// send runs on the caller's goroutine. It hands a call to the scheduler, and waits for the reply.
func (w *World) send(ctx context.Context, from *Instance, call *memstore.Call) error {
	if ctx.Value(stallKey{}) == true && call.Operation == "GetObject" && strings.Contains(call.Keys[0], "/chunks/") {
		<-ctx.Done()
		return ctx.Err()
	}
	r := &request{Call: call, from: from, sentAt: w.Now(), cancelled: ctx.Done(), reply: make(chan error, 1)}
	if !from.dead.Load() {
		w.network.mu.Lock()
		w.network.sent = append(w.network.sent, r)
		w.network.mu.Unlock()
		w.scheduler.signal()
	}
	select {
	case err := <-r.reply:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-from.gone:
		time.Sleep(time.Second) // so that no loop of a dead process spins
		return call.Fail(errProcessGone)
	}
}

// collectRequests gives each new call its fate. It takes them in an order that does not depend on Go's scheduler.
func (w *World) collectRequests() {
	w.network.mu.Lock()
	sent := w.network.sent
	w.network.sent = nil
	w.network.mu.Unlock()
	slices.SortStableFunc(sent, func(a, b *request) int {
		return cmp.Or(cmp.Compare(a.from.name, b.from.name), cmp.Compare(a.Operation, b.Operation), slices.Compare(a.Keys, b.Keys))
	})
	for _, r := range sent {
		if w.network.calls++; r.Writes {
			r.during = slices.DeleteFunc(slices.Clone(w.running), func(op *Op) bool { return op.instance != r.from })
		}
		if held := time.Until(r.from.heldUntil); held > 0 {
			w.after(held, func() { w.release(r) })
		} else {
			w.dispatch(r)
		}
	}
}

// release sends a call that a pause has held back, unless its sender has given it up.
func (w *World) release(r *request) {
	select {
	case <-r.cancelled:
	case <-r.from.gone:
	default:
		w.dispatch(r)
	}
}

func (w *World) dispatch(r *request) {
	if time.Now().Before(r.from.offlineUntil) {
		w.log(true, "    %s: offline", r)
		w.answer(r, errUnreachable)
		return
	}
	switch fault := w.callFault(r); fault {
	case PassingErrors:
		err := r.Fail(w.passingError(r))
		w.Logf("    %s: FAILS with %s", r, reply{err})
		w.answer(r, err)
	case LostCalls:
		w.lose(r)
	case LateCalls, Stragglers:
		delay := w.between(0, maxTravel)
		if fault == Stragglers && r.Fenced {
			delay = w.between(maxTravel, maxStraggle)
		}
		w.Logf("    %s: the connection BREAKS, and the request will arrive in %s", r, delay)
		w.answer(r, errReset)
		w.after(delay, func() { _ = w.serve(r) })
	default:
		w.after(w.travelTime(), func() { w.answer(r, w.serve(r)) })
	}
}

// callFault returns what goes wrong with a call, if anything.
func (w *World) callFault(r *request) Fault {
	share := w.plan.callFaults
	if r.Writes {
		share *= 3
	}
	if !w.trouble.active || !w.Chance(share) {
		return ""
	}
	fault := Pick(w, PassingErrors, LostCalls, LateCalls, Stragglers)
	if !w.Has(fault) || !r.Writes && (fault == LateCalls || fault == Stragglers) {
		return ""
	}
	// A few spoilt calls must not fail an operation. A multipart upload may have to start again after one.
	if w.trouble.spoilt++; w.trouble.spoilt > 1 || r.Operation == "CompleteMultipartUpload" {
		w.upset()
	}
	return fault
}

func (w *World) passingError(r *request) error {
	if r.Fenced && w.Chance(0.3) {
		return memstore.Refusal(http.StatusConflict, "ConditionalRequestConflict")
	}
	return Pick(w, memstore.Refusal(http.StatusServiceUnavailable, "SlowDown"), memstore.Refusal(http.StatusInternalServerError, "InternalError"))
}

// lose drops a request or its reply. The sender learns of that at once, or by its own time-out.
func (w *World) lose(r *request) {
	arrives, silent := w.Chance(0.6), w.Chance(0.25)
	w.Logf("    %s: LOST (arrives: %t; the sender hears nothing: %t)", r, arrives, silent)
	if silent {
		w.upset()
	}
	w.after(w.travelTime(), func() {
		if arrives {
			_ = w.serve(r)
		}
		if !silent {
			w.answer(r, errReset)
		}
	})
}

func (w *World) travelTime() time.Duration {
	if w.trouble.active && w.Has(SlowCalls) && w.Chance(w.plan.callFaults) {
		if w.trouble.spoilt++; w.trouble.spoilt > 1 {
			w.upset()
		}
		return w.between(0, Pick(w, maxTravel/8, maxTravel))
	}
	return w.between(w.plan.latency/10, w.plan.latency)
}

// serve lets a request reach the store.
func (w *World) serve(r *request) error {
	if r.Writes {
		w.maybeIncident(r)
	}
	r.straggler = r.Writes && w.Now().Sub(r.sentAt) > maxTravel
	mayStraggle := r.Fenced && w.Has(Stragglers) && w.Now().Sub(r.sentAt) <= maxStraggle
	if r.straggler && !mayStraggle || r.Writes && r.sentAt.Before(w.trouble.drainedAt) || w.move.drops(r) {
		w.Logf("    %s: never arrives", r)
		return errReset
	}
	if r.Writes {
		w.network.writes++
	}
	w.network.serving = r
	err := r.Serve()
	w.network.serving = nil
	w.noteLook(r)
	w.log(!r.Writes || strings.Contains(r.Keys[0], "/probes/"), "    %s: %s", r, reply{err})
	if r.Writes {
		w.maybeIncident(r)
	}
	return err
}

// answer sends a reply back. A paused instance gets it when it wakes.
func (w *World) answer(r *request, err error) {
	var deliver func()
	deliver = func() {
		if held := time.Until(r.from.heldUntil); held > 0 {
			w.after(held, deliver)
		} else {
			r.reply <- err
		}
	}
	w.after(w.travelTime(), deliver)
}

func isState(key string) bool { return strings.HasPrefix(key, drive.StateFolder+"/") }
