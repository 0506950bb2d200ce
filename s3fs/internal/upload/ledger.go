package upload

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// A body that is not renewed lapses, since its process has died.
	renewEvery, lapseAfter = 30 * time.Second, 2 * time.Minute
	// An upload that gets no chunk keeps room only for what it has after pausedAfter. It may then be deleted
	// for room by another try at the same file, and after abandonedAfter by any upload of its holder's.
	touchEvery, pausedAfter, abandonedAfter = 2 * time.Minute, 5 * time.Minute, time.Hour
)

// ledger is the state object that counts the staged bytes of a home with a quota. It is replaced only with If-Match.
// Nothing but the limit rests on it: if it is lost, each upload enters itself again with its next chunk.
type ledger struct {
	Holds  []hold    `json:"holds,omitempty"`
	Bodies []arrival `json:"bodies,omitempty"`
}

// claimant is whose allowance some bytes count against. Spools have one of their own, since their bytes count again where they go.
type claimant struct {
	Holder drive.Holder `json:"holder"`
	Spool  bool         `json:"spool,omitempty"`
}

// hold is the room of one upload.
type hold struct {
	claimant
	// Key is the upload's generation, and Upload its name.
	Key    manifest.Token `json:"key"`
	Upload string         `json:"upload"`
	// Target stands for its destination, if it has named one.
	Target manifest.Token `json:"target,omitempty"`
	// Bytes is what it has stored, and Total what it has declared, until it pauses.
	Bytes int64 `json:"bytes"`
	Total int64 `json:"total,omitempty"`
	// Seen is when a chunk was last on its way.
	Seen time.Time `json:"seen"`
}

func targetOf(path drive.Path) manifest.Token {
	if path == drive.Root {
		return 0
	}
	return manifest.Derive(string(path))
}

// arrival is a request's body on its way: a chunk, which is part of its upload's hold, or a whole file.
type arrival struct {
	claimant
	Key manifest.Token `json:"key"`
	// Of is the key of a chunk's hold, Chunk stands for its name, and Replaces is what the hold counts under that name already.
	Of       manifest.Token `json:"of,omitempty"`
	Chunk    manifest.Token `json:"chunk,omitempty"`
	Replaces int64          `json:"replaces,omitempty"`
	Bytes    int64          `json:"bytes"`
	Seen     time.Time      `json:"seen"`
}

// withLag lets a count fall behind by a quarter, so that most chunks need no write.
func withLag(bytes int64) int64 { return bytes + bytes/4 }

func (l *ledger) clone() *ledger {
	return &ledger{Holds: slices.Clone(l.Holds), Bodies: slices.Clone(l.Bodies)}
}

// find returns an upload's hold, or nil.
func (l *ledger) find(key manifest.Token) *hold {
	if i := slices.IndexFunc(l.Holds, func(h hold) bool { return h.Key == key }); i >= 0 {
		return &l.Holds[i]
	}
	return nil
}

// holdFor returns a session's hold, and enters an empty one if there is none.
func (l *ledger) holdFor(s *session) *hold {
	if l.find(s.Generation) == nil {
		l.Holds = append(l.Holds, hold{claimant: s.claimant(), Key: s.Generation, Upload: s.name, Target: targetOf(s.Plan.Target)})
	}
	return l.find(s.Generation)
}

func (l *ledger) drop(unwanted func(hold) bool) { l.Holds = slices.DeleteFunc(l.Holds, unwanted) }

func (l *ledger) leave(body manifest.Token) {
	l.Bodies = slices.DeleteFunc(l.Bodies, func(a arrival) bool { return a.Key == body })
}

// enter adds a body, or updates it.
func (l *ledger) enter(body arrival, now time.Time) {
	i := slices.IndexFunc(l.Bodies, func(a arrival) bool { return a.Key == body.Key })
	if i < 0 {
		i, l.Bodies = len(l.Bodies), append(l.Bodies, body)
	}
	l.Bodies[i].Bytes, l.Bodies[i].Seen = max(l.Bodies[i].Bytes, body.Bytes), now
	if h := l.find(body.Of); h != nil {
		h.Seen = now
	}
}

// note sets what an upload has stored, and how much of that each of its arriving chunks will replace.
func (l *ledger) note(h *hold, has stock) {
	h.Bytes = has.bytes
	for i, body := range l.Bodies {
		if size, listed := has.sizes[body.Chunk]; body.Of == h.Key && (listed || has.whole) {
			l.Bodies[i].Replaces = size
		}
	}
}

// lapse takes out what time has ended.
func (l *ledger) lapse(now time.Time) {
	l.Bodies = slices.DeleteFunc(l.Bodies, func(a arrival) bool { return now.Sub(a.Seen) > lapseAfter })
	for i, h := range l.Holds {
		if now.Sub(h.Seen) > pausedAfter {
			l.Holds[i].Total = 0
		}
	}
}

// tally adds up what counts against a claimant. An upload counts with its declared total, or with its chunks if those are more.
func (l *ledger) tally(of claimant) budget.Tally {
	tally, arriving := budget.Tally{Of: of.Holder}, make(map[manifest.Token]int64)
	for _, body := range l.distinctBodies() {
		if l.find(body.Of) != nil {
			arriving[body.Of] += max(body.Bytes-body.Replaces, 0)
		} else if body.Spool == of.Spool {
			tally.Add(body.Holder, body.Bytes)
		}
	}
	for _, h := range l.Holds {
		if h.Spool == of.Spool {
			tally.Add(h.Holder, max(h.Total, h.Bytes+arriving[h.Key]))
		}
	}
	return tally
}

// distinctBodies counts a chunk once while its second try overtakes a first that has stalled. Further tries count in full.
func (l *ledger) distinctBodies() (bodies []arrival) {
	first, tries := make(map[manifest.Token]int), make(map[manifest.Token]int)
	for _, body := range l.Bodies {
		switch tries[body.Chunk]++; {
		case body.Of == 0 || tries[body.Chunk] > 2:
			body.Replaces = 0
			bodies = append(bodies, body)
		case tries[body.Chunk] == 1:
			first[body.Chunk], bodies = len(bodies), append(bodies, body)
		default:
			earlier := &bodies[first[body.Chunk]]
			earlier.Bytes = max(earlier.Bytes, body.Bytes)
		}
	}
	return bodies
}

// clerk is one process's access to one ledger. Changes take turns, and one write renews all of the process's bodies.
type clerk struct {
	turns *budget.Queue

	mu      sync.Mutex
	bodies  map[manifest.Token]arrival
	renewed time.Time
}

func (e *Engine) clerk() *clerk {
	if c, found := e.shared.clerks.Get(e.ledgerKey()); found {
		return c
	}
	c := &clerk{turns: budget.NewQueue(1), bodies: make(map[manifest.Token]arrival)}
	if other, found, _ := e.shared.clerks.PeekOrAdd(e.ledgerKey(), c); found {
		return other
	}
	return c
}

func (c *clerk) remember(body arrival) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.bodies[body.Key] = body
}

func (c *clerk) forget(body manifest.Token) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.bodies, body)
}

// due reports to one caller in each period that the bodies need renewing.
func (c *clerk) due() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.renewed) < renewEvery {
		return false
	}
	c.renewed = time.Now()
	return true
}

func (c *clerk) renew(l *ledger, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, key := range slices.Sorted(maps.Keys(c.bodies)) {
		l.enter(c.bodies[key], now)
	}
}

func (e *Engine) ledgerKey() string { return e.home.StatePrefix() + "staged" }

// loadLedger leaves out what has lapsed.
func (e *Engine) loadLedger(ctx context.Context) (*ledger, string, error) {
	l, etag, err := bucket.Load[ledger](ctx, e.state, e.ledgerKey())
	if bucket.Lost(err) {
		return new(ledger), etag, nil
	}
	if err == nil {
		l.lapse(e.home.Now())
	}
	return l, etag, err
}

// changeLedger stores what an edit makes of the ledger. The edit must be safe to repeat.
func (e *Engine) changeLedger(ctx context.Context, edit func(*ledger) error) error {
	turns := e.clerk().turns
	if err := turns.Acquire(ctx, 1); err != nil {
		return err
	}
	defer turns.Release(1)
	for range maxRaces {
		before, etag, err := e.loadLedger(ctx)
		if err != nil {
			return err
		}
		l := before.clone()
		if err := edit(l); err != nil || slices.Equal(l.Holds, before.Holds) && slices.Equal(l.Bodies, before.Bodies) {
			return err
		}
		if _, err = bucket.Save(ctx, e.state, e.ledgerKey(), l, bucket.Replacing(etag)); !errors.Is(err, bucket.ErrPrecondition) {
			return err
		}
		sleep.For(ctx, sleep.Jitter(50*time.Millisecond))
	}
	return fmt.Errorf("%w: too many uploads are starting at once; try again", drive.ErrBusy)
}

// amend makes an edit that needs no room.
func (e *Engine) amend(ctx context.Context, edit func(*ledger)) error {
	return e.changeLedger(ctx, func(l *ledger) error {
		edit(l)
		return nil
	})
}

func (e *Engine) dropHolds(ctx context.Context, unwanted func(hold) bool) error {
	return e.amend(ctx, func(l *ledger) { l.drop(unwanted) })
}

// dropHold leaves it for later if the store fails: a hold without an upload is dropped when it is in the way.
func (e *Engine) dropHold(ctx context.Context, key manifest.Token) {
	e.leftForLater(ctx, e.dropHolds(ctx, func(h hold) bool { return h.Key == key }))
}

func (e *Engine) leftForLater(ctx context.Context, err error) {
	if err != nil {
		e.staged.Log.WarnContext(ctx, "could not give back the room of an upload; left for later", "cause", err)
	}
}

func (e *Engine) idleFor(h hold) time.Duration { return e.home.Now().Sub(h.Seen) }
