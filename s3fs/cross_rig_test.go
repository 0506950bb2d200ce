package s3fs

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// Crossings go from the home here to the home there.
const (
	here  = "here/"
	there = "there/"
)

var cargo = tree{"d/": "", "d/f": "first", "d/g": "second", "d/e/": "", "d/e/h": "third", "d/empty/": ""}

// in returns another home of the same process.
func (i *instance) in(prefix string) *instance {
	return &instance{Drive: i.store.Drive(prefix, 0), Wire: i.Wire, rig: i.rig, store: i.store}
}

func moveThere(path drive.Path) drive.Crossing {
	return drive.Crossing{Move: true, From: path, To: path, Home: there}
}

func (i *instance) cross(c drive.Crossing) error { return failure(i.in(here).Cross(ctx, c)) }

// crossBriefly has too little time for any file of a folder.
func (p *process) crossBriefly(c drive.Crossing) {
	p.t.Helper()
	hurried, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	p.interrupt(func() { time.Sleep(5 * time.Second) }, callOf("PutObject", there+string(c.To)+"/"))
	wantErr(p.t, failure(p.in(here).Cross(hurried, c)), drive.ErrDeferred)
}

func isRecordOfCrossing(key string) bool { return strings.Contains(key, "/crossings/") }

func recordsCrossing(call *memstore.Call) bool {
	return call.Operation == "PutObject" && isRecordOfCrossing(call.Keys[0])
}

// maintain does what timed maintenance does over some minutes.
func (p *process) maintain() {
	p.t.Helper()
	for range 2 {
		time.Sleep(2 * time.Minute)
		must(p.t, p.in(there).Resume(ctx))
		must(p.t, p.in(here).Resume(ctx))
	}
}

// wantAtRest checks both homes, and that no crossing has left a record or a lock.
func (l *lab) wantAtRest(source, destination tree) {
	l.t.Helper()
	p := l.start()
	p.in(here).wantTree(source)
	p.in(there).wantTree(destination)
	for _, object := range l.Objects(filesBucket, drive.StateFolder) {
		if isRecordOfCrossing(object.Key) {
			l.t.Errorf("the record %s is left", object.Key)
		}
	}
	for path, info := range p.in(here).infos() {
		equal(l.t, "the number of locks on /"+string(path), len(info.Locks), 0)
	}
	for _, home := range []string{here, there} {
		if report := p.in(home).scan(); report.Added+report.Changed+report.Removed > 0 {
			l.t.Errorf("the index of %s disagrees with the bucket: %+v", home, report)
		}
	}
}

// killAt runs something, and lets no call through from the one of some number on. That one still arrives, a moment later, if late is set.
// It reports whether the process got so far.
func (p *process) killAt(point int, late bool, run func()) (killed bool) {
	var mu sync.Mutex
	calls, dead, returned, ended := 0, make(chan struct{}), make(chan struct{}), p.t.Context().Done()
	before := func(*memstore.Call) {
		mu.Lock()
		calls++
		n := calls
		mu.Unlock()
		if n == point {
			close(dead)
		}
		if n == point && late {
			time.Sleep(2 * time.Second)
		} else if n >= point {
			<-ended
		}
	}
	p.before.Store(&before)
	go func() {
		defer close(returned)
		run()
	}()
	p.t.Cleanup(func() {
		<-returned
		time.Sleep(time.Minute) // for what it has left running
	})
	select {
	case <-dead:
		return true
	case <-returned:
		return false
	}
}
