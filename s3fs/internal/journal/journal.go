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
	"fmt"
	"log/slog"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxReads is how many reads of the head run at once; further ones share them.
	maxReads = 8
	// contendedFor is how long another instance's commit suggests that more will come.
	contendedFor = 5 * time.Second
	crowdedFor   = 500 * time.Millisecond
	// maxReadWait keeps a silent store from making a queue of slow failures.
	maxReadWait = time.Second
)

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

	mu         sync.Mutex
	cached     *snapshot
	proposed   manifest.Token // this instance's latest commit, landed or not
	foreignAt  time.Time      // when another instance's commit was last seen
	readsBegun uint64
	newestRead uint64 // the number of the latest-begun read that has ended
	queue      []*request
	crowdedAt  time.Time // when a change last had to wait for another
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
		Config: config, home: home, prefix: prefix, outcomes: outcomes,
		reading: make(chan struct{}, maxReads), leading: make(chan struct{}, 1),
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
func (j *Journal) Crowded() bool {
	j.mu.Lock()
	defer j.mu.Unlock()
	return time.Since(j.crowdedAt) < crowdedFor
}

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

// refresh returns a head that was current at some time during the call.
func (j *Journal) refresh(ctx context.Context) (*snapshot, error) {
	j.mu.Lock()
	arrived := j.readsBegun
	j.mu.Unlock()
	select {
	case j.reading <- struct{}{}:
		defer func() { <-j.reading }()
	case <-time.After(maxReadWait):
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}

	j.mu.Lock()
	known := j.cached
	if j.newestRead > arrived {
		j.mu.Unlock()
		return known, nil
	}
	j.readsBegun++
	number := j.readsBegun
	j.mu.Unlock()

	snap, err := j.fetch(ctx, known)
	if err != nil {
		return nil, err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.newestRead = max(j.newestRead, number)
	return j.install(known, snap), nil
}

func (j *Journal) fetch(ctx context.Context, known *snapshot) (*snapshot, error) {
	var knownETag string
	if known != nil {
		knownETag = known.etag
	}
	raw, etag, err := j.Bucket.Read(ctx, j.headKey(), knownETag)
	switch {
	case errors.Is(err, bucket.ErrNotModified), errors.Is(err, bucket.ErrNotFound) && known != nil && knownETag == "":
		return known, nil
	case errors.Is(err, bucket.ErrNotFound):
		return &snapshot{head: manifest.NewHead(j.home)}, nil
	case err != nil:
		return nil, err
	}
	if newer := j.last(); newer != nil && newer.etag == etag {
		return newer, nil // this instance's own commit, which needs no decoding
	}
	head, err := record.Decode[manifest.Head](raw)
	if err == nil {
		err = head.Validate()
	}
	if errors.Is(err, record.ErrDamaged) {
		j.Log.WarnContext(ctx, "rebuilding a damaged manifest from the bucket", "key", j.headKey(), "cause", err)
		head, err = manifest.NewHead(j.home), nil
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", j.headKey(), err)
	}
	return &snapshot{head: head, etag: etag}, nil
}

// install caches snap, which followed base, unless a later head has overtaken it. It returns the later one.
func (j *Journal) install(base, snap *snapshot) *snapshot {
	current := j.cached
	if current != base && (snap == base || current.etag == snap.etag ||
		current.head.Life == snap.head.Life && current.head.Commits.Count >= snap.head.Commits.Count) {
		return current
	}
	if last := snap.head.Commits.Last; current != nil && snap != current && len(last) > 0 && last[len(last)-1] != j.proposed {
		j.foreignAt = time.Now()
	}
	j.cached = snap
	return snap
}
