package home

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// Lock implements drive.Locker.
func (h *Home) Lock(ctx context.Context, lock drive.Lock, timeout time.Duration, conditions drive.Conditions) (_ drive.Lock, created bool, err error) {
	lock.Token, lock.Principal = newLockToken(), conditions.Principal
	grant := func(conditions drive.Conditions) error {
		// Like any change it waits for the writes under way, which were checked without the lock.
		return h.change(ctx, lock.Root, drive.Root, conditions, func(state *manifest.State, _ manifest.Token) error {
			if err := state.Check(lock.Root, conditions); err != nil {
				return err
			}
			lock.Expires = lockExpiry(state, timeout)
			if err := state.Lock(lock); err != nil {
				return err
			}
			_, err := existing(state, lock.Root)
			return err
		})
	}
	if err := grant(conditions); !errors.Is(err, drive.ErrNotFound) {
		return lock, false, err
	}
	conditions.IfNoneMatch = []string{drive.AnyETag}
	_, err = h.Put(ctx, lock.Root, strings.NewReader(""), drive.Write{Conditions: conditions})
	if err != nil && !errors.Is(err, drive.ErrPrecondition) {
		return lock, false, err
	}
	created = err == nil
	err = grant(drive.Conditions{Principal: conditions.Principal})
	return lock, created, err
}

// Refresh implements drive.Locker.
func (h *Home) Refresh(ctx context.Context, path drive.Path, timeout time.Duration, conditions drive.Conditions) (drive.Lock, error) {
	var lock drive.Lock
	err := h.journal.Commit(ctx, func(state *manifest.State) (err error) {
		lock, err = state.Refresh(path, conditions, lockExpiry(state, timeout))
		return err
	})
	return lock, err
}

// Unlock implements drive.Locker.
func (h *Home) Unlock(ctx context.Context, path drive.Path, token, principal string) error {
	return h.change(ctx, path, drive.Root, drive.Conditions{}, func(state *manifest.State, _ manifest.Token) error {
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
	return fmt.Sprintf("opaquelocktoken:%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}
