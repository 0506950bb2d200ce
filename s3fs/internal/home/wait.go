package home

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// maxWait is the wait for one job. It outlasts a dead holder's lease and a fence after it.
	maxWait = 2*lease.Length + 2*time.Second
	// maxQueueing is the wait for several in a row, which a slow store needs. It ends before proxies give up.
	maxQueueing = 2 * maxWait
	// lastMoment is the time before a deadline at which an answer must be given.
	lastMoment = 300 * time.Millisecond

	firstPause = 4 * time.Millisecond
	longPause  = 200 * time.Millisecond
	// reserveAfter is the pause at which an operation has been overtaken by Puts often enough.
	reserveAfter = 4 * firstPause
)

// wait is one operation's wait for the jobs that are in its way.
type wait struct {
	home    *Home
	started localtime.Stopwatch
	pause   time.Duration
	helped  []manifest.Token
	// looked is set by the first call. Indexing may have used up maxQueueing by then, and the job may be long dead.
	looked bool
	// blocker is one of the jobs in the way, and blocked runs from when it was met.
	blocker manifest.Token
	blocked localtime.Stopwatch
	// reserve, if set, is the access for which to keep new Puts and Claims out while the old ones end.
	reserve  *manifest.Access
	reserved bool
}

// await helps the jobs that are in the way to their end, or waits a little for it.
func (w *wait) await(ctx context.Context, busy *manifest.BusyError) error {
	h := w.home
	if !slices.ContainsFunc(busy.Jobs, func(job manifest.Job) bool { return job.ID == w.blocker }) {
		w.blocker, w.blocked = busy.Jobs[0].ID, h.clock.Start()
	}
	if w.blocked.AtLeast() > maxWait || w.looked && w.started.AtLeast() > maxQueueing || lease.DeadlineWithin(ctx, lastMoment) {
		return fmt.Errorf("%w: %v; try again", drive.ErrBusy, busy) //nolint:errorlint // no outer retry may wait again
	}
	w.looked = true
	now := h.clock.Earliest()
	for _, job := range busy.Jobs {
		if job.Kind.FollowsTree() && job.Expired(now) && !slices.Contains(w.helped, job.ID) {
			w.helped = append(w.helped, job.ID)
			return h.jobs.Help(ctx, job.ID)
		}
	}
	// A live Claim ends only when its holder gives it up, so listing its folder now would be wasted.
	state, err := h.journal.LastSeen(ctx)
	if err == nil {
		state, err = h.jobs.Resolve(ctx, state, func(job manifest.Job) bool {
			return (job.Kind == manifest.Put || job.Expired(now)) && slices.ContainsFunc(busy.Jobs, func(j manifest.Job) bool { return j.ID == job.ID })
		})
	}
	if err != nil {
		return err
	}
	w.pause = min(max(2*w.pause, firstPause), longPause)
	open := slices.ContainsFunc(busy.Jobs, func(job manifest.Job) bool { _, open := state.Job(job.ID); return open })
	if !open && w.pause < reserveAfter {
		return nil
	}
	// The commit of a reservation is also what tells a Claim's holder to give it up.
	claimed := slices.ContainsFunc(busy.Jobs, func(job manifest.Job) bool { return job.Kind == manifest.Claim })
	if w.reserve != nil && !w.reserved && (claimed || w.pause >= reserveAfter) && onlyWrites(busy.Jobs) {
		w.reserved = true
		return h.journal.Commit(ctx, w.placeReservation)
	}
	sleep.For(ctx, sleep.Jitter(w.pause))
	return context.Cause(ctx)
}

func onlyWrites(jobs []manifest.Job) bool {
	return !slices.ContainsFunc(jobs, func(job manifest.Job) bool { return job.Kind != manifest.Put && job.Kind != manifest.Claim })
}

// placeReservation does nothing if other than writes are in the way: two reservations would wait for each other.
func (w *wait) placeReservation(state *manifest.State) error {
	busy, blocked := errors.AsType[*manifest.BusyError](state.Free(*w.reserve))
	if blocked && !onlyWrites(busy.Jobs) || len(state.Jobs) >= manifest.MaxJobs {
		return nil
	}
	job := manifest.Job{ID: w.reserve.Job, Kind: manifest.Reservation, Path: w.reserve.Paths[0], Expires: state.Now.Add(lease.Length)}
	if len(w.reserve.Paths) > 1 {
		job.From = w.reserve.Paths[1]
	}
	state.Record(job)
	return nil
}

// release drops the reservation of an operation that has failed.
func (w *wait) release(ctx context.Context) {
	if !w.reserved {
		return
	}
	ctx, cancel := lease.Detach(ctx)
	defer cancel()
	w.home.logFailure(ctx, "release a reservation", w.home.journal.Commit(ctx, func(state *manifest.State) error {
		if job, _ := state.Job(w.reserve.Job); job.Kind == manifest.Reservation {
			state.Drop(job.ID)
		}
		return nil
	}))
}
