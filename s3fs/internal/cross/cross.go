// Package cross moves and copies from one home to another. No commit spans two heads, so it
// copies file by file, and deletes the source last, on the condition that it is as it was copied.
//
// The crossing of a folder or of a large file has a record on the source's shelf, from which
// maintenance or a repeat of the request goes on. Several of those may work on it at once.
//
// Invariants:
//   - The source is deleted only by a run that has just seen a copy of each of its files.
//   - No copy is ever taken back. Another move may rely on it, and a desktop that has synced it would delete its own.
//   - The record decides whether the source goes or stays, by a conditional write.
//   - A request is refused only if no run can still delete its source.
//   - A lock is taken after its record is stored, so maintenance may end one that has none.
//   - Maintenance copies only the source as it was when the request came, and only while the user has both shares.
package cross

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

const (
	// beginningTime is how long maintenance leaves a crossing to its request before that has made the new folder.
	beginningTime = time.Minute
	// giveUpAfter is the age from which maintenance ends a crossing at its first failure.
	giveUpAfter = 24 * time.Hour
	// trustFor is how long maintenance goes by one answer of the census.
	trustFor = 5 * time.Second
)

var errChanged = fmt.Errorf("%w: the source has been changed while it was being copied; try again", drive.ErrPrecondition)

// Engine implements drive.Crosser for one home.
type Engine struct {
	From  *home.Home
	Shelf drive.Shelf
	// Open returns another home.
	Open func(prefix string, quota int64) *home.Home
	Log  *slog.Logger
}

// run is one process's work on a crossing.
type run struct {
	Engine
	*plan
	to    *home.Home
	cargo home.Cargo
	// until is when to start no more files, and largest the size of the largest that there is time for.
	until         time.Time
	largest       int64
	byMaintenance bool
}

func (e Engine) newRun(ctx context.Context, p *plan) *run {
	return &run{Engine: e, plan: p, to: e.Open(p.Crossing.Home, p.Crossing.Quota), until: lease.SoftDeadline(ctx, giveUpAfter), largest: object.MaxSize}
}

// leaving and arriving return the contexts for the two homes.
func (r *run) leaving(ctx context.Context) context.Context {
	return drive.WithAnchor(ctx, r.Crossing.Conditions.Found)
}

func (r *run) arriving(ctx context.Context) context.Context {
	return drive.WithAnchor(ctx, r.Crossing.Into.Found)
}

func atDestination(err error) error {
	if err == nil || errors.Is(err, drive.ErrDeferred) {
		return err
	}
	return fmt.Errorf("%w: %w", drive.ErrAtDestination, err)
}

// Cross implements drive.Crosser.
func (e Engine) Cross(ctx context.Context, c drive.Crossing) (_ drive.Result, err error) {
	ctx, cancel := lease.Detach(ctx) // a client that tires of waiting finds it done
	defer cancel()
	r := e.newRun(ctx, &plan{Crossing: c})
	if _, hurried := ctx.Deadline(); hurried {
		r.largest = object.QuickCopy
	}
	if r.cargo, err = e.From.Load(r.leaving(ctx), recordName(c), c, r.to); err != nil {
		return drive.Result{}, err
	}
	if r.cargo.IsFolder || r.to.Objects().ReplicatesInParts(r.cargo.Size) {
		r.name = recordName(c)
	}
	joined, err := r.join(ctx)
	if err == nil && !joined {
		return r.begin(ctx)
	}
	if err != nil {
		return drive.Result{}, err
	}
	return r.work(ctx)
}

// join takes up the crossing that a request repeats, if that can go on. Otherwise it ends any that is on record.
func (r *run) join(ctx context.Context) (joined bool, _ error) {
	earlier, err := loadPlan(ctx, r.Shelf, r.name)
	if earlier == nil {
		return false, err
	}
	asked, fresh := r.Crossing, r.plan
	r.plan = earlier
	r.Crossing.Conditions, r.Crossing.Into, r.Crossing.Quota = asked.Conditions.OnlyTokens(), asked.Into.OnlyTokens(), asked.Quota
	if joined, err = r.canGoOn(ctx); joined || err != nil {
		return joined, err
	}
	err = r.giveUp(ctx)
	r.plan = fresh
	if err == nil { // without the lock
		r.cargo, err = r.From.Load(r.leaving(ctx), r.name, asked, r.to)
	}
	return false, err
}

// canGoOn reports whether the source is still the planned one, and the folder that was made for it is still there.
func (r *run) canGoOn(ctx context.Context) (bool, error) {
	if r.Phase == givenUp || r.Source != versionOf(r.cargo.Info) {
		return false, nil
	}
	if !r.cargo.IsFolder {
		return true, nil
	}
	ctx = r.arriving(ctx)
	made, err := r.to.Stat(ctx, r.Crossing.To)
	if errors.Is(err, drive.ErrNotFound) {
		if err = r.to.AwaitWrites(ctx, r.Crossing.To); err == nil {
			made, err = r.to.Stat(ctx, r.Crossing.To)
		}
	}
	if errors.Is(err, drive.ErrNotFound) {
		return false, nil
	}
	return err == nil && made.ID == r.made().ID, atDestination(err)
}

// begin refuses what it can, records the crossing, clears the way, and works.
func (r *run) begin(ctx context.Context) (drive.Result, error) {
	c := &r.Crossing
	occupant, err := r.to.Berth(r.arriving(ctx), *c, r.cargo)
	if err != nil {
		return drive.Result{}, atDestination(err)
	}
	c.To, c.Conditions, c.Into = occupant.Path, c.Conditions.OnlyTokens(), c.Into.OnlyTokens()
	r.Source, r.Folder, r.Since, r.Created = versionOf(r.cargo.Info), r.cargo.IsFolder, r.From.Now(), occupant.ID == ""
	// Clients need not fetch a file again that keeps its ETag. But a file that is replaced must get another,
	// even from its own copy: a move the other way may be about to delete it.
	if r.Token = manifest.NewID(); !r.Folder && r.Created && c.ModTime.IsZero() {
		r.Token = etagOf(r.cargo.Info)
	}
	if !r.Folder {
		r.Replaces = occupant.ETag
	}
	switch err := r.save(ctx, r.Shelf); {
	case err != nil && !r.Folder && !errors.Is(err, errOvertaken): // the record may be there, and maintenance needs nothing else to go on
		r.From.Postpone(ctx)
		return drive.Result{}, fmt.Errorf("%w: %v", errUnclear, err) //nolint:errorlint // its kind could claim that nothing will change
	case err != nil:
		return drive.Result{}, err
	case r.Folder:
		if err := r.clearWay(ctx, occupant); err != nil {
			return r.abandon(ctx, err)
		}
	}
	return r.work(ctx)
}

// clearWay locks the source, removes what a folder replaces, and makes the new one.
func (r *run) clearWay(ctx context.Context, occupant drive.Info) error {
	c, replaces := r.Crossing, occupant.ID != ""
	if c.Move || replaces {
		err := r.lock(ctx)
		// A move can do without, if the mover's own locks are in the way. But nothing goes unless the source is sure to stay.
		if _, locked := errors.AsType[*drive.LockedError](err); err != nil && (replaces || !locked) {
			return err
		}
	}
	defer r.From.KeepCrossing(ctx, r.cargo.Info, r.name)()
	if replaces {
		seen := c.Into
		seen.IfMatch = []string{occupant.ETag}
		if err := r.to.Remove(r.arriving(ctx), c.To, seen); err != nil {
			return atDestination(err)
		}
	}
	return atDestination(r.to.ImportFolder(r.arriving(ctx), c.To, r.Token, r.modTime(r.cargo.Info), c.Into))
}

// lock keeps others from changing the source, and a client that takes the move for failed from deleting it.
func (r *run) lock(ctx context.Context) error {
	unchanged := r.Crossing.Conditions
	unchanged.IfMatch = []string{r.Source.ETag}
	lock := drive.Lock{Root: r.cargo.Path, Deep: true, Kind: drive.WhileCrossing, OwnerXML: r.name}
	lock, _, err := r.From.Lock(r.leaving(ctx), lock, 0, unchanged)
	if errors.Is(err, drive.ErrPrecondition) && !errors.Is(err, drive.ErrDisplaced) {
		return errChanged
	}
	if err == nil {
		r.cargo.Locks = append(slices.Clip(r.cargo.Locks), lock)
	}
	return err
}

// work copies what is missing, and ends the crossing or leaves it to maintenance.
func (r *run) work(ctx context.Context) (drive.Result, error) {
	stop := r.From.KeepCrossing(ctx, r.cargo.Info, r.name)
	copied, err := r.copyAll(ctx)
	stop()
	if err == nil {
		return r.finish(ctx, copied)
	}
	if r.name == "" {
		return drive.Result{}, err
	}
	if isLasting(err) {
		return r.abandon(ctx, err)
	}
	return drive.Result{}, r.postpone(ctx, err)
}

func (r *run) postpone(ctx context.Context, cause error) error {
	if !errors.Is(cause, drive.ErrDeferred) {
		r.Log.WarnContext(ctx, "a move or a copy to another home has met a fault; left for later", "cause", cause)
		if r.byMaintenance {
			return cause // whoever has called tries again, after a pause
		}
	}
	r.From.Postpone(ctx)
	return drive.ErrDeferred
}

// isLasting reports a refusal that a later run would meet too.
func isLasting(err error) bool {
	_, locked := errors.AsType[*drive.LockedError](err)
	return locked || lastingKind(err) != nil
}

func lastingKind(err error) error {
	for _, kind := range []error{
		drive.ErrEnded, drive.ErrQuota, drive.ErrLimit, drive.ErrPrecondition, drive.ErrNotFound, drive.ErrNoParent, drive.ErrExists, drive.ErrIsFolder,
		drive.ErrInvalid, drive.ErrForbidden, drive.ErrTooLarge, drive.ErrFull, drive.ErrArchived, drive.ErrRefused, drive.ErrUnlistable,
	} {
		if errors.Is(err, kind) {
			return kind
		}
	}
	return nil
}

// Continue works on the crossings that are on record, and ends the locks of any others.
func (e Engine) Continue(ctx context.Context) error {
	ctx = drive.Unbound(ctx)
	records, err := e.Shelf.List(ctx, recordFolder)
	for _, stored := range records {
		p, failure := loadPlan(ctx, e.Shelf, stored.Name)
		if p != nil {
			failure = e.newRun(ctx, p).resume(ctx)
		}
		err = errors.Join(err, failure)
	}
	for _, lock := range e.From.CrossingLocks() {
		_, _, failure := e.Shelf.Get(ctx, lock.OwnerXML)
		if errors.Is(failure, drive.ErrNotFound) {
			failure = e.unlock(ctx, lock)
		}
		err = errors.Join(err, failure)
	}
	return err
}

func (r *run) resume(ctx context.Context) (err error) {
	r.byMaintenance = true
	defer func() {
		if err != nil && ctx.Err() == nil && r.From.Now().Sub(r.Since) > giveUpAfter {
			r.Log.WarnContext(ctx, "giving up a move or a copy to another home, which is a day old and has failed", "from", r.Crossing.From, "cause", err)
			err = r.release(ctx)
		}
	}()
	ctx, goOn := drive.WithPrincipal(ctx, drive.Principal{Check: r.accessCheck()}), false
	if r.cargo, err = r.From.Load(r.leaving(ctx), r.name, r.Crossing, r.to); err == nil {
		goOn, err = r.canGoOn(ctx)
		if err == nil && !goOn && r.Folder && r.Phase == copying && r.From.Now().Sub(r.Since) < beginningTime {
			return nil // its request may still be clearing the way
		}
	}
	switch {
	case err != nil && !isLasting(err):
		return err
	case !goOn:
		err = r.giveUp(ctx)
	default:
		_, err = r.work(ctx)
	}
	if _, partial := errors.AsType[*drive.PartialError](err); partial || isLasting(err) || errors.Is(err, errOvertaken) || errors.Is(err, errUnclear) {
		r.Log.WarnContext(ctx, "a move or a copy to another home has not been finished", "from", r.Crossing.From, "cause", err)
	} else if !errors.Is(err, drive.ErrDeferred) {
		return err
	}
	return nil
}

// accessCheck returns the check by which maintenance stops once the user may no longer do what they have asked for.
func (r *run) accessCheck() func(context.Context) error {
	var mu sync.Mutex
	var trusted time.Time
	source := drive.Inquiry{Principals: []string{r.Crossing.Conditions.Principal}, InCommit: true, Reading: !r.Crossing.Move}
	target := drive.Inquiry{Principals: []string{r.Crossing.Into.Principal}, InCommit: true}
	return func(ctx context.Context) error {
		mu.Lock()
		defer mu.Unlock()
		if time.Now().Before(trusted) {
			return nil
		}
		asked := time.Now()
		there, thereErr := r.to.Ended(ctx, target)
		here, hereErr := r.From.Ended(ctx, source)
		if len(here)+len(there) > 0 {
			return drive.ErrEnded
		}
		if err := errors.Join(hereErr, thereErr); err != nil {
			return err
		}
		trusted = asked.Add(trustFor)
		return nil
	}
}
