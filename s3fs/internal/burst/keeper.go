package burst

import (
	"context"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	tick = 40 * time.Millisecond
	// renewAfter leaves a renewal over half of the read lease to land in.
	renewAfter = journal.ReadLeaseLength / 3
	// claimIdle is how long a claim outlasts the last write into its folder. Clients come back to a parent of folders less often.
	claimIdle, nestIdle = time.Second, 4 * time.Second
	// maxFailures is how many commits in a row may fail before all is left to expire.
	maxFailures = 3
)

// startKeeper needs the mutex held.
func (b *Burst) startKeeper() {
	if b.stopped == nil && !b.closed {
		b.stopped = make(chan struct{})
		go b.keep()
	}
}

// keep commits whenever the lease, a claim or an outcome needs it, and ends when nothing is left.
func (b *Burst) keep() {
	ctx := context.Background()
	for failures := 0; ; {
		time.Sleep(tick)
		round, goOn := b.plan(failures)
		if !goOn {
			return
		}
		if !round.due {
			continue
		}
		if err := b.config.Journal.Flush(ctx, round.apply); err != nil {
			b.config.Log.WarnContext(ctx, "could not update the index during a burst of requests; no file is lost", "cause", err)
			failures++
			continue
		}
		failures = 0
		b.mu.Lock()
		for _, id := range round.forget {
			delete(b.claims, id)
		}
		b.mu.Unlock()
	}
}

// round is one commit of the keeper's.
type round struct {
	due   bool
	touch bool // to renew the read lease, or to give it up
	// forget has the finished claims, which the overlay drops.
	forget, renew []manifest.Token
}

func (b *Burst) plan(failures int) (r round, goOn bool) {
	leased, age := b.config.Journal.ReadLease()
	unstored := b.config.Unstored() > 0
	b.mu.Lock()
	defer b.mu.Unlock()
	steady, quiet := b.steady(), b.quiet()
	// Whoever meets a claim or a job that is left behind resolves it.
	givingUp := failures >= maxFailures || b.closed && failures > 0
	b.config.Journal.WantReadLease(steady && !givingUp)
	if givingUp {
		b.writes, b.gaveUp = 0, b.config.Clock.Start()
		// The overlay will no longer drop the claims that had finished. The mutex holds it back until they are abandoned.
		b.config.Journal.Revise()
	}

	r.touch = steady && age > renewAfter || !steady && leased
	expiring, count := false, len(b.claims)
	for id, c := range b.claims {
		job := b.covering(c)
		expires, idle := job.Expires, maxIdle(job.ID == id && job.Nests, count)
		c.abandoned = c.abandoned || givingUp
		c.closing = c.closing || c.abandoned || !steady || c.used.AtMost() > idle && c.inFlight == 0
		switch {
		case c.abandoned:
			// Its files stay in this instance's states for as long as the head has it.
			if c.inFlight == 0 && expires.IsZero() {
				delete(b.claims, id)
			}
		case c.finished() && c.recorded && expires.IsZero():
			delete(b.claims, id)
		case c.finished():
			r.forget = append(r.forget, id)
		default:
			r.renew = append(r.renew, id)
			expiring = expiring || !expires.IsZero() && expires.Sub(b.config.Clock.Earliest()) < lease.Length-lease.RenewEvery
		}
	}
	if givingUp || quiet && !leased && !unstored && len(r.forget)+len(r.renew) == 0 {
		close(b.stopped)
		b.stopped = nil
		return r, false
	}
	slices.Sort(r.renew) // so that the head does not depend on a map's order
	// Any commit drops the finished claims, so they get one of their own only if they may be in somebody's way.
	inTheWay := !steady || b.yielded.AtLeast() < yieldFor
	r.due = r.touch || expiring || inTheWay && len(r.forget) > 0 || quiet && unstored
	return r, true
}

// maxIdle returns how long a claim may go unused, since each costs other instances a listing. It is short when few of the maxClaims are free.
func maxIdle(nests bool, claims int) time.Duration {
	switch {
	case nests && claims <= maxClaims*7/8: // these go last, as one spares many folders a commit
		return nestIdle
	case claims > maxClaims*3/4:
		return maxGap
	}
	return claimIdle
}

func (r round) apply(state *manifest.State) error {
	if r.touch {
		state.Touch()
	}
	for _, id := range r.renew {
		if job, open := state.Job(id); open {
			job.Expires = state.Now.Add(lease.Length)
			state.Record(job)
		}
	}
	return nil
}
