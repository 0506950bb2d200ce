package account

import (
	"context"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A shortcut tells right from wrong at once, so each wrong password that meets one shuts it for a while.
const (
	missCost     = 10 * time.Second
	freeMissCost = (freeFailures - 1) * missCost
	maxMissCost  = freeMissCost + time.Minute
	// maxShortcuts is reached only by right passwords. One that is pushed out is checked once more.
	maxShortcuts = 16384
)

// guess is a password on its way to the hash of a target: an account's name, or a link.
type guess struct {
	target, hash, password, client string
}

// shortcut lets one sender repeat one password without a place in the throttle.
type shortcut struct {
	password, lastMiss fingerprint
	// paidAt is when its misses will have been forgotten.
	paidAt time.Time
}

// admits counts a wrong password on arrival, whatever then becomes of it. A device that repeats an old one learns nothing, and counts once.
func (s *shortcut) admits(password fingerprint) bool {
	now := time.Now()
	owed := max(s.paidAt.Sub(now), 0)
	if password != s.password && password != s.lastMiss {
		s.lastMiss, s.paidAt = password, now.Add(min(owed+missCost, maxMissCost))
	}
	return password == s.password && owed <= freeMissCost
}

// flight is a guess that is being checked. Its sender's other connections wait for its result.
type flight struct {
	shortcut
	done       chan struct{}
	credential Credential
	err        error
}

// shortcuts are kept by sender, target and hash. So a new password voids them, and a guess from elsewhere meets none.
type shortcuts struct {
	mu       sync.Mutex
	verified *simplelru.LRU[fingerprint, *shortcut]
	flights  map[fingerprint]*flight
}

func newShortcuts() *shortcuts {
	verified, _ := simplelru.NewLRU[fingerprint, *shortcut](maxShortcuts, nil) // fails only for a size below 1
	return &shortcuts{verified: verified, flights: make(map[fingerprint]*flight)}
}

func (l *logins) shortcutOf(ctx context.Context, g guess) (key, password fingerprint) {
	from := senderOf(ctx, g.client)
	return l.fingerprint(from.address, from.claimed, from.agent, g.target, g.hash), l.fingerprint(g.password)
}

// remember opens a shortcut for a guess that was right. One that is shut stays so.
func (l *logins) remember(ctx context.Context, g guess) {
	key, password := l.shortcutOf(ctx, g)
	s := l.shortcuts
	s.mu.Lock()
	defer s.mu.Unlock()
	if known, found := s.verified.Get(key); found {
		known.password = password
	} else {
		s.verified.Add(key, &shortcut{password: password})
	}
}

// find reports a password that has been verified. Otherwise it may return a flight: one to wait for, or a new one to lead.
func (s *shortcuts) find(key, password fingerprint) (verified bool, f *flight, leads bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known, found := s.verified.Get(key); found {
		return known.admits(password), nil, false // a flight would be a second shortcut, with misses of its own
	}
	if f = s.flights[key]; f == nil {
		s.flights[key] = &flight{shortcut: shortcut{password: password}, done: make(chan struct{})}
		return false, s.flights[key], true
	}
	if !f.admits(password) {
		f = nil
	}
	return false, f, false
}

func (s *shortcuts) land(key fingerprint, f *flight) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.flights, key)
	close(f.done)
}

// tryPassword is try for a secret that clients repeat with every request. It returns
// known if the password has been remembered, and otherwise the credential that check finds.
func (l *logins) tryPassword(ctx context.Context, g guess, known Credential, check func(context.Context, *place) (Credential, bool, error)) (Credential, error) {
	key, password := l.shortcutOf(ctx, g)
	verified, f, leads := l.shortcuts.find(key, password)
	switch {
	case verified:
		return known, nil
	case f == nil:
		f = new(flight)
	case leads:
		defer l.shortcuts.land(key, f)
	default:
		select {
		case <-f.done:
			return f.credential, f.err
		case <-ctx.Done():
			return Credential{}, ctx.Err()
		}
	}
	var found Credential
	f.err = ErrThrottled // for those who wait, should check panic
	f.err = l.try(ctx, g.target, g.client, func(ctx context.Context, p *place) (ok bool, err error) {
		found, ok, err = check(ctx, p)
		return ok, err
	})
	if f.err == nil {
		f.credential = found
	}
	return f.credential, f.err
}
