// Package journal keeps one home's manifest in the bucket: it reads the head,
// replaces it with conditional writes, and stores and collects the pages.
//
// Invariants:
//   - Replacing the head is the only commit point.
//   - Read shows every commit that any instance has acknowledged. It asks the store, unless
//     this instance holds the read lease: no other commits a change until that has run out.
//   - A head of another bucket's is refused, and one that came from a backup is not believed.
package journal

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// contendedFor is how long another instance's commit suggests that more will come.
const contendedFor = 5 * time.Second

// Owner knows which bucket the state belongs to.
type Owner interface {
	Bucket() string
	// Vet refuses a head that is another bucket's, or reports that it was adopted from one.
	Vet(ctx context.Context, home keys.Home, state *manifest.State, stored time.Time) (adopted bool, err error)
	// Bind is called before a head first names the bucket.
	Bind(ctx context.Context) error
}

// Config is what the journals of one store share.
type Config struct {
	Bucket  *bucket.Bucket // that holds the state
	Owner   Owner
	Cache   *Cache
	Shape   manifest.Shape
	Clock   *lease.Clock
	Log     *slog.Logger
	OnRetry func() // called for each commit that lost a race
	// OpensClosed is for the process that moves a home. To all others a closed head is an error.
	OpensClosed bool
}

// Journal is safe for concurrent use.
type Journal struct {
	config   Config
	home     keys.Home
	prefix   string         // of the home's state objects
	self     manifest.Token // names this instance in a read lease
	overlays []Change
	// revisions counts the calls of Revise.
	revisions atomic.Uint64

	reading chan struct{}
	leading chan struct{}
	// closed is set from when the home is found closed until the ledger agrees with an open head.
	closed atomic.Bool

	mu          sync.Mutex
	cached      *snapshot
	confirmedAt localtime.Stopwatch // when the store last vouched for a head
	proposed    manifest.Token      // this instance's latest commit, landed or not
	foreignAt   localtime.Stopwatch // when another instance's commit was last seen
	readLease   readLease
	// Requests for the head are numbered as they begin. Each that succeeds proves
	// the cached head current for all who arrived before it began.
	begun, proven uint64
	proof         chan struct{} // closed and replaced when proven rises
	queue         []*request
	// changed, if anybody has asked for it, is closed when another head is cached.
	changed chan struct{}
}

// snapshot is a head as stored. An empty etag means that there is no object yet.
type snapshot struct {
	head *manifest.Head
	etag string
	// distrusted is set if the stored head is a copy, and this one has been made from it.
	distrusted bool
	// overlaid is the head with what the overlays have added so far, so that a read applies only the rest.
	// What a State has besides its head, such as its own claims, each read gets anew.
	overlaid atomic.Pointer[overlaidHead]
}

type overlaidHead struct {
	manifest.Head
	// revisions is the journal's count from before the overlays ran. With a later count, the head is of no use.
	revisions uint64
}

// New returns the journal of a home, and makes no request.
func New(config Config, home keys.Home) *Journal {
	return &Journal{
		config: config, home: home, prefix: home.State(), self: manifest.NewToken(),
		reading: make(chan struct{}, maxReads), leading: make(chan struct{}, 1), proof: make(chan struct{}),
	}
}

// Overlay adds a change that every state gets first, and that any commit stores. It is for what this
// instance knows to have happened, and must do nothing once a head has that. Call it before all other use.
func (j *Journal) Overlay(change Change) { j.overlays = append(j.overlays, change) }

// Revise tells the journal that an overlay would now change something that it has done before.
// Reads build on what the overlays have done so far, so they would otherwise differ from commits, which run them anew.
func (j *Journal) Revise() { j.revisions.Add(1) }

func (j *Journal) headKey() string { return j.prefix + keys.Head }

// Read returns a state that holds every commit acknowledged before the call.
func (j *Journal) Read(ctx context.Context) (*manifest.State, error) {
	snap := j.leased()
	if snap == nil {
		var err error
		if snap, err = j.refresh(ctx); err != nil {
			return nil, err
		}
	}
	return j.view(ctx, snap)
}

// LastSeen returns a state no older than any that this instance has read or committed, and reads one only if there is none.
// It may lack what others have committed since. So it is true of the paths that a job of this instance's holds,
// and otherwise only a starting point for what a later commit checks again.
func (j *Journal) LastSeen(ctx context.Context) (*manifest.State, error) {
	if snap := j.last(); snap != nil {
		return j.view(ctx, snap)
	}
	return j.Read(ctx)
}

// Guess returns a state of any age, or nil, and never reads the head. It is for starting early
// on what a current state is likely to ask for, and no answer may rest on it.
func (j *Journal) Guess(ctx context.Context) *manifest.State {
	if snap := j.last(); snap != nil {
		if state, err := j.view(ctx, snap); err == nil {
			return state
		}
	}
	return nil
}

// Jobs returns the jobs in the last head seen, as they are stored.
func (j *Journal) Jobs() []manifest.Job {
	if snap := j.last(); snap != nil {
		return snap.head.Jobs
	}
	return nil
}

// Locks is Jobs for the locks, of which some may have expired.
func (j *Journal) Locks() []drive.Lock {
	if snap := j.last(); snap != nil {
		return snap.head.Locks
	}
	return nil
}

// Self returns the name that this instance has in a read lease.
func (j *Journal) Self() manifest.Token { return j.self }

// Contended reports whether other instances have committed lately.
func (j *Journal) Contended() bool { return j.Alone() < contendedFor }

// Alone returns the time since another instance's commit was last seen.
func (j *Journal) Alone() time.Duration {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.foreignAt.AtLeast()
}

func (j *Journal) last() *snapshot {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.cached
}

func (j *Journal) stateOf(ctx context.Context, head *manifest.Head) *manifest.State {
	return manifest.NewState(head, j.loader(ctx), j.config.Clock.Earliest())
}

func (j *Journal) view(ctx context.Context, snap *snapshot) (*manifest.State, error) {
	head, revisions := snap.head, j.revisions.Load()
	if earlier := snap.overlaid.Load(); earlier != nil && earlier.revisions == revisions {
		head = &earlier.Head
	}
	state := j.stateOf(ctx, head)
	err := j.overlay(state)
	state.JobPaths = snap.head.JobPaths // only what is stored has a place in that order
	if err == nil && state.Changed() {
		snap.overlaid.Store(&overlaidHead{Head: state.Head, revisions: revisions})
	}
	return state, err
}

func (j *Journal) overlay(state *manifest.State) error {
	for _, change := range j.overlays {
		if err := change(state); err != nil {
			return err
		}
	}
	return nil
}
