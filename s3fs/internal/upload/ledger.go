package upload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// idleAfter is when a body's hold lapses, and when an upload gives way to another of its holder's.
	idleAfter = 2 * time.Minute
	// A chunk counts for at least leastChunk bytes. The slack keeps that from refusing a file that just fits the quota.
	leastChunk, slack = 1 << 10, 64 << 10
)

// ledger is the state object that counts the staged bytes of a home with a quota. It is replaced only with If-Match.
// Nothing but the limit rests on it: if it is lost, each upload enters itself again with its next chunk.
type ledger struct {
	Holds []hold `json:"holds,omitempty"`
}

// hold is the room that an upload's chunks take, or the parts of a body that is arriving.
type hold struct {
	// Key is an upload's generation, and Upload its name. A body has a random key, and no name.
	Key    manifest.Token `json:"key"`
	Upload string         `json:"upload,omitempty"`
	Holder drive.Holder   `json:"holder"`
	Bytes  int64          `json:"bytes"`
	// Seen is when it was last written, or its upload was last looked at.
	Seen time.Time `json:"seen"`
}

// covers lets an upload outgrow its hold by a quarter, so that most chunks need no write.
func (l *ledger) covers(wanted hold) bool {
	return slices.ContainsFunc(l.Holds, func(h hold) bool { return h.Key == wanted.Key && wanted.Bytes <= h.Bytes+h.Bytes/4 })
}

func (e *Engine) ledgerKey() string { return e.home.StatePrefix() + "staged" }

func (e *Engine) loadLedger(ctx context.Context) (*ledger, string, error) {
	l, etag, err := bucket.Load[ledger](ctx, e.state, e.ledgerKey())
	if bucket.Lost(err) {
		return new(ledger), etag, nil
	}
	return l, etag, err
}

// changeLedger stores what an edit makes of the holds that have not lapsed. The edit must be safe to repeat.
func (e *Engine) changeLedger(ctx context.Context, edit func([]hold) ([]hold, error)) error {
	turns := budget.NewQueue(1)
	if other, found, _ := e.shared.ledgers.PeekOrAdd(e.ledgerKey(), turns); found {
		turns = other
	}
	if err := turns.Acquire(ctx, 1); err != nil {
		return err
	}
	defer turns.Release(1)
	for range maxRaces {
		l, etag, err := e.loadLedger(ctx)
		if err != nil {
			return err
		}
		holds, err := edit(slices.DeleteFunc(slices.Clone(l.Holds), func(h hold) bool { return h.Upload == "" && e.idle(h.Seen) }))
		if err != nil || slices.Equal(holds, l.Holds) {
			return err
		}
		if _, err = bucket.Save(ctx, e.state, e.ledgerKey(), &ledger{Holds: holds}, bucket.Replacing(etag)); !errors.Is(err, bucket.ErrPrecondition) {
			return err
		}
		sleep.For(ctx, sleep.Jitter(50*time.Millisecond))
	}
	return fmt.Errorf("%w: too many uploads are starting at once; try again", drive.ErrBusy)
}

func (e *Engine) idle(since time.Time) bool { return e.home.Now().Sub(since) > idleAfter }

func (e *Engine) dropHolds(ctx context.Context, unwanted func(hold) bool) error {
	return e.changeLedger(ctx, func(holds []hold) ([]hold, error) { return slices.DeleteFunc(holds, unwanted), nil })
}

// dropHold leaves it to time if the store fails: a hold that nothing renews is dropped when it is in the way.
func (e *Engine) dropHold(ctx context.Context, key manifest.Token) {
	if err := e.dropHolds(ctx, func(h hold) bool { return h.Key == key }); err != nil {
		e.staged.Log.WarnContext(ctx, "could not give back the room of an upload; left for later", "cause", err)
	}
}

// reserve enters a hold, or lets it grow, if its holder's share has room. It replaces another, unless that is 0.
func (e *Engine) reserve(ctx context.Context, wanted hold, replaced manifest.Token) error {
	quota := min(e.home.Quota(), 1<<60) + slack
	var idle []hold
	try := func() error {
		return e.changeLedger(ctx, func(holds []hold) ([]hold, error) {
			tally, kept := budget.Tally{Of: wanted.Holder}, []hold(nil)
			idle, wanted.Seen = nil, e.home.Now()
			var had int64
			for _, h := range holds {
				if h.Key == wanted.Key {
					wanted.Bytes = max(wanted.Bytes, h.Bytes) // a request beside this one may have seen more chunks
				}
				if h.Key == wanted.Key || h.Key == replaced {
					had += h.Bytes
					continue
				}
				tally.Add(h.Holder, h.Bytes)
				if kept = append(kept, h); h.Holder.Owner == wanted.Holder.Owner && e.idle(h.Seen) {
					idle = append(idle, h)
				}
			}
			share := budget.Limit{Account: quota, Links: 2 * quota}.Share(tally)
			if wanted.Bytes > had && wanted.Bytes > share-tally.Own {
				return nil, &fullError{tally: tally, error: fmt.Errorf("%w: the unfinished uploads of this account or link may hold %d bytes, and this one would bring them to %d; "+
					"finish or delete some, or try again when they have been idle for two minutes", drive.ErrQuota, share, tally.Own+wanted.Bytes)}
			}
			return append(kept, wanted), nil
		})
	}
	err := e.withoutEnded(ctx, try)
	for _, h := range slices.Clone(idle) { // the oldest come first
		if !errors.Is(err, drive.ErrQuota) {
			break
		}
		if freed, failure := e.reclaim(ctx, h, h.Holder == wanted.Holder); failure != nil {
			return failure
		} else if freed {
			err = try()
		}
	}
	return err
}

// reclaim drops a hold whose upload has gone, or is the asker's own and idle. Clients that start a file again leave such uploads behind.
func (e *Engine) reclaim(ctx context.Context, h hold, own bool) (freed bool, err error) {
	s, waiting, err := e.open(ctx, h.Upload)
	switch {
	case err != nil && !errors.Is(err, errUnknown):
		return false, err
	case s == nil || s.Generation != h.Key:
		err = e.deleteUnder(ctx, e.generationPrefix(&session{Generation: h.Key}))
	case err != nil || own && s.Deferred == nil && e.idle(e.expires(s, waiting).Add(-e.expiry)):
		err = e.discard(ctx, s.name, s)
	default:
		return false, e.changeLedger(ctx, func(holds []hold) ([]hold, error) {
			if i := slices.IndexFunc(holds, func(other hold) bool { return other.Key == h.Key }); i >= 0 {
				holds[i].Seen = e.home.Now()
			}
			return holds, nil
		})
	}
	if err != nil {
		return false, err
	}
	return true, e.dropHolds(ctx, func(other hold) bool { return other.Key == h.Key })
}
