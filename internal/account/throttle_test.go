package account

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/argon2"
)

// guessers send passwords at once, and count the answers.
type guessers struct {
	sync.WaitGroup
	sent, admitted, denied, turnedAway atomic.Int64
}

// send returns once each of count tries has been answered or is waiting. Every try gets a number of its own.
func (g *guessers) send(count int, try func(n int64) error) {
	for range count {
		g.Go(func() {
			switch err := try(g.sent.Add(1)); {
			case err == nil:
				g.admitted.Add(1)
			case errors.Is(err, ErrDenied):
				g.denied.Add(1)
			case errors.Is(err, ErrThrottled):
				g.turnedAway.Add(1)
			}
		})
	}
	synctest.Wait()
}

// door is a password that is "right": a login's or a link's.
type door func(ctx context.Context, password, client string) error

func (d door) guess(ctx context.Context, client string) func(int64) error {
	return func(n int64) error { return d(ctx, fmt.Sprint("wrong ", n), client) }
}

// earnDelay fails until each further try waits longest.
func (d door) earnDelay(ctx context.Context, t *testing.T, client string) {
	for n := range int64(8) {
		expect(t, d.guess(ctx, client)(-n), ErrDenied)
	}
}

func (d door) opensAfter(ctx context.Context, t *testing.T, client string) time.Duration {
	t.Helper()
	began := time.Now()
	expect(t, d(ctx, "right", client), nil)
	return time.Since(began)
}

func withSingleUser(t *testing.T, test func(*testing.T, door, *logins)) {
	synctest.Test(t, func(t *testing.T) {
		d := New(new(memoryRecords), &Single{Name: "ann", Password: "right"})
		test(t, func(ctx context.Context, password, client string) error {
			_, err := d.Login(ctx, "ann", password, client)
			return err
		}, d.logins)
	})
}

func withEachDoor(t *testing.T, test func(*testing.T, door)) {
	withSingleUser(t, func(t *testing.T, login door, _ *logins) { test(t, login) })
	synctest.Test(t, func(t *testing.T) {
		d := New(new(memoryRecords), nil)
		key := argon2.IDKey([]byte("right"), nil, 1, 8, 1, argonLength)
		hash := "$argon2id$v=19$m=8,t=1,p=1$$" + base64.RawStdEncoding.EncodeToString(key) // a cheap one
		test(t, func(ctx context.Context, password, client string) error {
			return d.CheckPassword(ctx, hash, password, client)
		})
	})
}

func TestAnAddressHasItsShareOfPlacesAndTheOwnerPassesIt(t *testing.T) {
	withEachDoor(t, func(t *testing.T, open door) {
		open.earnDelay(ctx, t, "2001:db8::1")
		var stranger guessers
		stranger.send(200, func(n int64) error { return open.guess(ctx, fmt.Sprintf("[2001:db8::%x]:%[1]d", n))(n) })
		if got := stranger.turnedAway.Load(); got != 200-placesPerSender {
			t.Errorf("%d of 200 guesses from one /64 were turned away at once", got)
		}
		expect(t, open(ctx, "right", "2001:db8::ffff"), ErrThrottled)
		if waited := open.opensAfter(ctx, t, "2001:db8:1::1"); waited != longestDelay {
			t.Errorf("the owner waited %s", waited)
		}
		stranger.Wait()
	})
}

func TestTheOwnerPassesManySuspects(t *testing.T) {
	withSingleUser(t, func(t *testing.T, open door, l *logins) {
		var strangers guessers
		from := func(n int64) error { return open.guess(ctx, fmt.Sprint("192.0.2.", n%100))(n) }
		for range freeFailures {
			strangers.send(100, from)
			strangers.Wait()
		}
		began, before := time.Now(), strangers.denied.Load()
		strangers.send(100*placesPerSender, from)
		if l.places != suspectPlacesPerTarget {
			t.Errorf("suspects hold %d places", l.places)
		}
		if waited := open.opensAfter(ctx, t, "198.51.100.1"); waited != longestDelay {
			t.Errorf("the owner waited %s", waited)
		}
		strangers.Wait()
		took, checked := time.Since(began), strangers.denied.Load()-before
		if took > longestWait || checked > int64(took.Seconds())*parallelTries || len(l.queues) > 0 {
			t.Errorf("%d guesses were checked in %s, and %d queues are left", checked, took, len(l.queues))
		}
	})
}

func TestAllNetworksOfOneSiteAreOneSuspect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLogins()
		hash := func(target, client string, right bool) error {
			return l.try(ctx, target, client, func(ctx context.Context, p *place) (bool, error) {
				return right, p.holding(ctx, p.address.hashing, l.suspectHashing, l.hashing, func() error {
					time.Sleep(time.Second)
					return nil
				})
			})
		}
		var stranger guessers
		stranger.send(maxPlaces, func(n int64) error { return hash(fmt.Sprint(n), fmt.Sprintf("2001:db8:0:%x::1", n), false) })
		if got := stranger.turnedAway.Load(); got != maxPlaces-suspectPlaces {
			t.Errorf("%d guesses were turned away at once", got)
		}
		began := time.Now()
		if err := hash("the owner", "192.0.2.1", true); err != nil || time.Since(began) > (freeFailures+1)*time.Second {
			t.Errorf("the owner waited %s: %v", time.Since(began), err)
		}
		stranger.Wait()
	})
}

func TestAGuessCountsIfItsSenderHangsUp(t *testing.T) {
	withEachDoor(t, func(t *testing.T, open door) {
		open.opensAfter(ctx, t, "home")
		gone, hangUp := context.WithCancel(ctx)
		hangUp()
		var guesser guessers
		guesser.send(2*placesPerSender, open.guess(gone, "home"))
		guesser.send(placesPerSender, open.guess(gone, "home"))
		expect(t, open(gone, "right", "home"), ErrThrottled) // as a wrong one would be
		guesser.Wait()
		if waited := open.opensAfter(ctx, t, "home"); waited != longestDelay || guesser.denied.Load() < placesPerSender {
			t.Errorf("after %d failures the right password was told in %s", guesser.denied.Load(), waited)
		}
		time.Sleep(maxMissCost)
		if waited := open.opensAfter(ctx, t, "home"); waited != 0 {
			t.Errorf("when the guesses had stopped, the owner still waited %s", waited)
		}
	})
}

func TestAGuesserCannotFindThePasswordThatIsBeingChecked(t *testing.T) {
	withSingleUser(t, func(t *testing.T, open door, _ *logins) {
		open.earnDelay(ctx, t, "home")
		var owner, guesser guessers
		owner.send(1, func(int64) error { return open(ctx, "right", "home") })
		guesser.send(placesPerSender, open.guess(ctx, "home"))
		expect(t, open(ctx, "right", "home"), ErrThrottled)
		owner.Wait()
		guesser.Wait()
	})
}

func TestManyConnectionsWithOnePasswordTakeOnePlace(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, _ *memoryRecords) {
		for range 8 {
			expect(t, login(instance, "a typo"), ErrDenied)
		}
		expect(t, admin.SetPassword(ctx, "ann", "second password"), nil)
		var desktop guessers
		desktop.send(300, func(int64) error { return login(instance, "second password") })
		if desktop.Wait(); desktop.admitted.Load() != 300 {
			t.Errorf("%d of 300 connections were let in", desktop.admitted.Load())
		}
	})
}

func TestADeviceWithAnOldPasswordDoesNotSlowItsNeighbour(t *testing.T) {
	withSingleUser(t, func(t *testing.T, open door, _ *logins) {
		open.opensAfter(ctx, t, "home")
		for range 20 {
			expect(t, open(ctx, "the old one", "home"), ErrDenied)
		}
		if waited := open.opensAfter(ctx, t, "home"); waited != 0 {
			t.Errorf("the owner waited %s", waited)
		}
	})
}

func TestBehindAProxyThatIsNotTrustedAStrangerLocksNobodyOut(t *testing.T) {
	withSingleUser(t, func(t *testing.T, open door, _ *logins) {
		const proxy = "127.0.0.1"
		desktop, phone, stranger := WithSender(ctx, "192.0.2.1", "app"), WithSender(ctx, "192.0.2.2", "app"), WithSender(ctx, "192.0.2.3", "app")
		open.opensAfter(desktop, t, proxy)
		open.earnDelay(stranger, t, proxy)
		var guesser guessers
		guesser.send(200, open.guess(stranger, proxy))
		if known, fresh := open.opensAfter(desktop, t, proxy), open.opensAfter(phone, t, proxy); known != 0 || fresh > 7*longestDelay {
			t.Errorf("a known device waited %s, and a new one %s", known, fresh)
		}
		guesser.Wait()

		var forger guessers
		forger.send(200, func(n int64) error { return open.guess(WithSender(ctx, fmt.Sprint("192.0.2.", n), ""), proxy)(n) })
		if forger.Wait(); forger.denied.Load() != placesPerAddress {
			t.Errorf("with forged headers, %d guesses at once were checked", forger.denied.Load())
		}
	})
}

func TestOtherAddressesCannotPushAFailureOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var counted failures
		l := newLogins()
		guesser := l.fingerprint("guesser")
		for range 10 {
			counted.add(guesser)
		}
		for n := range 200_000 {
			counted.add(l.fingerprint(fmt.Sprint(n)))
		}
		if got := counted.of(guesser); got < 10 {
			t.Errorf("%d of 10 failures are known", got)
		}
		time.Sleep(forgiveAfter + time.Second)
		if got := counted.of(guesser); got != 0 {
			t.Errorf("%d failures are never forgiven", got)
		}
	})
}

func TestSuspectsLeaveOthersAHash(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLogins()
		var hashing atomic.Int64
		hash := func(client string) func(int64) error {
			return func(n int64) error {
				return l.try(ctx, fmt.Sprint(client, n), client, func(ctx context.Context, p *place) (bool, error) {
					return false, p.holding(ctx, p.address.hashing, l.suspectHashing, l.hashing, func() error {
						hashing.Add(1)
						defer hashing.Add(-1)
						time.Sleep(time.Minute / 100)
						return nil
					})
				})
			}
		}
		var strangers guessers
		strangers.send(parallelTries, hash("one"))
		if got := hashing.Load(); got != 1 {
			t.Errorf("one address has %d hashes at once", got)
		}
		strangers.send(parallelTries, hash("two"))
		strangers.Wait()
		strangers.send(parallelTries, hash("one"))
		strangers.send(parallelTries, hash("two"))
		time.Sleep(longestDelay + time.Millisecond)
		if got := hashing.Load(); got != suspectHashes {
			t.Errorf("two suspects have %d hashes at once", got)
		}
		strangers.Wait()
	})
}
