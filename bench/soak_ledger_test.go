package bench

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// digest is what a path holds: a file's SHA-1, or one of the constants.
type digest string

const (
	nothing digest = ""
	aFolder digest = "a folder"
)

func digestOf(content []byte) digest { return digest(fmt.Sprintf("%x", sha1.Sum(content))) }

// within reports whether a path is top, or lies beneath it.
func within(path, top string) bool {
	rest, found := strings.CutPrefix(path, top)
	return found && (top == "" || rest == "" || rest[0] == '/')
}

// write is one change to one path. It is entered before it is sent.
type write struct {
	path  string
	holds digest
	etag  string
	// acknowledged is zero while the write is in flight.
	acknowledged time.Time
	shown        bool
}

// ledger knows every write to one home, and judges what the desktops are shown.
// A desktop reserves a path before it writes there, so each path's writes have one order.
type ledger struct {
	b    *testing.B
	user string
	// faults stop the home's desktops: after one, the ledger no longer knows what is right.
	faults atomic.Int64

	mu       sync.Mutex
	writes   map[string][]*write
	reserved []string
}

func newLedger(b *testing.B, user string) *ledger {
	return &ledger{b: b, user: user, writes: make(map[string][]*write)}
}

func (l *ledger) fail(format string, values ...any) {
	if l.faults.Add(1) <= 5 {
		l.b.Errorf("%s %s: %s", time.Now().Format("15:04:05.000"), l.user, fmt.Sprintf(format, values...))
	}
}

func (l *ledger) failed() bool { return l.faults.Load() > 0 }

// with runs a change, unless another is under way at, above or beneath one of its paths.
func (l *ledger) with(change func(), paths ...string) {
	l.mu.Lock()
	taken := slices.ContainsFunc(l.reserved, func(other string) bool {
		return slices.ContainsFunc(paths, func(path string) bool { return within(path, other) || within(other, path) })
	})
	if taken {
		l.mu.Unlock()
		return
	}
	l.reserved = append(l.reserved, paths...)
	l.mu.Unlock()
	change()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.reserved = slices.DeleteFunc(l.reserved, func(path string) bool { return slices.Contains(paths, path) })
}

// tree returns the last write of all that exists at or beneath a path.
func (l *ledger) tree(top string) map[string]write {
	l.mu.Lock()
	defer l.mu.Unlock()
	found := make(map[string]write)
	for path, writes := range l.writes {
		if last := writes[len(writes)-1]; last.holds != nothing && within(path, top) {
			found[path] = *last
		}
	}
	return found
}

func (l *ledger) begin(path string, holds digest) *write {
	l.mu.Lock()
	defer l.mu.Unlock()
	w := &write{path: path, holds: holds}
	l.writes[path] = append(l.writes[path], w)
	return w
}

func (l *ledger) acknowledge(w *write, etag string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	w.etag, w.acknowledged = etag, time.Now()
}

// strike takes out a write that was refused.
func (l *ledger) strike(w *write) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if w.shown {
		l.fail("a refused write to %s has been shown", w.path)
	}
	l.writes[w.path] = slices.DeleteFunc(l.writes[w.path], func(other *write) bool { return other == w })
}

// check judges a read that began at some time. It has shown these paths, and no other of those that it covers.
func (l *ledger) check(what string, began time.Time, shown map[string]digest, covers func(path string) bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for path, holds := range shown {
		l.checkPath(what, began, path, holds)
	}
	for path := range l.writes {
		if _, isShown := shown[path]; !isShown && covers(path) {
			l.checkPath(what, began, path, nothing)
		}
	}
}

// checkPath allows the last write that was acknowledged before the read began, and any later one.
func (l *ledger) checkPath(what string, began time.Time, path string, holds digest) {
	for _, w := range slices.Backward(l.writes[path]) {
		if w.holds == holds {
			w.shown = true
			return
		}
		if !w.acknowledged.IsZero() && w.acknowledged.Before(began) {
			l.fail("%s shows %q at %s, but %q was acknowledged %v before it began", what, holds, path, w.holds, began.Sub(w.acknowledged))
			return
		}
	}
	if holds != nothing {
		l.fail("%s shows %q at %s, which nobody has written there", what, holds, path)
	}
}
