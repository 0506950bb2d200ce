package sim

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// This file has what operators do: lose or restore state, name the wrong bucket, and end jobs.

const homesPrefix = drive.StateFolder + "/homes/"

// backup is the state of the homes at one moment.
type backup struct {
	objects []*memstore.Object
	at      time.Time
}

// recognisedAfter is the age from which bucketdav can tell a backup from the real head.
const recognisedAfter = 100 * time.Second

// beforeStateChanges either stops every instance, or leaves them running. The leases of
// running ones go with the state, so then clients wait until those have run out.
func (w *World) beforeStateChanges() (stopped bool) {
	w.upset()
	w.disturb(drive.Root)
	if w.trouble.stateChangedAt == 0 {
		w.trouble.stateChangedAt = w.scheduler.step
	}
	if w.Chance(0.5) && !slices.ContainsFunc(w.running, func(op *Op) bool { return len(op.Replaces) > 0 }) {
		w.trouble.quietUntil = time.Now().Add(15 * time.Second)
		return false
	}
	for _, i := range slices.Clone(w.instances) {
		w.restart(i)
	}
	w.trouble.drainedAt = w.Now()
	if w.Chance(0.7) { // an operator takes some minutes
		w.scheduler.skipped.Add(int64(3 * time.Minute))
	}
	return true
}

func (w *World) loseState() {
	w.beforeStateChanges()
	if w.scenario != nil {
		w.scenario.StateLost()
	}
	lost := Pick(w, "", "/head", "/pages/")
	w.Logf("state is LOST: every object of the home with %q in its key", lost)
	for _, object := range w.Store.Objects(w.StateBucket, homesPrefix) {
		if strings.Contains(object.Key, lost) {
			w.Store.Delete(w.StateBucket, object.Key)
		}
	}
}

func (w *World) backUpOrRestore() {
	if w.trouble.backup == nil {
		w.Logf("state is backed up")
		w.trouble.backup = &backup{w.Store.Objects(w.StateBucket, homesPrefix), w.Now()}
	} else if w.Chance(0.3) {
		w.restoreState()
	}
}

func (w *World) restoreState() {
	stopped := w.beforeStateChanges()
	w.Logf("state is RESTORED from the backup")
	if w.Chance(0.5) {
		w.deleteState()
	}
	for _, object := range w.trouble.backup.objects {
		w.Store.Put(w.StateBucket, *object)
	}
	if w.Now().Sub(w.trouble.backup.at) < recognisedAfter && !(stopped && w.Chance(0.7) && w.adopt()) {
		w.trouble.backupTrusted = true
	}
	w.trouble.backup = nil
	w.after(w.between(0, 2*time.Second), func() { w.begin(w.scan(), w.someInstance(), nil) })
}

// adopt does what the manual asks for after a quick restore, before any instance makes a call.
func (w *World) adopt() bool {
	storage := w.config.Open(Setup{
		Client: &memstore.Client{Store: w.Store}, Bucket: FilesBucket, StateBucket: w.StateBucket, Logger: slog.New(slog.DiscardHandler),
		Clocks: localtime.Clocks{Wall: w.Now, Elapsed: func() time.Duration { return w.Now().Sub(w.scheduler.began) }},
	})
	err := errors.Join(storage.Adopt(context.Background()), storage.Close())
	w.Logf("the state is adopted: %s", reply{err})
	return err == nil
}

func (w *World) deleteState() {
	for _, object := range w.Store.Objects(w.StateBucket, homesPrefix) {
		w.Store.Delete(w.StateBucket, object.Key)
	}
}

// serveWrongBucket copies the bucket, and later runs a command on the copy with the original's state.
func (w *World) serveWrongBucket() {
	if w.Has(LostState) { // lost state belongs to no bucket
		return
	}
	w.Logf("the bucket is copied")
	for _, object := range w.Store.Objects(FilesBucket, "") {
		w.Store.Put(backupBucket, *object)
	}
	path := w.File()
	op := Pick(w,
		&Op{Text: "SCAN the wrong bucket", Run: func(ctx context.Context, i *Instance) error {
			_, err := i.Drive.Scan(ctx, drive.Root, drive.ScanOptions{})
			return err
		}},
		&Op{Text: "RESUME in the wrong bucket", Run: func(ctx context.Context, i *Instance) error { return i.Drive.Resume(ctx) }},
		&Op{Text: "DELETE in the wrong bucket", Run: func(ctx context.Context, i *Instance) error {
			return i.Drive.Remove(ctx, path, drive.Conditions{})
		}},
	)
	w.after(w.between(0, 15*time.Second), func() {
		if w.trouble.active {
			stray := w.start(backupBucket)
			w.begin(op, stray, func() { w.stop(stray) })
		}
	})
}

// maybeOperatorEndsJobs has an operator retry or abandon every unfinished job.
func (w *World) maybeOperatorEndsJobs() {
	if !w.Has(Operator) {
		return
	}
	verb, end := "RETRY", drive.Drive.RetryJob
	if w.Chance(0.7) {
		verb, end = "ABANDON", drive.Drive.AbandonJob
		w.disturb(drive.Root)
		w.trouble.abandoned = true
	}
	op := &Op{Text: verb + " all jobs", Run: func(ctx context.Context, i *Instance) error {
		jobs, err := i.Drive.Jobs(ctx)
		for _, job := range jobs {
			err = errors.Join(err, end(i.Drive, ctx, job.ID))
		}
		return err
	}}
	w.after(w.between(0, 10*time.Second), func() { w.begin(op, w.someInstance(), nil) })
}

// checkStrayWrite allows an instance of the wrong bucket nothing but finding out what the store can do.
func (w *World) checkStrayWrite(r *request, key string) {
	if r.from.bucket != FilesBucket && (!isState(key) || strings.HasPrefix(key, homesPrefix)) {
		w.Failf(boundState, "an instance of the wrong bucket wrote: %s", r)
	}
}
