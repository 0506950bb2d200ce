package fileid

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

const (
	recordName = "fileids/outline"

	// Outlines are dropped from memory beyond either bound, except for the one used last.
	maxHomes        = 1000
	maxOutlineBytes = 32 << 20

	// storeEvery is the least time between two finished outlines that an instance stores for a home.
	storeEvery = time.Minute
	// timeToStore is left before a deadline, so that an unfinished update can be stored.
	timeToStore = 2 * time.Second
)

// outlines holds the outlines of the homes that were used last.
type outlines struct {
	mu    sync.Mutex
	homes *simplelru.LRU[string, *keptOutline]
}

func newOutlines() *outlines {
	homes, _ := simplelru.NewLRU[string, *keptOutline](maxHomes, nil) // fails only for a size below 1
	return &outlines{homes: homes}
}

func (o *outlines) of(prefix string) *keptOutline {
	o.mu.Lock()
	defer o.mu.Unlock()
	kept, found := o.homes.Get(prefix)
	if !found {
		kept = &keptOutline{turn: semaphore.NewWeighted(1)}
		o.homes.Add(prefix, kept)
	}
	return kept
}

func (o *outlines) trim() {
	o.mu.Lock()
	defer o.mu.Unlock()
	var total int64
	for _, kept := range o.homes.Values() {
		total += kept.bytes.Load()
	}
	for total > maxOutlineBytes && o.homes.Len() > 1 {
		_, oldest, _ := o.homes.RemoveOldest()
		total -= oldest.bytes.Load()
	}
}

// keptOutline is one home's outline, in memory and on its shelf.
type keptOutline struct {
	latest atomic.Pointer[folder] // nil until the shelf has been read
	bytes  atomic.Int64

	// turn makes a burst of requests share one load or update. It guards the fields below.
	turn     *semaphore.Weighted
	stored   *folder
	storedAt time.Time
}

func (k *keptOutline) set(outline *folder) {
	k.latest.Store(outline)
	k.bytes.Store(int64(outline.bytes()))
}

// load returns the latest outline, which is empty if there is none.
func (k *keptOutline) load(ctx context.Context, shelf drive.Shelf) (*folder, error) {
	if outline := k.latest.Load(); outline != nil {
		return outline, nil
	}
	if err := k.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer k.turn.Release(1)
	if outline := k.latest.Load(); outline != nil {
		return outline, nil
	}
	var outline *folder
	raw, _, err := shelf.Get(ctx, recordName)
	if err == nil {
		outline, err = record.Decode[folder](raw)
	}
	if errors.Is(err, drive.ErrNotFound) || errors.Is(err, record.ErrDamaged) {
		outline, err = &folder{}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("read the index of file ids: %w", err)
	}
	k.stored = outline
	k.set(outline)
	return outline, nil
}

// update returns an outline that describes the tree. If time runs out, it keeps what it has read and fails with ErrBusy.
func (x *Index) update(ctx context.Context, k *keptOutline, shelf drive.Shelf, tree drive.Tree, root drive.Info) (*folder, error) {
	if err := k.turn.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer k.turn.Release(1)
	outline := k.latest.Load()
	if outline.describes(root) {
		return outline, nil
	}
	reading := ctx
	if deadline, has := ctx.Deadline(); has {
		var cancel context.CancelFunc
		reading, cancel = context.WithDeadline(ctx, deadline.Add(-min(timeToStore, time.Until(deadline)/4)))
		defer cancel()
	}
	outline, err := outline.updated(reading, tree, root)
	k.set(outline)
	outOfTime := err != nil && reading.Err() != nil && ctx.Err() == nil
	if outOfTime || err == nil && time.Since(k.storedAt) > storeEvery && outline.readsSince(k.stored) >= x.WorthStoring {
		if err := k.store(ctx, shelf, outline); err != nil {
			x.log.WarnContext(ctx, "could not store the index of file ids", "cause", err)
		}
	}
	if outOfTime {
		return nil, fmt.Errorf("%w: the index of file ids is still being built", drive.ErrBusy)
	}
	return outline, err
}

func (k *keptOutline) store(ctx context.Context, shelf drive.Shelf, outline *folder) error {
	k.storedAt = time.Now()
	raw, err := record.Encode(outline)
	if err == nil {
		err = shelf.Put(ctx, recordName, raw)
	}
	if err == nil {
		k.stored = outline
	}
	return err
}
