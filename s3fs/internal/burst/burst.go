// Package burst makes a run of writes cheap, in a process that goes on running between requests.
//
// While writes follow each other closely and no other instance commits, it keeps two things in the head:
//   - the read lease, under which this instance reads the tree without asking the store;
//   - a Claim on each folder that gets new files or folders, under which each is just its object's write.
//
// A crowd of downloads counts as such a run, for the sake of the lease.
//
// It also stores, a moment later, the outcomes that writes leave behind. Once the writes
// stop or another instance commits, it gives everything up, so an idle home has neither.
//
// Invariants:
//   - A file is acknowledged only while its folder's Claim is usable. Other instances list
//     a claimed folder before they answer for it, so they show the file at once.
//   - A new folder's own Claim comes into the head together with its entry. Until then its parent's covers it.
//   - The files that are sent under a Claim fit its Room, which every instance counts against the quota.
//   - A Claim is dropped only in a commit that has all its files, and while no write under it is in flight.
//   - A Claim under which a request got no answer is left to expire, as if its holder had died.
package burst

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// A burst is minWrites or more, with no gap over maxGap. Slower writes would pay more for the renewals than they save.
	minWrites = 3
	maxGap    = 200 * time.Millisecond
	// maxWrite is how long one write in flight keeps a burst going.
	maxWrite = 3 * time.Second
	// crowd is how many downloads may wait for their first byte without a burst.
	crowd = 12
	// crowdRest is how long downloads start no burst after another instance's commit, or after commits have failed.
	crowdRest = time.Minute
)

// Journal is what this package needs of a home's journal.
type Journal interface {
	Flush(ctx context.Context, change journal.Change) error
	Overlay(change journal.Change)
	Revise()
	Jobs() []manifest.Job
	Contended() bool
	Alone() time.Duration
	Self() manifest.Token
	WantReadLease(wanted bool)
	ReadLease() (inHead bool, age time.Duration)
}

// Config describes one home.
type Config struct {
	Journal Journal
	Clock   *lease.Clock
	// Unstored counts the outcomes of writes that the head does not have yet.
	Unstored func() int
	Log      *slog.Logger
}

// Burst follows one home's writes. It is safe for concurrent use.
type Burst struct {
	config Config
	// starting counts the downloads that wait for their first byte.
	starting atomic.Int64

	mu       sync.Mutex
	writes   int // in this run
	inFlight int
	last     localtime.Stopwatch // since a write began or ended
	yielded  localtime.Stopwatch // since a write needed the claims' room
	gaveUp   localtime.Stopwatch // since too many commits failed
	claims   map[manifest.Token]*claim
	nesting  int // the folders in flight, each of which will get a claim
	closed   bool
	// stopped is closed when the keeper ends, and is nil while none runs.
	stopped chan struct{}
}

// New makes no request.
func New(config Config) *Burst {
	b := &Burst{config: config, claims: make(map[manifest.Token]*claim)}
	config.Journal.Overlay(b.overlay)
	return b
}

// Begin notes a write into a folder, which ends with the function returned.
func (b *Burst) Begin(folder drive.Path) (end func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.prolong()
	b.inFlight++
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.inFlight--
		b.last = b.config.Clock.Start()
		if c := b.claimOn(folder); c != nil {
			c.used = b.last
		}
		b.startKeeper()
	}
}

// BeginDownload notes the start of a download, which ends with the function returned. A crowd of them
// counts as a write, since renewing the read lease then costs less than their reads of the head.
func (b *Burst) BeginDownload() (end func()) {
	if b.starting.Add(1) > crowd {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.config.Journal.Alone() > crowdRest && b.gaveUp.AtLeast() > crowdRest {
			b.prolong()
		}
	}
	return func() { b.starting.Add(-1) }
}

// prolong needs the mutex held.
func (b *Burst) prolong() {
	if b.quiet() {
		b.writes = 0
	}
	b.writes++
	b.last = b.config.Clock.Start()
	b.config.Journal.WantReadLease(b.steady())
	b.startKeeper()
}

func (b *Burst) quiet() bool {
	gap := maxGap
	if b.inFlight > 0 {
		gap = maxWrite
	}
	return b.closed || b.last.AtMost() > gap
}

// steady reports whether a burst is under way.
func (b *Burst) steady() bool {
	return b.writes >= minWrites && !b.quiet() && !b.config.Journal.Contended()
}

// Close gives up the lease and the claims, and stores what is left to store.
func (b *Burst) Close() {
	b.mu.Lock()
	b.closed = true
	stopped := b.stopped
	b.mu.Unlock()
	if stopped != nil {
		<-stopped
	}
}
