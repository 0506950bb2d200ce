package account

import (
	"context"
	"crypto/sha256"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/secret"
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

// suspect is a name, a hash or a client's address, that logins have failed for.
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

// key names a password that has been verified. It holds the stored hash, so a changed password voids
// it. It holds the client's address, or a guesser could tell right from wrong without waiting.
func (l *logins) key(name, hash, password, client string) [sha256.Size]byte {
	return sha256.Sum256([]byte(strings.Join([]string{l.salt, name, hash, client, password}, "\x00")))
}

// verify hashes a password, and remembers a right one under its key.
func (l *logins) verify(ctx context.Context, key [sha256.Size]byte, hash, password string) (bool, error) {
	if len(password) > maxPassword {
		return false, nil
	}
	if err := l.hashing.Acquire(ctx, 1); err != nil {
		return false, err
	}
	defer l.hashing.Release(1)
	converted := secret.FromANSI(password)
	ok := l.verified.Contains(key) || verifyPassword(hash, converted) || converted != password && verifyPassword(hash, password)
	if ok {
		l.verified.Add(key, struct{}{})
	}
	return ok, nil
}

// try runs a check after the delay that its target and its client have earned, and counts a failure against both.
func (l *logins) try(ctx context.Context, target, client string, check func() (bool, error)) error {
	suspects := []string{target, "client " + client}
	if err := l.delay(ctx, suspects); err != nil {
		return err
	}
	if ok, err := check(); ok || err != nil {
		return err
	}
	l.fail(suspects)
	return ErrDenied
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
