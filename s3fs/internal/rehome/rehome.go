// Package rehome moves a whole home to another prefix: its objects, its manifest and its shelf.
//
// It does not use a job. A job works inside one home while that is served, gives up on single
// files, and cannot move a tree into itself. Here both homes are closed, and every file must arrive.
//
//  1. The home is checked while it is served. It is closed once it has no job, and checked again. So is the destination.
//  2. The ledger notes that the move has begun. Until then any failure opens both again, and so does the next run.
//  3. The manifest is copied. The objects follow in batches, each of which is safe to repeat.
//  4. The users are switched over, the new home opens, and the old one stays closed.
//
// Invariants:
//   - One process works on a move at a time, under a lease in the ledger that every try of every write checks.
//     Without the lease it sees a home as a gateway does, so it cannot change a closed head.
//   - No object changes unless both heads are closed, and a gateway answers nothing from a closed head.
//   - A source is deleted only after its copy exists, and just after a look has shown it unchanged.
//   - A key is used again, and a home opens, only once no unanswered request can still arrive.
package rehome

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

// Mover implements drive.Mover.
type Mover struct {
	// config opens closed heads, and served does not.
	config, served home.Config
	data, state    *bucket.Bucket
	clock          *lease.Clock
}

// openServed returns another home as a gateway sees it.
func (m *Mover) openServed(prefix string, quota int64) *home.Home {
	return home.New(m.served, prefix).WithQuota(quota)
}

// New makes no request.
func New(served home.Config) *Mover {
	served.Resident, served.Defer = false, func(context.Context, string) {}
	config := served
	config.Journal.OpensClosed = true
	return &Mover{config: config, served: served, data: config.Data, state: config.Journal.Bucket, clock: config.Journal.Clock}
}

// run is one process's work on a move.
type run struct {
	*Mover
	plan drive.MovePlan
	// from and to are set once the run has the lease.
	from, to *home.Home
	// move is as this run has last stored it.
	move  ledger.Move
	lease *lease.Lease
	// doubt is raised by a write that got no answer.
	doubt *atomic.Bool
	// probed is set once the run may have written a probe.
	probed bool

	// saving keeps progress and renewals from racing for the ledger.
	saving  *semaphore.Weighted
	showing sync.Mutex
}

// Moves implements drive.Mover.
func (m *Mover) Moves(ctx context.Context) (moves drive.Moves, err error) {
	l, err := ledger.Read(ctx, m.state)
	if err != nil {
		return nil, err
	}
	for _, move := range l.Moves {
		shown := drive.HomeMove{
			From: string(move.From), To: string(move.To), Single: move.Single,
			Begun: !move.Began.IsZero(), Finished: move.Finished, Freed: move.Freed,
		}
		if move.Finished {
			shown.Report = new(reportOf(move.Progress))
		}
		moves = append(moves, shown)
	}
	return moves, nil
}

// MoveHome implements drive.Mover.
func (m *Mover) MoveHome(ctx context.Context, plan drive.MovePlan) (report drive.MoveReport, err error) {
	if strings.HasPrefix(plan.From, plan.To) {
		return report, fmt.Errorf("%w: the home %q cannot move to itself, or to a prefix that holds it", drive.ErrInvalid, "/"+plan.From)
	}
	r := m.newRun(plan)
	l, err := r.readLedger(ctx)
	if err != nil {
		return report, err
	}
	if last := l.Latest(r.source()); last != nil && last.Finished && !last.Freed && r.means(*last) {
		return reportOf(last.Progress), nil
	}
	if err := r.admit(l); err != nil {
		return report, err
	}
	if l.Unfinished() == nil {
		if err := r.check(ctx, home.New(m.served, plan.From), true); err != nil {
			return report, err
		}
	}
	if err := r.acquire(ctx, l.Unfinished()); err != nil {
		return report, err
	}
	leased := r.hold(ctx)
	report, err = r.work(leased)
	if r.lease.Stop(); err != nil {
		// If this fails too, the next run does it.
		if !r.move.Began.IsZero() || r.giveUp(ctx) != nil {
			r.release(ctx)
		}
	}
	return report, err
}

func (m *Mover) newRun(plan drive.MovePlan) *run {
	return &run{Mover: m, plan: plan, saving: semaphore.NewWeighted(1), doubt: new(atomic.Bool)}
}

func (r *run) source() keys.Home { return keys.Home(r.plan.From) }
func (r *run) target() keys.Home { return keys.Home(r.plan.To) }

func (r *run) means(move ledger.Move) bool { return move.From == r.source() && move.To == r.target() }

func refusalBy(unfinished ledger.Move) error {
	return drive.HomeMove{From: string(unfinished.From), To: string(unfinished.To), Begun: !unfinished.Began.IsZero()}.Refusal()
}

// admit refuses a move that does not fit those in the ledger.
func (r *run) admit(l *ledger.Ledger) error {
	if open := l.Unfinished(); open != nil {
		if r.means(*open) {
			return nil
		}
		return refusalBy(*open)
	}
	for _, prefix := range []keys.Home{r.source(), r.target()} {
		if last := l.Latest(prefix); last != nil && last.From == prefix && !last.Freed {
			return fmt.Errorf("%w: %q is closed, since its home has moved to %q; see `bucketdav user free-home --help`", drive.ErrInvalid, "/"+prefix, "/"+last.To)
		}
	}
	return nil
}

func (r *run) work(ctx context.Context) (report drive.MoveReport, err error) {
	if r.move.Began.IsZero() {
		if err := r.begin(ctx); err != nil {
			return report, err
		}
	}
	if r.move.Ended.IsZero() {
		if err := r.carry(ctx); err != nil {
			return report, err
		}
	}
	if err := r.plan.Switch(ctx); err != nil {
		return report, err
	}
	if err := r.to.Journal().Commit(ctx, marking(manifest.Open)); err != nil {
		return report, err
	}
	left, err := r.retire(ctx)
	if err != nil {
		return report, err
	}
	// A late delete of the old state must not meet a home that has been freed.
	if err := r.settle(ctx); err != nil {
		return report, err
	}
	// The report is stored, since this run may never learn that it has finished.
	progress := r.move.Progress
	for _, key := range left {
		if !slices.ContainsFunc(progress.Remarks, func(remark ledger.Remark) bool { return remark.Key == key }) {
			progress.Remarks = append(progress.Remarks, ledger.Remark{Key: key, Detail: "it stays where it is; another tool may have written it during the move"})
		}
	}
	return reportOf(progress), r.save(ctx, func(move *ledger.Move) { move.Progress, move.Finished = progress, true })
}

func reportOf(progress ledger.Progress) drive.MoveReport {
	report := drive.MoveReport{More: progress.Unnamed}
	for _, remark := range progress.Remarks {
		report.Remarks = append(report.Remarks, drive.MoveRemark(remark))
	}
	return report
}

// begin closes both homes, and notes that there is no way back.
func (r *run) begin(ctx context.Context) error {
	if err := r.closeAndCheck(ctx); err != nil {
		return err
	}
	state, err := r.from.Journal().Read(ctx)
	if err != nil {
		return err
	}
	began, err := r.nextSecond(ctx)
	if err != nil {
		return err
	}
	return r.save(ctx, func(move *ledger.Move) {
		move.Began, move.Life, move.Commits, move.Root = began, state.Life, state.Commits.Count, state.Root.ID
	})
}

func (r *run) closeAndCheck(ctx context.Context) error {
	for _, h := range []*home.Home{r.from, r.to} {
		if err := r.close(ctx, h); err != nil {
			return err
		}
	}
	// An upload whose last step was left to maintenance has all its content, and its client may not come back. None expires here.
	if _, err := upload.New(r.from, r.openServed, 100*365*24*time.Hour, upload.NewShared()).Sweep(ctx); err != nil {
		return err
	}
	if err := r.close(ctx, r.from); err != nil { // which ends those uploads' jobs
		return err
	}
	if err := r.check(ctx, r.from, false); err != nil {
		return err
	}
	return r.checkWritable(ctx)
}

func (r *run) close(ctx context.Context, h *home.Home) error {
	err := h.CommitAtRest(ctx, marking(manifest.Moving))
	if errors.Is(err, drive.ErrBusy) {
		return obstacle(h.Key(drive.Root), err.Error()+", and see `bucketdav jobs`")
	}
	return err
}

// marking commits even if the head is so marked already, which keeps an earlier commit from arriving late.
func marking(closure manifest.Closure) func(*manifest.State) error {
	return func(state *manifest.State) error {
		state.Closed = closure
		state.Touch()
		return nil
	}
}

func (r *run) show(stage drive.MoveStage, done, total int) {
	r.showing.Lock()
	defer r.showing.Unlock()
	if r.plan.Progress != nil {
		r.plan.Progress(drive.MoveProgress{Stage: stage, Done: done, Total: total})
	}
}
