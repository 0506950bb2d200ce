package home

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// This file has the steps that package cross takes in each of two homes.

// Cargo is the source of a crossing at one moment.
type Cargo struct {
	drive.Info
	Tree  drive.Tree
	Usage manifest.Usage
}

// Load compares the source of a crossing with the bucket, and refuses what could not leave this home or would not fit the keys of another.
// Name is the crossing's, whose own lock is not in its way.
func (h *Home) Load(ctx context.Context, name string, c drive.Crossing, to *Home) (cargo Cargo, err error) {
	path, err := h.spell(ctx, c.From)
	if err == nil {
		err = h.compareIndexed(ctx, path)
	}
	if err != nil {
		return cargo, err
	}
	err = h.readTree(ctx, path, func(state *manifest.State) error {
		source, err := whole(state, path)
		if err = cmp.Or(err, h.checkBegun(state)); err != nil {
			return err
		}
		if state.Moving(path) { // its objects must lie at their keys
			return atRest(state, path)
		}
		var targets []manifest.Target
		if c.Move {
			targets = append(targets, manifest.Target{Path: path, Binds: true, Tree: true})
		}
		cargo = Cargo{Info: h.info(state, path, source), Tree: h.tree(ctx, state)}
		if err := state.Check(path, PastCrossingLock(cargo.Info, name, c.Conditions), targets...); err != nil {
			return err
		}
		if c.Shallow {
			source = source.Bare()
		}
		cargo.Usage = manifest.Usage{Bytes: source.Size, Entries: source.Count()}
		return to.checkKeys(state, path, source, c.To)
	})
	return cargo, err
}

// compareIndexed is compare, after indexing the folders that this needs.
func (h *Home) compareIndexed(ctx context.Context, path drive.Path) error {
	return h.retrying(ctx, func() error {
		_, err := h.compare(ctx, path)
		return err
	})
}

// CrossingLock returns the lock by which the crossing of some name keeps a folder as it is.
func CrossingLock(folder drive.Info, name string) (_ drive.Lock, locked bool) {
	i := slices.IndexFunc(folder.Locks, func(l drive.Lock) bool { return l.Kind == drive.WhileCrossing && l.OwnerXML == name })
	if i < 0 {
		return drive.Lock{}, false
	}
	return folder.Locks[i], true
}

// PastCrossingLock makes conditions submit the token of a folder's CrossingLock, without changing whether they hold.
func PastCrossingLock(folder drive.Info, name string, conditions drive.Conditions) drive.Conditions {
	if lock, locked := CrossingLock(folder, name); locked {
		conditions.If = drive.Submit(conditions.If, folder.Path, lock.Token)
	}
	return conditions
}

// CrossingLocks returns those of all crossings, as last seen.
func (h *Home) CrossingLocks() []drive.Lock {
	return slices.DeleteFunc(slices.Clone(h.journal.Locks()), func(l drive.Lock) bool { return l.Kind != drive.WhileCrossing })
}

// A crossing renews its lock while it runs, so one whose lock is older has lost its process.
const (
	renewCrossingEvery = 5 * time.Second
	deadCrossing       = 3 * renewCrossingEvery
)

// KeepCrossing renews a folder's CrossingLock, if it has one, until it is stopped.
func (h *Home) KeepCrossing(ctx context.Context, folder drive.Info, name string) (stop func()) {
	lock, locked := CrossingLock(folder, name)
	if !locked {
		return func() {}
	}
	ctx, stop = context.WithCancel(drive.Unbound(ctx))
	go func() {
		for pause := renewCrossingEvery - h.Now().Sub(lock.Since); sleep.For(ctx, pause); pause = renewCrossingEvery {
			_ = h.journal.Commit(ctx, func(state *manifest.State) error { return state.Renew(lock.Token) }) // or else a second run joins this one
		}
	}()
	return stop
}

// remindOfCrossings asks for maintenance if one of some locks is that of a dead crossing, which might otherwise stay until the next scan.
// Only a client's request asks, or maintenance would call for itself without end.
func (h *Home) remindOfCrossings(ctx context.Context, locks []drive.Lock) {
	dead := slices.ContainsFunc(locks, func(l drive.Lock) bool { return l.Kind == drive.WhileCrossing && h.Now().Sub(l.Since) > deadCrossing })
	if dead && drive.PrincipalOf(ctx).Name != "" {
		h.jobs.Remind(ctx)
	}
}

// Berth refuses a crossing that this home could not take. It returns the destination as the tree spells it, and what is there. That has no ID if nothing is.
func (h *Home) Berth(ctx context.Context, c drive.Crossing, cargo Cargo) (occupied drive.Info, err error) {
	path, err := h.spell(ctx, c.To)
	if err == nil {
		err = h.keys.CheckName(path, cargo.IsFolder)
	}
	if err == nil {
		err = h.compareIndexed(ctx, path)
	}
	if err != nil {
		return occupied, err
	}
	access := accessTo(ctx, drive.Conditions{}, path)
	err = h.read(ctx, jobs.TreeAt(path), func(state *manifest.State) error {
		if err := state.Free(access); err != nil { // or else what lands would fail the condition on the occupant
			return err
		}
		old, err := occupant(state, path)
		switch occupied = (drive.Info{Path: path}); {
		case err != nil:
			return err
		case old != nil && !c.Overwrite:
			return refuse(drive.ErrExists, path)
		case old.IsFolder() && !cargo.IsFolder: // the folder would have to go before the file is safely there
			return refuse(drive.ErrIsFolder, path)
		case old.Partial():
			return &partialError{path: path}
		case old != nil:
			occupied = h.info(state, path, old)
		}
		return cmp.Or(
			state.Check(path, c.Into, manifest.Target{Path: path, Binds: !old.IsFile(), Tree: true}),
			h.room(state, cargo.Usage.Bytes-old.Bytes()),
			h.roomForEntries(ctx, state, cargo.Usage.Entries-max(old.Count(), 0)),
		)
	})
	return occupied, err
}

// AwaitWrites waits until no write is under way at a path. One whose process has died may still land.
func (h *Home) AwaitWrites(ctx context.Context, path drive.Path) error {
	access := accessTo(ctx, drive.Conditions{}, path)
	return h.read(ctx, jobs.NameAt(path), func(state *manifest.State) error { return state.Free(access) })
}

// ImportFolder makes a folder at a path that Berth has returned. Its id is chosen beforehand, so that a record can name it. Use each id once.
func (h *Home) ImportFolder(ctx context.Context, path drive.Path, id manifest.Token, modTime time.Time, conditions drive.Conditions) error {
	folder := &manifest.Entry{ID: id, ETag: manifest.NewToken(), ModTime: h.orNow(modTime), Folder: new(manifest.Folder)}
	plan := func(state *manifest.State) (_, _ *manifest.Entry, err error) {
		old, err := occupant(state, path)
		if err == nil && old != nil {
			err = refuse(drive.ErrExists, path)
		}
		return nil, folder, cmp.Or(err, state.Check(path, conditions, manifest.Target{Path: path, Binds: true}), h.roomForEntries(ctx, state, 1))
	}
	_, err := h.publish(ctx, write{path: path, draft: h.objects.Empty(h.keys.Folder(path)), access: accessTo(ctx, conditions, path), plan: plan, folder: true})
	return err
}

// Import copies a file of another home inside the store, and gives it an ETag and an mtime. If path has that ETag already, it changes nothing.
func (h *Home) Import(ctx context.Context, from *Home, file drive.Info, path drive.Path, etag manifest.Token, conditions drive.Conditions) (drive.Result, error) {
	request := drive.Write{Size: file.Size, ModTime: file.ModTime, Sums: file.Sums, Conditions: conditions}
	admission, err := h.admit(ctx, path, request, false)
	if err != nil {
		return drive.Result{}, err
	}
	admission.Label.ETag, admission.Label.ModTime = etag, file.ModTime
	original := bucket.Source{Key: from.Key(file.Path), ETag: file.StoreETag}
	draft, err := h.objects.Replica(ctx, original, file.Foreign, h.Key(admission.Path), admission.Label)
	if err != nil {
		return drive.Result{}, object.Explain(path, err)
	}
	defer draft.Close(ctx)
	w := h.fileWrite(ctx, admission.Path, draft, request, nil)
	// Not every store honours the condition of a copy, so it must not be what decides against a Claim's holder.
	w.access.File, w.claimable = drive.Root, false
	plan := w.plan
	w.plan = func(state *manifest.State) (old, entry *manifest.Entry, err error) {
		if old, entry, err = plan(state); entry != nil {
			entry.Props, entry.Object.Foreign = file.Props, file.Foreign
		}
		return old, entry, err
	}
	return h.publish(ctx, w)
}
