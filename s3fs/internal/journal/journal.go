// Package journal keeps one home's manifest in the bucket: it reads the head,
// replaces it with conditional writes, and stores and collects the pages.
//
// Replacing the head is the only commit point. A Journal caches the last head that
// it saw, but never answers from that alone: Read asks the store, and Commit
// is confirmed by its conditional write or by a read.
package journal

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// contendedFor is how long another instance's commit suggests that more will come.
const contendedFor = 5 * time.Second

// Config is what the journals of one store share.
type Config struct {
	Bucket  *bucket.Bucket
	Cache   *Cache
	Shape   manifest.Shape
	Now     func() time.Time
	Log     *slog.Logger
	OnRetry func() // called for each commit that lost a race
}

// Journal is safe for concurrent use.
type Journal struct {
	Config
	home   string
	prefix string // of the home's state objects

	reading  chan struct{}
	leading  chan struct{}
	outcomes *lru.Cache[manifest.Token, manifest.Outcome]
	crowd    *crowd

	mu        sync.Mutex
	cached    *snapshot
	proposed  manifest.Token // this instance's latest commit, landed or not
	foreignAt time.Time      // when another instance's commit was last seen
	// Requests for the head are numbered as they begin. Each that succeeds proves
	// the cached head current for all who arrived before it began.
	begun, proven uint64
	proof         chan struct{} // closed and replaced when proven rises
	queue         []*request
}

// snapshot is a head as stored. An empty etag means that there is no object yet.
type snapshot struct {
	head *manifest.Head
	etag string
}

// New returns the journal of a home whose state objects lie under prefix.
func New(config Config, home, prefix string) *Journal {
	outcomes, _ := lru.New[manifest.Token, manifest.Outcome](4 * manifest.MaxJobs) // fails only for a size below 1
	return &Journal{
		Config: config, home: home, prefix: prefix, outcomes: outcomes, crowd: newCrowd(),
		reading: make(chan struct{}, maxReads), leading: make(chan struct{}, 1), proof: make(chan struct{}),
	}
}

func (j *Journal) headKey() string { return j.prefix + "head" }

// Read returns a state that holds every commit acknowledged before the call.
func (j *Journal) Read(ctx context.Context) (*manifest.State, error) {
	snap, err := j.refresh(ctx)
	if err != nil {
		return nil, err
	}
	return j.view(ctx, snap)
}

// Cached returns the last state seen, and reads one only if there is none.
func (j *Journal) Cached(ctx context.Context) (*manifest.State, error) {
	if snap := j.last(); snap != nil {
		return j.view(ctx, snap)
	}
	return j.Read(ctx)
}

// Warm reports whether Cached needs no read of the head.
func (j *Journal) Warm() bool { return j.last() != nil }

// Learn records how a Put ended. Every state from here on has it settled, and the next commit stores that.
func (j *Journal) Learn(job manifest.Token, outcome manifest.Outcome) { j.outcomes.Add(job, outcome) }

// Unstored counts the Puts that are settled in this instance's states, but not yet in the head.
func (j *Journal) Unstored() int {
	count := 0
	if snap := j.last(); snap != nil {
		for _, job := range snap.head.Jobs {
			if job.Kind == manifest.Put && j.outcomes.Contains(job.ID) {
				count++
			}
		}
	}
	return count
}

// Contended reports whether other instances have committed lately.
func (j *Journal) Contended() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return time.Since(j.foreignAt) < contendedFor
}

// Crowded reports whether this instance has just had several changes to commit at once.
func (j *Journal) Crowded() bool { return j.crowd.present() }

func (j *Journal) last() *snapshot {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.cached
}

func (j *Journal) view(ctx context.Context, snap *snapshot) (*manifest.State, error) {
	state := manifest.NewState(snap.head, j.loader(ctx), j.Now())
	err := j.settle(state)
	state.Jobbed = snap.head.Jobbed // only what is stored has a place in that order
	return state, err
}

func (j *Journal) settle(state *manifest.State) error {
	for _, job := range state.Jobs {
		outcome, known := j.outcomes.Peek(job.ID)
		if !known || job.Kind != manifest.Put {
			continue
		}
		err := state.Settle(job, outcome)
		if errors.Is(err, drive.ErrNoParent) {
			state.Drop(job.ID) // its folder is being rebuilt, which will find the object
		} else if err != nil {
			return err
		}
	}
	return nil
}
