package home

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// showEndedFor is how long readers may go on seeing a lock whose holder has ended. A writer never meets it.
const showEndedFor = 10 * time.Second

// Ended is drive.Ended for this home.
func (h *Home) Ended(ctx context.Context, inquiry drive.Inquiry) ([]string, error) {
	inquiry.Home = string(h.keys)
	return drive.Ended(ctx, inquiry)
}

// ReleaseLocks removes the locks of the principals that have ended.
func (h *Home) ReleaseLocks(ctx context.Context) error {
	if drive.CensusOf(ctx) == nil {
		return nil
	}
	state, err := h.journal.Read(ctx)
	if err == nil {
		_, err = h.release(ctx, state.Locks)
	}
	return err
}

// release removes those of some locks whose holders have ended, and reports whether there were any.
func (h *Home) release(ctx context.Context, locks []drive.Lock) (bool, error) {
	var holders []string
	for _, lock := range locks {
		if lock.Principal != drive.PrincipalOf(ctx).Name {
			holders = append(holders, lock.Principal)
		}
	}
	ended, err := h.Ended(ctx, drive.Inquiry{Principals: holders})
	// By token, since an account that has been enabled again may take new locks meanwhile.
	dead := slices.DeleteFunc(slices.Clone(locks), func(lock drive.Lock) bool { return !slices.Contains(ended, lock.Principal) })
	if err != nil || len(dead) == 0 {
		return false, err
	}
	err = h.journal.Commit(ctx, func(state *manifest.State) error {
		for _, lock := range dead {
			_ = state.Unlock(lock.Root, lock.Token, lock.Principal) // another request may have been quicker
		}
		return nil
	})
	return err == nil, err
}

// expireLocks ends the locks on documents that have run out, and reports whether it has. A reader is answered even if it has not.
func (h *Home) expireLocks(ctx context.Context) bool {
	err := h.journal.Commit(ctx, (*manifest.State).ExpireLocks)
	h.logFailure(ctx, "end the locks that have run out", err)
	return err == nil
}

// byLocks reports whether a refusal may be owed to somebody's locks.
func byLocks(err error) bool {
	_, locked := errors.AsType[*drive.LockedError](err)
	return locked || errors.Is(err, drive.ErrLimit)
}

// releaseSeen is release for the locks last seen. A failure leaves them in force.
func (h *Home) releaseSeen(ctx context.Context) bool {
	released, err := h.release(ctx, h.journal.Locks())
	h.logFailure(ctx, "release the locks of ended accounts and links", err)
	return released
}

// tidyLocks follows a read of a path. Now and then, if that has shown another's lock, it releases the ended ones, and reports if there were any.
func (h *Home) tidyLocks(ctx context.Context, path drive.Path, withEntries bool) bool {
	reader := drive.PrincipalOf(ctx).Name
	if tidied := h.tidied.Load(); reader == "" || tidied != nil && tidied.AtMost() < showEndedFor {
		return false
	}
	shown := func(lock drive.Lock) bool {
		return lock.Principal != reader && lock.Expires.After(h.Now()) && (lock.Root.Contains(path) || withEntries && lock.Root.Parent() == path)
	}
	if !slices.ContainsFunc(h.journal.Locks(), shown) {
		return false
	}
	h.tidied.Store(new(h.clock.Start()))
	return h.releaseSeen(ctx)
}
