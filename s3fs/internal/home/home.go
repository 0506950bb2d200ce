// Package home has the operations on one home: read, put, move, lock and the others.
//
// Each checks a request against the manifest, commits what it has decided, and hands the work on
// objects to package jobs. The check and the commit are one step, so conditions, locks and the
// quota hold on any number of instances. When the manifest cannot answer yet, or a job is in
// the way, a retry removes the cause and the operation runs again.
package home

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/burst"
	"github.com/bucketdav/bucketdav/s3fs/internal/fanout"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
	"github.com/bucketdav/bucketdav/s3fs/internal/pathlock"
	"github.com/bucketdav/bucketdav/s3fs/internal/reconcile"
)

// Config is what all homes of a store share.
type Config struct {
	Data    *bucket.Bucket
	Journal journal.Config
	Memory  *object.Memory
	Limits  object.Limits
	// Writes and Reads bound the requests that the process has in flight for per-object work.
	Writes, Reads fanout.Limit
	// CheckInterval is the least time between two checks of a folder that is opened.
	CheckInterval time.Duration
	// Resident is set in a process that goes on running between requests.
	Resident bool
	// Defer asks for a home to be resumed soon.
	Defer func(ctx context.Context, home string)
	// Witness is told of each departure from a home.
	Witness func(ctx context.Context, h *Home, departure drive.Departure) error
}

// Home is a handle on one home. It is safe for concurrent use.
type Home struct {
	keys       keys.Home
	clock      *lease.Clock
	log        *slog.Logger
	objects    *object.Store
	journal    *journal.Journal
	jobs       *jobs.Runner
	reconciler *reconcile.Reconciler
	burst      *burst.Burst // nil unless the process is resident

	// writing makes this process's writes to overlapping paths take turns, making its MKCOLs of one folder,
	// and registering its builds of the index of ids.
	writing, making, registering *pathlock.Locks

	triedBeginning *atomic.Bool // the index of ids
	// tidied runs from when a reader last asked whether the locks' holders live.
	tidied *atomic.Pointer[localtime.Stopwatch]

	made *lru.Cache[drive.Path, localtime.Stopwatch] // since this instance made a folder

	quota int64
}

// New returns the home at a key prefix, and makes no request.
func New(config Config, prefix string) *Home {
	home, log, clock := keys.Home(prefix), config.Journal.Log.With("home", prefix), config.Journal.Clock
	made, _ := lru.New[drive.Path, localtime.Stopwatch](1 << 8) // fails only for a size below 1
	h := &Home{
		keys: home, clock: clock, log: log, journal: journal.New(config.Journal, home), made: made,
		writing: pathlock.New(drive.Path.Overlaps), making: pathlock.New(func(a, b drive.Path) bool { return a == b }),
		registering: pathlock.New(drive.Path.Overlaps), triedBeginning: new(atomic.Bool), tidied: new(atomic.Pointer[localtime.Stopwatch]),
		objects: &object.Store{
			Bucket: config.Data, Memory: config.Memory, Limits: config.Limits, Log: log,
			Notes: config.Journal.Bucket, NotePrefix: home.State() + "multipart/",
		},
	}
	h.reconciler = reconcile.New(reconcile.Config{
		Journal: h.journal, Keys: home, Objects: h.objects, State: config.Journal.Bucket, Clock: clock,
		Limit: config.Reads, CheckInterval: config.CheckInterval, Log: log,
	})
	h.jobs = jobs.New(jobs.Config{
		Journal: h.journal, Reconciler: h.reconciler, Keys: home, Objects: h.objects, Clock: clock, Limit: config.Writes, Log: log,
		Defer: func(ctx context.Context) { config.Defer(ctx, prefix) },
		Announce: func(ctx context.Context, state *manifest.State, job manifest.Job) error {
			return h.announce(ctx, state, job, config.Witness)
		},
		Retract: func(ctx context.Context, job manifest.Job, stayed []drive.Path) error {
			return config.Witness(ctx, h, drive.Departure{ID: deletionID(job), Stayed: stayed})
		},
	})
	if config.Resident {
		h.burst = burst.New(burst.Config{Journal: h.journal, Clock: clock, Unstored: h.jobs.Unstored, Log: log})
	}
	return h
}

// Close stores what was left to store a moment later.
func (h *Home) Close() {
	if h.burst != nil {
		h.burst.Close()
	}
}

// WithQuota returns a handle whose writes keep the home within so many bytes; 0 is no limit.
func (h *Home) WithQuota(quota int64) *Home {
	limited := *h
	limited.quota = quota
	return &limited
}

// Quota returns the handle's limit.
func (h *Home) Quota() int64 { return h.quota }

// StatePrefix returns the prefix of the home's state objects.
func (h *Home) StatePrefix() string { return h.keys.State() }

// Key returns the key of the file at path.
func (h *Home) Key(path drive.Path) string { return h.keys.File(path) }

// Objects returns the maker of the home's objects.
func (h *Home) Objects() *object.Store { return h.objects }

// Now returns the store's time.
func (h *Home) Now() time.Time { return h.clock.Now() }

func (h *Home) logFailure(ctx context.Context, what string, err error) {
	if err != nil {
		h.log.WarnContext(ctx, "could not "+what+"; left for later", "cause", err)
	}
}
