package manifest

import (
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on locks, which live in the head.
const (
	// MaxLocks is for each account, and again for its links together.
	MaxLocks       = 512
	MaxLockOwner   = 2048
	MaxLockTimeout = time.Hour
	// MaxDocumentTimeout outlasts a day's work, since Nextcloud's desktop does not renew its locks.
	MaxDocumentTimeout = 12 * time.Hour
)

func covers(lock drive.Lock, path drive.Path) bool {
	return lock.Root == path || lock.Deep && lock.Root.Contains(path)
}

// LocksOn returns the locks that cover path.
func (s *State) LocksOn(path drive.Path) []drive.Lock {
	var found []drive.Lock
	for _, lock := range s.Locks {
		if covers(lock, path) {
			found = append(found, lock)
		}
	}
	return found
}

// Lock adds a lock, unless it conflicts with another.
func (s *State) Lock(lock drive.Lock) error {
	if lock.OnDocument() {
		s.Locks = without(s.Locks, func(l drive.Lock) bool { return l.OnDocument() && l.Root == lock.Root && l.Principal == lock.Principal })
	}
	for _, other := range s.Locks {
		if (covers(other, lock.Root) || covers(lock, other.Root)) && (!lock.Shared || !other.Shared) {
			return &drive.LockedError{Root: other.Root, Conflict: true, Kind: other.Kind}
		}
	}
	if len(lock.OwnerXML) > MaxLockOwner {
		return fmt.Errorf("%w: a lock's owner may have %d bytes", drive.ErrTooLarge, MaxLockOwner)
	}
	tally := budget.Tally{Of: lock.Holder()}
	for _, other := range s.Locks {
		tally.Add(other.Holder(), 1)
	}
	if allowance := (budget.Limit{Account: MaxLocks, Links: MaxLocks}).Allowance(tally); tally.Own >= allowance {
		return fmt.Errorf("%w: this account or link may have %d locks; unlock some or let them expire", drive.ErrLimit, allowance)
	}
	s.Locks, s.changed = append(slices.Clip(s.Locks), lock), true
	return s.announce(lock)
}

// announce changes the ETags above a document that is locked or unlocked, or sync clients would not look at it.
func (s *State) announce(lock drive.Lock) error {
	if !lock.OnDocument() {
		return nil
	}
	entry, err := s.Known(lock.Root)
	if entry == nil {
		return err
	}
	return s.writeOne(lock.Root, entry, NewToken(), time.Time{})
}

func (s *State) overdue(lock drive.Lock) bool { return !lock.Expires.After(s.Now) }

// HasExpiredLocks reports whether ExpireLocks has anything to do.
func (s *State) HasExpiredLocks() bool { return slices.ContainsFunc(s.Locks, s.overdue) }

// ExpireLocks removes the locks on documents that have run out.
func (s *State) ExpireLocks() error {
	for _, lock := range s.Locks {
		if !s.overdue(lock) {
			continue
		}
		if err := s.Unlock(lock.Root, lock.Token, lock.Principal); err != nil {
			return err
		}
	}
	return nil
}

// Refresh gives a new expiry to the lock on path that the conditions submit.
func (s *State) Refresh(path drive.Path, conditions drive.Conditions, expires time.Time) (drive.Lock, error) {
	i := slices.IndexFunc(s.Locks, func(l drive.Lock) bool { return covers(l, path) && submits(conditions, l) })
	if i < 0 {
		return drive.Lock{}, fmt.Errorf("%w: the If header names no lock of yours on %q", drive.ErrPrecondition, "/"+path)
	}
	s.Locks, s.changed = slices.Clone(s.Locks), true
	s.Locks[i].Expires = expires
	return s.Locks[i], nil
}

// Renew makes a crossing's lock begin now.
func (s *State) Renew(token string) error {
	i := slices.IndexFunc(s.Locks, func(l drive.Lock) bool { return l.Token == token })
	if i < 0 {
		return drive.ErrNoLock
	}
	s.Locks, s.changed = slices.Clone(s.Locks), true
	s.Locks[i].Since, s.Locks[i].Expires = s.Now, s.Now.Add(MaxDocumentTimeout)
	return nil
}

// Unlock removes the lock on path that has the token.
func (s *State) Unlock(path drive.Path, token, principal string) error {
	i := slices.IndexFunc(s.Locks, func(l drive.Lock) bool { return l.Token == token && covers(l, path) })
	switch {
	case i < 0:
		return fmt.Errorf("%w on %q", drive.ErrNoLock, "/"+path)
	case s.Locks[i].Principal != principal:
		return fmt.Errorf("%w: the lock is another account's", drive.ErrForbidden)
	}
	ended := s.Locks[i]
	s.Locks, s.changed = slices.Delete(slices.Clone(s.Locks), i, i+1), true
	return s.announce(ended)
}

// UnlockTree removes the locks beneath path, and with self those on it too.
func (s *State) UnlockTree(path drive.Path, self bool) {
	s.Locks = without(s.Locks, func(l drive.Lock) bool { return path.Contains(l.Root) && (self || l.Root != path) })
}

func submits(conditions drive.Conditions, lock drive.Lock) bool {
	names := func(list drive.IfList) bool {
		return slices.ContainsFunc(list.Terms, func(term drive.IfTerm) bool { return term.Token == lock.Token })
	}
	return lock.Principal == conditions.Principal && (lock.OnDocument() || slices.ContainsFunc(conditions.If, names))
}

// Target is something that a change writes, as locks see it.
type Target struct {
	Path drive.Path
	// Binds is set if the name appears or goes, which changes its folder too.
	Binds bool
	// Tree is set if all beneath the path goes as well.
	Tree bool
}

// guards returns the resource for which a lock stands in the target's way.
func (t Target) guards(lock drive.Lock) (drive.Path, bool) {
	if covers(lock, t.Path) {
		return t.Path, true
	}
	return lock.Root, t.Binds && lock.Root == t.Path.Parent() || t.Tree && t.Path.Contains(lock.Root)
}

// checkLocks needs, for each locked resource, the token of one of its locks.
func (s *State) checkLocks(conditions drive.Conditions, targets []Target) error {
	for _, target := range targets {
		for _, lock := range s.Locks {
			resource, guarded := target.guards(lock)
			if guarded && !slices.ContainsFunc(s.LocksOn(resource), func(l drive.Lock) bool { return submits(conditions, l) }) {
				return &drive.LockedError{Root: lock.Root, Kind: lock.Kind}
			}
		}
	}
	return nil
}
