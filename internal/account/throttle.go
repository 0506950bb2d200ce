package account

import (
	"context"
	"crypto/sha256"
	"errors"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/secret"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

// ErrThrottled turns a password away unchecked, so it says nothing about it.
var ErrThrottled = errors.New("too many passwords are waiting to be checked; try again in a few seconds")

// How failed logins slow further ones.
const (
	freeFailures = 3
	firstDelay   = 100 * time.Millisecond
	longestDelay = time.Second
	// parallelTries gives an address at most 8 guesses a second, and all addresses together as many at one target.
	parallelTries = 8
	// parallelHashes bounds the memory and the processor time that logins take.
	parallelHashes = 2
)

// The shares. A try holds its place from its arrival until it has been checked.
const (
	placesPerSender = 32
	// placesPerAddress leaves room for the other senders behind a proxy that is not trusted.
	placesPerAddress = 2 * placesPerSender
	maxPlaces        = 4096
	// Suspects are the sites that have failed lately, or have several tries waiting. They share only a part of each pool.
	suspectPlaces = maxPlaces / 2
	// suspectPlacesPerTarget keeps a siege of one account or link from taking the places of those who mistype another's password.
	suspectPlacesPerTarget = suspectPlaces / 4
	suspectTries           = parallelTries - 2
	suspectHashes          = parallelHashes - 1
	// longestWait is within a function's time limit.
	longestWait = 20 * time.Second
)

// logins is the throttle. Each instance counts for itself.
type logins struct {
	salt                    string
	hashing, suspectHashing *semaphore.Weighted
	shortcuts               *shortcuts
	// choosing is held while a new password is hashed.
	choosing *budget.Queue

	mu       sync.Mutex
	failures failures
	places   int
	// queues has an entry only while a try waits in it.
	queues map[fingerprint]*queue
}

// fingerprint stands for texts that a client has chosen. It has a fixed size, and no client can aim at one.
type fingerprint [sha256.Size]byte

// queue is the tries of one sender, address or site, or at one target.
type queue struct {
	key    fingerprint
	places int
	// The tries from an address or at a target take turns. Only a target's suspects, and only an address's hashing, are limited further.
	turns, suspectTurns, hashing *semaphore.Weighted
}

// place is one try's.
type place struct {
	logins                        *logins
	sender, address, site, target *queue
	suspect                       bool
}

func newLogins() *logins {
	return &logins{
		salt: string(randomBytes(16)), hashing: semaphore.NewWeighted(parallelHashes), suspectHashing: semaphore.NewWeighted(suspectHashes),
		choosing: budget.NewQueue(1), shortcuts: newShortcuts(), queues: make(map[fingerprint]*queue),
	}
}

func (l *logins) fingerprint(parts ...string) fingerprint {
	text := append(make([]byte, 0, 512), l.salt...)
	for _, part := range parts {
		text = append(append(strconv.AppendInt(text, int64(len(part)), 10), ':'), part...)
	}
	return sha256.Sum256(text)
}

// try runs a check after the delay that its target and its client have earned, and counts a failure against both.
// It goes on if the client hangs up, so that nothing is gained by not waiting. So check must use the context that it is given.
func (l *logins) try(ctx context.Context, target, client string, check func(context.Context, *place) (bool, error)) error {
	p := l.takePlace(senderOf(ctx, client), l.fingerprint("target", target))
	if p == nil {
		return ErrThrottled
	}
	defer p.leave()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), longestWait)
	defer cancel()
	return p.holding(ctx, p.address.turns, p.target.suspectTurns, p.target.turns, func() error {
		if !sleep.For(ctx, p.delay()) {
			return ErrThrottled
		}
		ok, err := check(ctx, p)
		if ok || errors.Is(err, ErrThrottled) {
			return err
		}
		p.fail() // also if the store has failed, which a right password would not have asked
		if err == nil {
			err = ErrDenied
		}
		return err
	})
}

// takePlace returns nil for a try that is past a share.
func (l *logins) takePlace(from sender, target fingerprint) *place {
	sender, address, site := l.fingerprint("sender", from.address, from.claimed), l.fingerprint("address", from.address), l.fingerprint("site", from.site)
	l.mu.Lock()
	defer l.mu.Unlock()
	held := func(key fingerprint) int {
		if q := l.queues[key]; q != nil {
			return q.places
		}
		return 0
	}
	suspect := l.failures.of(site)+held(site) >= freeFailures
	if held(sender) >= placesPerSender || held(address) >= placesPerAddress || l.places >= maxPlaces ||
		suspect && (l.places >= suspectPlaces || held(target) >= suspectPlacesPerTarget) {
		return nil
	}
	l.places++
	return &place{logins: l, sender: l.join(sender), address: l.join(address), site: l.join(site), target: l.join(target), suspect: suspect}
}

func (l *logins) join(key fingerprint) *queue {
	q := l.queues[key]
	if q == nil {
		q = &queue{key: key, turns: semaphore.NewWeighted(parallelTries), suspectTurns: semaphore.NewWeighted(suspectTries), hashing: semaphore.NewWeighted(1)}
		l.queues[key] = q
	}
	q.places++
	return q
}

func (p *place) leave() {
	l := p.logins
	l.mu.Lock()
	defer l.mu.Unlock()
	l.places--
	for _, q := range []*queue{p.sender, p.address, p.site, p.target} {
		if q.places--; q.places == 0 {
			delete(l.queues, q.key)
		}
	}
}

// holding works with one unit of a pool. A try first waits within its address's share, and a suspect then
// within the suspects', so neither can stand in the pool's own queue in numbers.
func (p *place) holding(ctx context.Context, own, suspects, pool *semaphore.Weighted, work func() error) error {
	gates := []*semaphore.Weighted{own, pool}
	if p.suspect {
		gates = []*semaphore.Weighted{own, suspects, pool}
	}
	for _, gate := range gates {
		if gate.Acquire(ctx, 1) != nil {
			return ErrThrottled
		}
		defer gate.Release(1)
	}
	return work()
}

// delay is asked once a try has its turn, so that those which arrived together pay for each other's failures.
func (p *place) delay() time.Duration {
	l := p.logins
	l.mu.Lock()
	defer l.mu.Unlock()
	excess := max(l.failures.of(p.address.key), l.failures.of(p.target.key)) - freeFailures
	if excess < 0 {
		return 0
	}
	return min(firstDelay<<min(excess, 8), longestDelay)
}

func (p *place) fail() {
	l := p.logins
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, q := range []*queue{p.address, p.site, p.target} {
		l.failures.add(q.key)
	}
}

// verify hashes a password. It takes as long for a right one as for a wrong one.
func (p *place) verify(ctx context.Context, hash, password string) (ok bool, err error) {
	if len(password) > maxPassword {
		return false, nil
	}
	err = p.holding(ctx, p.address.hashing, p.logins.suspectHashing, p.logins.hashing, func() error {
		converted := secret.FromANSI(password)
		ok = verifyPassword(hash, converted)
		if converted != password {
			ok = verifyPassword(hash, password) || ok
		}
		return nil
	})
	return ok, err
}
