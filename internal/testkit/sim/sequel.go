package sim

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// This file starts a seed's second run, which moves the home that the first has left. It has a
// World and a store of its own, so that nothing which happens in one run excuses anything in the other.

// Move is how homes are moved.
type Move struct {
	// Share is the share of seeds that move their home.
	Share float64
	// Prepare is called before the faults begin. It may call Do, and add operations and checks as a feature does.
	Prepare func(*World) Household
}

// Household has the parts of a move that lie above the file system.
type Household interface {
	// HomeOf returns the prefix that an instance would serve a request from. Like an Op's Run, it must not touch the World.
	HomeOf(ctx context.Context, i *Instance) (string, error)
	// Command runs the command once. It must not touch the World either.
	Command(ctx context.Context, i *Instance, to string) (drive.MoveReport, error)
	// Stage tells from a change in the store where a move has begun to go, if any, and whether all its objects are there.
	Stage(change memstore.Change) (to string, ended bool)
}

// betweenRuns outlasts every lease and lock.
const betweenRuns = 26 * time.Hour

// notInMoves are the faults that the manual forbids during a move, and the wrong bucket, which the first run covers.
var notInMoves = []Fault{LostState, RestoredState, WrongBucket}

// forkSequel notes the store as it is now, if this seed moves its home.
func (w *World) forkSequel() {
	// Its own source, so that the first run is the same with and without it.
	random := rand.New(rand.NewPCG(w.seed, 1))
	if w.move != nil || w.plan.tightQuota || random.Float64() >= w.config.Move.Share {
		return
	}
	s := &World{
		Rand: random, Store: w.Store.Clone(), Home: w.Home, StateBucket: w.StateBucket,
		config: w.config, plan: w.plan, etags: make(map[etagKey]etagUse), move: &move{from: w.Home, stateWasLost: w.trouble.stateChangedAt != 0},
	}
	s.plan.faults = slices.DeleteFunc(slices.Clone(w.plan.faults), func(fault Fault) bool { return slices.Contains(notInMoves, fault) })
	// Tiny batches would save their progress back to back, and leave the lease's renewals no turn at the same key.
	if w.Store.Dialect(w.StateBucket).OneWritePerSecond {
		s.plan.batchSize = 0
	}
	s.scheduler.skipped.Store(int64(w.Now().Sub(w.scheduler.began) + betweenRuns))
	for _, v := range w.versions {
		s.versions = append(s.versions, &version{number: v.number, content: v.content, twin: v.twin, foreign: v.foreign})
	}
	w.sequel = s
}

// inherit takes the bucket's files into custody and into the model, and starts the instances.
func (w *World) inherit() {
	w.Logf("--- a second run starts from the store as it was before the manifest was deleted")
	w.custody.initial = tree{}
	for _, object := range w.Store.Objects(FilesBucket, w.Home) {
		path, ok := w.pathOf(object.Key)
		if !ok {
			continue
		}
		w.custody.initial[path] = entry{}
		for folder := path.Parent(); folder != drive.Root; folder = folder.Parent() {
			w.custody.initial[folder] = entry{}
		}
		if strings.HasSuffix(object.Key, "/") {
			continue
		}
		v := w.identifyObject(object)
		w.custody.initial[path], v.inherited = entry{version: v}, v.inherited+1
		w.takeIn(object, path, v).byTool = false
		if object.Archived() || object.CustomerKey {
			w.disturb(path)
		}
	}
	for range w.plan.instances {
		w.instances = append(w.instances, w.start(FilesBucket))
	}
	if w.move.stateWasLost {
		w.repairIndex()
	}
	w.move.household = w.config.Move.Prepare(w)
	w.move.before = w.snapshot()
	if w.Do(w.move.before) != nil {
		return
	}
	for _, info := range w.move.before.infos {
		if v := w.move.before.seen[info.Path].version; v != nil && info.Sums == (checksum.Sums{}) {
			v.unsummed = true
		}
		if !info.IsFolder && info.Marks.Has(drive.LinkInUse) { // it keeps its id when a file is moved over it, of which the model knows nothing
			w.disturb(info.Path)
		}
	}
}

// repairIndex has a new instance meet the lost pages that those of the first run still had in memory.
func (w *World) repairIndex() {
	for range 10 {
		err := w.Do(&Op{Text: "SCAN, and read the tree", Run: func(ctx context.Context, i *Instance) error {
			_, err := i.Drive.Scan(ctx, drive.Root, drive.ScanOptions{})
			if err == nil {
				_, err = readTree(ctx, i.Drive)
			}
			return err
		}})
		if !errors.Is(err, drive.ErrBusy) {
			return
		}
	}
}

// takeIn starts the stay of an object that no call of this run has put at its path.
func (w *World) takeIn(object *memstore.Object, path drive.Path, v *version) *stay {
	s := &stay{version: v, path: path, object: object, byTool: true, arrived: w.nextStep(), arrivedAt: w.Now(), left: never}
	w.custody.stays[object.Key], v.stays = append(w.custody.stays[object.Key], s), append(v.stays, s)
	return s
}
