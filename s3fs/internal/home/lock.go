package home

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Lock implements drive.Locker. At a free name, the commit that grants the lock also records the Put of the empty file.
func (h *Home) Lock(ctx context.Context, lock drive.Lock, timeout time.Duration, conditions drive.Conditions) (_ drive.Lock, created bool, err error) {
	if lock.Root, err = h.spell(ctx, lock.Root); err != nil {
		return lock, false, err
	}
	lock.Token, lock.Principal, lock.LinkOwner = newLockToken(), conditions.Principal, drive.HolderOf(ctx).Owner
	path, granted := lock.Root, false
	empty := &manifest.Entry{ID: manifest.NewID(), ETag: manifest.NewToken(), ModTime: h.orNow(time.Time{}), Sums: checksum.Compute(nil)}
	plan := func(state *manifest.State) (old, entry *manifest.Entry, err error) {
		_ = state.Unlock(path, lock.Token, lock.Principal) // an earlier try may have left it
		if err := state.Check(path, conditions); err != nil {
			return nil, nil, err
		}
		unlocked := *state
		if lock.Expires = lockExpiry(state, timeout); lock.Kind != "" {
			lock.Since, lock.Expires = state.Now.Truncate(time.Second), state.Now.Add(manifest.MaxDocumentTimeout)
		}
		if err := state.Lock(lock); err != nil {
			return nil, nil, err
		}
		if old, err = state.Find(path); err != nil || old != nil {
			return old, nil, err
		}
		if err = h.keys.CheckName(path, false); err == nil {
			_, err = h.checkPut(ctx, &unlocked, path, 0, conditions)
		}
		granted = granted || err == nil
		return nil, empty, err
	}
	// Like any change it waits for the writes under way, which were checked without the lock.
	access := accessTo(ctx, conditions, path)
	access.Shallow = true
	result, err := h.publish(ctx, write{path: path, draft: h.objects.Empty(h.Key(path)), access: access, plan: plan})
	if err != nil && granted {
		ctx, cancel := lease.Detach(ctx)
		defer cancel()
		h.logFailure(ctx, "take back a lock", h.journal.Commit(ctx, func(state *manifest.State) error {
			_ = state.Unlock(path, lock.Token, lock.Principal) // it may never have been stored
			return nil
		}))
	}
	return h.localLock(lock), result.Created, err
}

// Refresh implements drive.Locker.
func (h *Home) Refresh(ctx context.Context, asked drive.Path, timeout time.Duration, conditions drive.Conditions) (lock drive.Lock, err error) {
	err = h.decide(ctx, func(state *manifest.State) error {
		path, err := state.Spell(asked)
		if err == nil {
			lock, err = state.Refresh(path, conditions, lockExpiry(state, timeout))
		}
		return err
	})
	return h.localLock(lock), err
}

// Unlock implements drive.Locker.
func (h *Home) Unlock(ctx context.Context, asked drive.Path, token, principal string) error {
	return h.decide(ctx, func(state *manifest.State) error {
		path, err := state.Spell(asked)
		if err != nil {
			return err
		}
		return state.Unlock(path, token, principal)
	})
}

func lockExpiry(state *manifest.State, timeout time.Duration) time.Time {
	if timeout <= 0 {
		timeout = manifest.MaxLockTimeout
	}
	return state.Now.Add(min(timeout, manifest.MaxLockTimeout))
}

// newLockToken returns a version 4 UUID under RFC 4918's scheme.
func newLockToken() string {
	var id [16]byte
	_, _ = rand.Read(id[:]) // never fails
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80
	return drive.LockScheme + fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}
