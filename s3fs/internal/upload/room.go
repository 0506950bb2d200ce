package upload

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// A chunk counts for at least leastChunk bytes. The slack keeps that from refusing a file that just fits the quota.
const leastChunk, slack = 1 << 10, 64 << 10

// claim is an edit of the ledger that needs room.
type claim struct {
	claimant
	// upload and body are the asker's keys, and target stands for its destination. Each may be 0.
	upload, body, target manifest.Token
	edit                 func(*ledger)

	quota int64
	// refused is the ledger as the last refusal would have left it.
	refused *ledger
}

func (c *claim) allowance(tally budget.Tally) int64 {
	quota := min(c.quota, 1<<60) + slack
	return budget.Limit{Account: quota, Links: 2 * quota}.Allowance(tally)
}

// patience returns how long an upload of the asker's must have been idle to give way.
func (c *claim) patience(h hold) time.Duration {
	if c.target != 0 && h.Target == c.target && !c.Holder.IsLink() { // two visitors may send different files of one name
		return pausedAfter
	}
	return abandonedAfter
}

func (c *claim) fits(l *ledger) bool {
	tally := l.tally(c.claimant)
	return tally.Own <= c.allowance(tally)
}

func (c *claim) fitsWithout(holds []hold) bool {
	l := c.refused.clone()
	l.drop(func(h hold) bool { return slices.Contains(holds, h) })
	return c.fits(l)
}

func (c *claim) apply(l *ledger) error {
	had := l.tally(c.claimant).Own
	c.edit(l)
	tally := l.tally(c.claimant)
	if c.refused = nil; tally.Own <= max(had, c.allowance(tally)) {
		return nil
	}
	c.refused = l
	// Other requests' bodies, other uploads' declared totals and earlier tries at the same file end by themselves.
	later := l.clone()
	later.drop(func(h hold) bool { return h.Key != c.upload && h.Holder == c.Holder && c.patience(h) == pausedAfter })
	later.Bodies = slices.DeleteFunc(later.Bodies, func(a arrival) bool { return a.Key != c.body })
	for i, h := range later.Holds {
		if h.Key != c.upload {
			later.Holds[i].Total = 0
		}
	}
	kind, advice := drive.ErrQuota, "finish or delete some, or try again when they have been idle for an hour"
	if c.fits(later) {
		kind, advice = drive.ErrBusy, "try again in a few minutes, when those that are under way have ended"
	}
	return &fullError{tally: tally, error: fmt.Errorf("%w: the unfinished uploads of this account or link may hold %d bytes, and this one would bring them to %d; %s",
		kind, c.allowance(tally), tally.Own, advice)}
}

// reserve makes a claim's edit, if that takes no more room or its allowance has enough.
func (e *Engine) reserve(ctx context.Context, c claim) error {
	c.quota = e.home.Quota()
	try := func() error { return e.changeLedger(ctx, c.apply) }
	err := e.withoutEnded(ctx, try)
	for _, remedy := range []func(context.Context, *claim) (bool, error){e.allowForUse, e.dropOrphans, e.evict} {
		if _, full := errors.AsType[*fullError](err); !full {
			break
		}
		if helped, failure := remedy(ctx, &c); failure != nil {
			return failure
		} else if helped {
			err = try()
		}
	}
	return err
}

// allowForUse lets a home that is past its quota stage as much as it has, so that each of its files can be overwritten.
func (e *Engine) allowForUse(ctx context.Context, c *claim) (helped bool, err error) {
	used, err := e.home.Used(ctx)
	helped, c.quota = used > c.quota, max(used, c.quota)
	return helped, err
}

// dropOrphans drops the holds that a failure has left behind their uploads. A session is stored before its hold.
func (e *Engine) dropOrphans(ctx context.Context, c *claim) (helped bool, err error) {
	sessions, err := e.sessions(ctx)
	if err != nil {
		return false, err
	}
	open, holds := make(map[string]bool), make(map[string]int)
	for _, listed := range sessions {
		open[e.nameIn(listed)] = true
	}
	for _, h := range c.refused.Holds {
		holds[h.Upload]++
	}
	var orphans []manifest.Token
	for _, h := range c.refused.Holds {
		orphaned := !open[h.Upload]
		if holds[h.Upload] > 1 { // its name has been used again
			if _, err = e.reload(ctx, h.session()); err != nil && !errors.Is(err, errUnknown) {
				return false, err
			}
			orphaned = err != nil
		}
		if !orphaned || h.Key == c.upload {
			continue
		}
		if err := e.deleteUnder(ctx, e.generationPrefix(h.session())); err != nil {
			return false, err
		}
		orphans = append(orphans, h.Key)
	}
	if len(orphans) == 0 {
		return false, nil
	}
	return true, e.dropHolds(ctx, func(h hold) bool { return slices.Contains(orphans, h.Key) })
}

// session returns as much of a hold's session as names it.
func (h hold) session() *session { return &session{Generation: h.Key, name: h.Upload} }

// evict deletes uploads that have expired, or that the asker has abandoned, if that makes its claim fit.
// Clients that start a file again leave such uploads behind. The oldest go first.
func (e *Engine) evict(ctx context.Context, c *claim) (helped bool, err error) {
	idle := slices.DeleteFunc(slices.Clone(c.refused.Holds), func(h hold) bool {
		own, sibling := h.Holder == c.Holder, h.Holder.IsLink() && h.Holder.Owner == c.Holder.Owner
		abandoned, expired := own && e.idleFor(h) > c.patience(h), (own || sibling) && e.idleFor(h) > e.expiry
		return h.Key == c.upload || h.Spool != c.Spool || !abandoned && !expired
	})
	if !c.fitsWithout(idle) {
		return false, nil
	}
	slices.SortStableFunc(idle, func(a, b hold) int { return a.Seen.Compare(b.Seen) })
	var victims []hold
	for _, h := range idle {
		if gives, err := e.givesWay(ctx, h, c); err != nil {
			return false, err
		} else if !gives {
			continue
		}
		if victims = append(victims, h); c.fitsWithout(victims) {
			return true, e.discardIdle(ctx, victims)
		}
	}
	return false, nil
}

// givesWay tests the upload itself, since its hold does not tell of a deferred last step.
func (e *Engine) givesWay(ctx context.Context, h hold, c *claim) (bool, error) {
	s, waiting, err := e.open(ctx, h.Upload)
	if errors.Is(err, errUnknown) {
		return true, nil
	}
	return err == nil && h.Holder == c.Holder && s.Deferred == nil && e.sinceLastChunk(s, waiting) > c.patience(h), err
}

// discardIdle removes the uploads of some holds, unless one of them has been resumed meanwhile.
func (e *Engine) discardIdle(ctx context.Context, holds []hold) error {
	for i, h := range holds {
		l, _, err := e.loadLedger(ctx)
		if err != nil || slices.ContainsFunc(holds[i:], func(h hold) bool { now := l.find(h.Key); return now != nil && !now.Seen.Equal(h.Seen) }) {
			return err
		}
		if err := e.discard(ctx, h.Upload, h.session()); err != nil {
			return err
		}
		e.dropHold(ctx, h.Key) // if it was closed already, nothing else does
	}
	return nil
}
