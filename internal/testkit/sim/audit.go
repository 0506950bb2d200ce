package sim

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// recover stops the faults, except for the refusals of single keys and operations, and demands that all work ends.
func (w *World) recover() {
	w.Logf("--- the faults stop")
	w.liftRefusals((*refusal).stopsAllWork)
	w.calmDown()
	w.endJobs()
	w.Wait(6 * time.Second) // an instance remembers for a while that it could not probe the store
	// From here on, nothing explains an error but a refusal of the very file.
	w.trouble.upsetAt = 0
	_ = w.Do(w.snapshot())
	_ = w.Do(w.scan())
	if len(w.trouble.refusals) > 0 {
		_ = w.Do(w.snapshot())
		w.liftRefusals(func(*refusal) bool { return true })
		_ = w.Do(w.scan())
	}
}

// calmDown waits for the requests, pauses and outages that are under way.
func (w *World) calmDown() {
	w.runUntil(longestOp, func() bool { return len(w.running) == 0 && len(w.scheduler.events) == 0 })
	if len(w.running) > 0 {
		w.Failf(troubleEnds, "%s has not ended after %s", w.running[0], longestOp)
	}
	for _, i := range w.instances {
		w.Wait(max(time.Until(i.heldUntil), time.Until(i.offlineUntil)))
	}
}

// endJobs does what the timed maintenance does, until no job is left.
func (w *World) endJobs() {
	var jobs []drive.Job
	var err error
	for turn := range 12 {
		err = w.Do(&Op{Text: "RESUME, and list the jobs", Run: func(ctx context.Context, i *Instance) (err error) {
			if err = i.Drive.Resume(ctx); err == nil {
				jobs, err = i.Drive.Jobs(ctx)
			}
			return err
		}})
		if err == nil && len(jobs) == 0 {
			return
		}
		w.Wait(time.Duration(turn+1) * 10 * time.Second)
	}
	w.Failf(troubleEnds, "jobs are left after the faults have stopped: %+v; the last error: %v", jobs, err)
}

// audit compares the tree with the bucket, and with a tree that is rebuilt from the bucket.
func (w *World) audit() {
	final := w.snapshot()
	if w.Do(final) != nil {
		return
	}
	w.checkBucket(final)
	for _, path := range final.seen.paths() {
		if s := w.custody.last(w.Home + string(path)); s != nil && s.left == never && !s.object.Archived() && !s.object.CustomerKey && w.Chance(0.3) {
			if err := w.Do(w.download(path)); err != nil {
				w.Failf(troubleEnds, "/%s cannot be read: %v", path, err)
			}
		}
	}
	for _, check := range w.atEnd {
		if w.failure == nil {
			check()
		}
	}
	if len(w.atEnd) > 0 {
		final = w.snapshot()
		_ = w.Do(final)
	}
	w.forkSequel()
	if w.move == nil || w.Moved() { // the first run has rebuilt a home that could not move
		w.checkRebuild(final)
	}
}

// checkBucket demands that the tree has just the bucket's files and folders.
func (w *World) checkBucket(final *Op) {
	stored := tree{drive.Root: {}}
	var files []drive.Path
	for _, object := range w.Store.Objects(FilesBucket, w.Home) {
		path, ok := w.pathOf(object.Key)
		if !ok {
			continue
		}
		if stored[path] = (entry{}); !strings.HasSuffix(markerFor(object.Key), "/") {
			stored[path], files = entry{version: w.identifyObject(object)}, append(files, path)
		}
		for folder := path.Parent(); folder != drive.Root; folder = folder.Parent() {
			stored[folder] = entry{}
		}
	}
	if i := slices.IndexFunc(files, stored.isFolder); i >= 0 {
		w.Failf(listedOnce, "the bucket has both a file and a folder at /%s, and only one of them can be listed", files[i])
	}
	same := func(stored, shown entry) bool { return stored.version == shown.version }
	if !maps.EqualFunc(stored, final.seen, same) {
		w.Failf(bucketIsTruth, "after a scan, %s shows %s, but the bucket holds %s", final, final.seen, stored)
	}
}

// checkRebuild deletes the manifest, and compares what a new instance makes of the bucket.
func (w *World) checkRebuild(final *Op) {
	if w.failure != nil {
		return
	}
	w.Logf("--- every instance stops, and the manifest is deleted")
	for _, i := range w.instances {
		w.stop(i)
	}
	w.deleteState()
	w.instances = []*Instance{w.start(FilesBucket)}
	rebuilt := w.snapshot()
	rebuilt.sees = nil // the other checks do not expect new ETags
	if w.Do(rebuilt) != nil {
		return
	}
	if tree := w.treeOf(rebuilt); !slices.Equal(tree.paths(), final.seen.paths()) {
		w.Failf(bucketIsTruth, "%s is rebuilt as %s", final.seen, tree)
		return
	}
	for n, before := range final.infos {
		after, v := rebuilt.infos[n], final.seen[before.Path].version
		// What bucketdav knows of another tool's object, or could not write, lives in the manifest alone.
		labelled := w.modelled(before.Path) && v != nil && !v.foreign
		if after.Size != before.Size || after.Sums.Verify(before.Sums) != nil ||
			labelled && (after.ID != before.ID || after.ETag != before.ETag || !after.ModTime.Equal(before.ModTime) || after.Sums == checksum.Sums{} && !v.unsummed) ||
			before.IsFolder && w.modelled(before.Path) && after.ID != before.ID {
			w.Failf(bucketIsTruth, "/%s is rebuilt as %+v, but was %+v", before.Path, after, before)
		}
	}
}
