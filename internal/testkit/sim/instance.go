package sim

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// Setup is all that an instance is started with.
type Setup struct {
	Client              *memstore.Client
	Bucket, StateBucket string
	Clocks              localtime.Clocks
	// Defer is set for a function, and nil for a process that resumes its own work.
	Defer         func(ctx context.Context, home string)
	CheckInterval time.Duration
	Logger        *slog.Logger
	// SmallPages asks for manifest pages that a handful of files can fold, split and nest.
	SmallPages bool
	// PartsAbove, if set, is the size above which objects are uploaded and copied in parts. PartSize is that of an uploaded part.
	PartsAbove, PartSize int64
	// BatchSize, if set, is how many objects are worked on between two commits.
	BatchSize int
}

// Storage is a running file system.
type Storage interface {
	drive.Storage
	Adopt(ctx context.Context) error
	Mover() drive.Mover
	Close() error
}

// Instance is one process. It shares nothing with another but the store.
type Instance struct {
	Storage Storage
	// Drive is the simulated home.
	Drive drive.Drive
	// Clocks are those of its machine.
	Clocks localtime.Clocks

	name   string
	bucket string
	// isCommand marks a process that moves the home, and serves no client.
	isCommand bool
	// gone is closed, and dead set, when the process ends.
	gone chan struct{}
	dead atomic.Bool
	// skew is how far its wall clock is ahead, and slept how long its machine has slept.
	skew, slept atomic.Int64
	// deferred is set when a function asks for maintenance.
	deferred atomic.Bool
	// Until heldUntil it is paused. Until offlineUntil it cannot reach the store.
	heldUntil, offlineUntil time.Time
	looks                   []look
}

func (i *Instance) String() string { return i.name }

// start starts a process that serves a bucket.
func (w *World) start(bucket string) *Instance {
	i := &Instance{name: fmt.Sprint("i", len(w.started)+1), bucket: bucket, gone: make(chan struct{})}
	i.Clocks = localtime.Clocks{
		Wall:    func() time.Time { return w.Now().Add(time.Duration(i.skew.Load())).Round(0) },
		Elapsed: func() time.Duration { return w.Now().Sub(w.scheduler.began) - time.Duration(i.slept.Load()) },
	}
	setup := Setup{
		Bucket: bucket, StateBucket: w.StateBucket, CheckInterval: w.plan.checkInterval, SmallPages: w.plan.smallPages, BatchSize: w.plan.batchSize,
		Logger: slog.New(logHandler{w, i}),
		Clocks: i.Clocks,
		Client: &memstore.Client{Store: w.Store, Transport: func(ctx context.Context, call *memstore.Call) error {
			return w.send(ctx, i, call)
		}},
	}
	if w.plan.multipart {
		setup.PartsAbove, setup.PartSize = largeSize, int64(w.Store.MinPartSize)
	}
	kind := "server"
	if w.Chance(0.3) {
		kind, setup.Defer = "function", func(context.Context, string) { i.deferred.Store(true) }
	}
	if w.Has(WrongClocks) {
		i.skew.Store(int64(w.wrongTime()))
	}
	w.Logf("%s starts as a %s of bucket %q, its clock %s ahead", i, kind, bucket, time.Duration(i.skew.Load()))
	i.Storage = w.config.Open(setup)
	i.Drive = i.Storage.Drive(w.Home, w.plan.quota)
	w.started = append(w.started, i)
	return i
}

func (w *World) wrongTime() time.Duration {
	return Pick(w, 0, 4*time.Second, 30*time.Second, 30*time.Second, 26*time.Hour) * Pick[time.Duration](w, -1, 1)
}

// stop ends a process without warning. The calls that it has sent travel on.
func (w *World) stop(i *Instance) {
	if i.dead.Swap(true) {
		return
	}
	for _, op := range slices.Clone(w.running) {
		if op.instance == i {
			w.finish(op, errDied)
		}
	}
	close(i.gone)
	// Its goroutines cannot be killed, but every call of theirs now fails, and they end.
	go func() { _ = i.Storage.Close() }()
}

// restart replaces an instance by a new process. A command is left to its operator.
func (w *World) restart(i *Instance) {
	w.Logf("%s DIES", i)
	if w.stop(i); !i.isCommand {
		w.instances[slices.Index(w.instances, i)] = w.start(FilesBucket)
	}
}

// someInstance picks an instance for a request, and avoids one that is paused.
func (w *World) someInstance() *Instance {
	awake := slices.DeleteFunc(slices.Clone(w.instances), func(i *Instance) bool { return time.Now().Before(i.heldUntil) })
	if len(awake) == 0 {
		awake = w.instances
	}
	if w.Chance(w.plan.sticky) {
		return awake[0]
	}
	return Pick(w, awake...)
}
