package account

import (
	"context"
	"crypto/sha256"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/sleep"
)

// How failed logins slow further ones. Nobody is refused for another's failures, only delayed.
const (
	freeFailures  = 3
	firstDelay    = 100 * time.Millisecond
	longestDelay  = time.Second
	forgiveAfter  = 10 * time.Minute
	parallelTries = 8 // so a suspect gets at most 8 guesses a second
	// parallelHashes bounds the memory and the processor time that logins take.
	parallelHashes = 2
)

type logins struct {
	salt     string
	verified *lru.Cache[[sha256.Size]byte, struct{}]
	hashing  *semaphore.Weighted

	mu       sync.Mutex
	suspects *lru.Cache[string, *suspect]
}

// suspect is a name, or a client's address, that logins have failed for.
type suspect struct {
	failures int
	last     time.Time
	tries    *semaphore.Weighted
}

func newLogins() *logins {
	verified, _ := lru.New[[sha256.Size]byte, struct{}](4096) // fails only for a size below 1
	suspects, _ := lru.New[string, *suspect](16384)
	return &logins{salt: string(randomBytes(16)), verified: verified, suspects: suspects, hashing: semaphore.NewWeighted(parallelHashes)}
}

// Login checks a password or an app password. Client is the address that it comes from.
// An error other than ErrDenied says nothing about the password.
func (d *Directory) Login(ctx context.Context, name, password, client string) (User, error) {
	known := new(roster)
	if d.single == nil || strings.HasPrefix(password, devicePrefix) {
		var err error
		if known, err = d.current(ctx, MaxAge); err != nil {
			return User{}, err
		}
	}
	if user, ok := d.deviceLogin(known, name, password); ok {
		return user, nil
	}
	// The client is part of the key, or a guesser could tell right from wrong without waiting.
	if a, exists := d.find(known, name); exists && d.logins.verified.Contains(d.logins.key(a, password, client)) {
		return a.User, nil
	}

	suspects := []string{"name " + string(digest(name)), "client " + client}
	if err := d.logins.delay(ctx, suspects); err != nil {
		return User{}, err
	}
	user, ok, err := d.slowLogin(ctx, name, password, client)
	if err == nil && !ok {
		d.logins.fail(suspects)
		err = ErrDenied
	}
	return user, err
}

func (d *Directory) slowLogin(ctx context.Context, name, password, client string) (_ User, ok bool, err error) {
	known := new(roster)
	if d.single == nil || strings.HasPrefix(password, devicePrefix) {
		if known, err = d.current(ctx, doubtAge); err != nil { // the account or its password may be new
			return User{}, false, err
		}
	}
	if user, ok := d.deviceLogin(known, name, password); ok {
		return user, true, nil
	}
	a, exists := d.find(known, name)
	key := d.logins.key(a, password, client)
	if d.single != nil {
		ok = sameSecret(password, a.Hash)
	} else if len(password) <= maxPassword {
		if err := d.logins.hashing.Acquire(ctx, 1); err != nil {
			return User{}, false, err
		}
		defer d.logins.hashing.Release(1)
		ok = d.logins.verified.Contains(key) || verifyPassword(a.Hash, password)
	}
	if !ok || !exists {
		return User{}, false, nil
	}
	d.logins.verified.Add(key, struct{}{})
	return a.User, true, nil
}

// key holds the stored hash, so a changed password voids what was verified.
func (l *logins) key(a account, password, client string) [sha256.Size]byte {
	return sha256.Sum256([]byte(strings.Join([]string{l.salt, a.Name, a.Hash, client, password}, "\x00")))
}

// delay waits before a login is checked, so that nothing is gained by not waiting for the answer.
func (l *logins) delay(ctx context.Context, keys []string) error {
	var worst suspect
	l.mu.Lock()
	for _, key := range keys {
		if s, found := l.suspects.Get(key); found && time.Since(s.last) < forgiveAfter && s.failures > worst.failures {
			worst = *s
		}
	}
	l.mu.Unlock()
	if worst.failures < freeFailures {
		return nil
	}
	if err := worst.tries.Acquire(ctx, 1); err != nil {
		return err
	}
	defer worst.tries.Release(1)
	sleep.For(ctx, min(firstDelay<<min(worst.failures-freeFailures, 8), longestDelay))
	return ctx.Err()
}

func (l *logins) fail(keys []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		s, found := l.suspects.Get(key)
		if !found || time.Since(s.last) >= forgiveAfter {
			s = &suspect{tries: semaphore.NewWeighted(parallelTries)}
			l.suspects.Add(key, s)
		}
		s.failures, s.last = s.failures+1, time.Now()
	}
}
