// Package reconcile brings the manifest into line with what the bucket holds: for one
// name, one folder, or a tree.
//
// Invariants:
//   - It never writes to the files' bucket.
//   - The bucket is asked after a state was read, and an answer is committed only if no
//     write has touched that name since. So it is safe beside any other work.
//   - An entry goes only after the store has said that its very key is missing.
//   - A folder counts as indexed only when none of its objects was passed over.
//   - An object that the store will not describe is entered as the listing shows it.
package reconcile

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/fanout"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
	"github.com/bucketdav/bucketdav/s3fs/internal/pathlock"
)

// Journal is what this package needs of a home's journal.
type Journal interface {
	Read(ctx context.Context) (*manifest.State, error)
	LastSeen(ctx context.Context) (*manifest.State, error)
	Commit(ctx context.Context, change journal.Change) error
}

// Config describes one home.
type Config struct {
	Journal Journal
	Keys    keys.Home
	Objects *object.Store
	// State is the bucket in which a scan saves its place.
	State *bucket.Bucket
	Clock *lease.Clock
	Limit fanout.Limit
	// CheckInterval is the least time between two checks of a folder that is opened.
	CheckInterval time.Duration
	Log           *slog.Logger
}

// Reconciler is safe for concurrent use.
type Reconciler struct {
	Config
	checked  *lru.Cache[manifest.Token, localtime.Stopwatch] // since each folder, by id, was listed
	visible  *lru.Cache[drive.Path, localtime.Stopwatch]     // since the store was seen not to hide each folder
	checking *pathlock.Locks
}

// New makes no request.
func New(config Config) *Reconciler {
	checked, _ := lru.New[manifest.Token, localtime.Stopwatch](1 << 16) // fails only for a size below 1
	visible, _ := lru.New[drive.Path, localtime.Stopwatch](1 << 10)
	return &Reconciler{Config: config, checked: checked, visible: visible, checking: pathlock.New(func(a, b drive.Path) bool { return a == b })}
}

// Fresh reports whether this instance has compared a folder with the bucket within the check interval.
func (r *Reconciler) Fresh(folder *manifest.Entry) bool {
	since, _ := r.checked.Get(folder.ID)
	return since.AtMost() < r.CheckInterval
}

// Check reconciles a folder that is being opened, unless it is Fresh. It reports whether the state may be out of date now.
func (r *Reconciler) Check(ctx context.Context, state *manifest.State, path drive.Path, folder *manifest.Entry) (bool, error) {
	if r.Fresh(folder) {
		return false, nil
	}
	unlock, err := r.checking.Lock(ctx, path)
	if err != nil {
		return false, err
	}
	defer unlock()
	if r.Fresh(folder) { // another request has just checked it
		return true, nil
	}
	result, err := r.folder(ctx, state, path, folder, nil)
	if errors.Is(err, drive.ErrFull) {
		// The manifest is as true as it was before the check, and people must be able to read a full bucket.
		r.Log.WarnContext(ctx, "could not record outside changes", "cause", err)
		return true, nil
	}
	return result.differed, err
}

// Confirm starts listing a folder as the cached head has it, so that this overlaps the read of the current head. If
// the bucket agrees, the folder is Fresh; any difference or error is left to Check. The function that it returns
// must be called. It takes the folder's current entry or nil, and waits for the listing unless that is of no use.
func (r *Reconciler) Confirm(ctx context.Context, state *manifest.State, path drive.Path) (wait func(current *manifest.Entry)) {
	folder, _ := state.Find(path)
	if !folder.IsFolder() || folder.Folder.Unindexed || r.Fresh(folder) {
		return func(*manifest.Entry) {}
	}
	ctx, cancel := context.WithCancel(ctx)
	var listing sync.WaitGroup
	listing.Go(func() {
		started := r.Clock.Start()
		names, marker, err := r.list(ctx, state, path, folder, nil)
		if err == nil && markerAgrees(path, folder, marker) && !slices.ContainsFunc(names, func(c *comparison) bool { return !c.agrees() }) {
			r.checked.Add(folder.ID, started)
		}
	})
	return func(current *manifest.Entry) {
		defer cancel()
		if current == nil || current.ETag != folder.ETag {
			cancel()
		}
		listing.Wait()
	}
}

// Index lists a folder for the first time, unless that has been done meanwhile. It reports whether that has found subfolders.
func (r *Reconciler) Index(ctx context.Context, path drive.Path) (subfolders bool, err error) {
	unlock, err := r.checking.Lock(ctx, path)
	if err != nil {
		return false, err
	}
	defer unlock()
	state, err := r.Journal.LastSeen(ctx)
	if err != nil {
		return false, err
	}
	folder, err := state.Known(path)
	if err != nil || !folder.IsFolder() || !folder.Folder.Unindexed {
		return false, err
	}
	result, err := r.folder(ctx, state, path, folder, nil)
	return len(result.folders) > 0, err
}

// Folder reconciles the folder at path, if a state has one, and reports whether it differed, and whether no object was passed over.
// It fails with drive.ErrUnlistable if the store refuses or hides the listing.
func (r *Reconciler) Folder(ctx context.Context, state *manifest.State, path drive.Path) (differed, complete bool, err error) {
	folder, err := state.Known(path)
	if err != nil || !folder.IsFolder() {
		return false, err == nil, err
	}
	result, err := r.folder(ctx, state, path, folder, nil)
	if err == nil && result.hidden {
		err = errHidden(path)
	}
	return result.differed, result.complete, err
}

// Forget has a folder whose pages are damaged rebuilt from the bucket.
func (r *Reconciler) Forget(ctx context.Context, damage *manifest.DamagedError) error {
	r.Log.WarnContext(ctx, "rebuilding a folder's manifest from the bucket", "cause", damage)
	return r.Journal.Commit(ctx, func(state *manifest.State) error { return state.Forget(damage) })
}
