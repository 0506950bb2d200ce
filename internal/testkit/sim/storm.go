package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// offerOps lists what clients do, with how often.
func (w *World) offerOps() {
	w.Offer(10, func() *Op { return w.put(w.File(), w.Chance(0.2), nil) })
	w.Offer(3, func() *Op {
		return w.withSeenFile(func(path drive.Path, old *entry) *Op { return w.put(path, false, old) })
	})
	if w.plan.bursts {
		w.offers = append(w.offers, offer{100, func() *Op {
			return w.put(w.File().Parent().Join(w.fileName(fmt.Sprint("n", len(w.ops)))), w.Chance(0.2), nil)
		}})
		w.Offer(20, func() *Op { return w.mkdir(w.File().Parent().Join(fmt.Sprint("new", len(w.ops)))) })
	}
	if w.plan.tightQuota {
		w.offers = append(w.offers, offer{25, w.fill})
	}
	w.Offer(1, func() *Op { return w.brokenPut(w.File()) })
	w.Offer(3, func() *Op { return w.upload(w.File()) })
	if w.Has(Deadlines) {
		w.Offer(4, func() *Op { return w.upload(w.File()) })
	}
	w.Offer(4, func() *Op { return w.mkdir(w.Folder()) })
	w.Offer(3, func() *Op { return w.remove(w.File()) })
	w.Offer(2, func() *Op { return w.remove(w.Folder()) })
	w.Offer(5, func() *Op { return w.transfer(moveOp, false) })
	w.Offer(5, func() *Op { return w.transfer(moveOp, true) })
	w.Offer(2, func() *Op { return w.transfer(copyOp, w.Chance(0.5)) })
	w.Offer(2, func() *Op { return w.withSeenFile(w.touch) })
	if !w.plan.mixed {
		w.Offer(1, func() *Op { return w.touchFolder(w.Folder()) })
	}
	if !w.Has(Sleeps) { // the model's locks never expire
		w.Offer(1, func() *Op { return w.lockAndUnlock(w.File()) })
	}
	w.Offer(5, func() *Op { return w.download(w.File()) })
	if w.Chance(0.05) {
		w.Offer(8, func() *Op {
			return w.withSeenFile(func(path drive.Path, _ *entry) *Op { return w.crowd(path) })
		})
	}
	w.Offer(3, func() *Op { return w.stat(w.File()) })
	w.Offer(5, func() *Op { return w.list(w.File().Parent()) })
	w.Offer(4, w.snapshot)
	w.Offer(1, w.scan)
}

func (w *World) withSeenFile(op func(drive.Path, *entry) *Op) *Op {
	if path, old := w.seenFile(); old != nil {
		return op(path, old)
	}
	return nil
}

// makeFiles gives the home its first files: another tool's, and then bucketdav's own.
func (w *World) makeFiles() {
	w.custody.initial = tree{}
	if w.Has(ArchivedObjects, UnreadableObjects, FullMetadata) || w.Chance(0.3) {
		for range 3 {
			path := w.newPath(w.someArea(), false)
			w.toolWrites(path)
			w.custody.initial[path] = entry{version: w.versions[len(w.versions)-1]}
			for folder := path.Parent(); folder != drive.Root; folder = folder.Parent() {
				w.custody.initial[folder] = entry{}
			}
		}
	}
	for range w.plan.instances {
		w.instances = append(w.instances, w.start(FilesBucket))
	}
	// The checks of every operation apply to these too, so their errors need no look here.
	made := []drive.Path{drive.Root}
	for range 1 + w.Rand.IntN(4) {
		path := w.newPath(w.someArea(), false)
		for _, folder := range []drive.Path{path.Parent().Parent(), path.Parent()} {
			if !slices.Contains(made, folder) {
				made, _ = append(made, folder), w.Do(w.mkdir(folder))
			}
		}
		_ = w.Do(w.put(path, false, nil))
	}
}

// storm lets the clients work while faults strike.
func (w *World) storm() {
	w.Logf("--- the faults begin")
	w.trouble.active = true
	working := w.startClients(w.plan.ops)
	w.watch()
	w.runUntil(time.Hour, func() bool { return !working() })
	if w.trouble.backup != nil {
		w.restoreState()
	}
	w.trouble.active = false
}

// startClients has the clients make some requests between them.
func (w *World) startClients(left int) (working func() bool) {
	clients := w.plan.clients
	var client func()
	client = func() {
		if left--; left < 0 {
			clients--
			return
		}
		w.after(w.thinkingTime(), func() { w.clientActs(client) })
	}
	for range clients {
		client()
	}
	return func() bool { return clients > 0 }
}

func (w *World) thinkingTime() time.Duration {
	if w.Chance(0.03) {
		return w.between(5*time.Second, 15*time.Second)
	}
	return w.between(0, w.plan.pace)
}

func (w *World) clientActs(next func()) {
	if wait := time.Until(w.trouble.quietUntil); wait > 0 {
		w.after(wait, func() { w.clientActs(next) })
		return
	}
	var op *Op
	if w.scenario != nil {
		op = w.scenario.Request()
	} else {
		op = w.someOp()
	}
	if w.Has(Deadlines) && len(op.written()) > 0 && w.Chance(0.3) {
		op.deadline = w.between(w.plan.latency, Pick(w, 20*w.plan.latency, 29*time.Second))
		w.upset()
	}
	w.begin(op, w.someInstance(), next)
}

// watch has one more client read the tree right after some of the writes to the store, when a change is half done.
func (w *World) watch() {
	share, watching, seen := Pick(w, 0, 0.1, 0.3), false, w.network.writes
	w.AfterStep(func() {
		written := w.network.writes > seen
		if seen = w.network.writes; !written || watching || !w.trouble.active || !w.Chance(share) {
			return
		}
		op := w.snapshot()
		if w.Chance(0.4) {
			op = w.list(w.File().Parent())
		}
		watching = true
		w.begin(op, Pick(w, w.instances...), func() { watching = false })
	})
}
