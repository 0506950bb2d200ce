package budget

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func account(t *testing.T, name string) context.Context {
	return drive.WithPrincipal(t.Context(), drive.Principal{Name: name})
}

func link(t *testing.T, owner string, id int) context.Context {
	return drive.WithPrincipal(t.Context(), drive.Principal{Name: fmt.Sprint(drive.LinkPrefix, id), Owner: owner})
}

// grab takes single units for as long as the pool gives any.
func grab(ctx context.Context, p *Pool) (releases []func()) {
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	for {
		release, err := p.Take(ctx, 1)
		if err != nil {
			return releases
		}
		releases = append(releases, release)
	}
}

func TestAPoolsShares(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		type taker struct {
			ctx  context.Context //nolint:containedctx // it names the principal
			gets int
		}
		ann, bob := account(t, "ann"), account(t, "bob")
		for name, takers := range map[string][]taker{
			"a lone account has the whole": {{ann, 14}, {bob, 1}, {link(t, "ann", 1), 1}, {account(t, "cy"), 0}},
			"a link leaves half":           {{link(t, "ann", 1), 6}, {ann, 8}, {bob, 1}},
			"more links bring no more":     {{link(t, "ann", 1), 6}, {link(t, "ann", 2), 1}, {link(t, "ann", 3), 0}, {link(t, "bob", 1), 1}, {bob, 6}},
		} {
			p := NewPool(14, 2, 1)
			var all []func()
			for i, taker := range takers {
				got := grab(taker.ctx, p)
				if all = append(all, got...); len(got) != taker.gets {
					t.Errorf("%s: taker %d got %d, want %d", name, i, len(got), taker.gets)
				}
			}
			for _, release := range all {
				release()
			}
			if len(p.held)+len(p.waiting) > 0 {
				t.Errorf("%s: left over: %v, %v", name, p.held, p.waiting)
			}
		}
	})
}

func TestTheReserveGivesNoMoreThanItHas(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(14, 2, 1)
		for id, owner := range []string{"ann", "ann", "bob"} {
			grab(link(t, owner, id), p)
		}
		ctx, cancel := context.WithTimeout(link(t, "cy", 3), time.Second)
		defer cancel()
		if _, err := p.Take(ctx, 4); err == nil {
			t.Error("a link got four units from a reserve that had one left")
		}
		grab(link(t, "cy", 3), p)
		if got := len(grab(account(t, "ann"), p)); got != 5 {
			t.Errorf("links left an account %d units, want 5", got)
		}
	})
}

func TestASecondAccountGetsAPieceOfFourBesideLinksAndAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(4, 1, 1)
		for id, owner := range []string{"ann", "ann", "bob", "cy"} {
			grab(link(t, owner, id), p)
		}
		if ann, bob := grab(account(t, "ann"), p), grab(account(t, "bob"), p); len(ann) != 1 || len(bob) != 1 {
			t.Errorf("the accounts got %d and %d, want one each", len(ann), len(bob))
		}
	})
}

func TestWhatComesBackGoesToWhoHoldsLeast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := NewPool(4, 0, 1)
		held := grab(account(t, "ann"), p)
		got := make(chan string, 2)
		for _, name := range []string{"ann", "bob"} {
			go func() {
				_, _ = p.Take(account(t, name), 1)
				got <- name
			}()
			synctest.Wait()
		}
		if held[0](); <-got != "bob" {
			t.Error("ann got more, while bob had nothing")
		}
	})
}

func TestWaitersTakeTurnsAtAQueue(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q := NewQueue(1)
		_ = q.Acquire(t.Context(), 1)
		served := make(chan string, 51)
		wait := func(ctx context.Context) {
			go func() {
				_ = q.Acquire(ctx, 1)
				served <- drive.HolderOf(ctx).Name
				time.Sleep(time.Second)
				q.Release(1)
			}()
			synctest.Wait()
		}
		for id := range 50 {
			wait(link(t, "ann", id))
		}
		wait(account(t, "bob"))
		q.Release(1)
		time.Sleep(time.Minute)
		var order []string
		for range 51 {
			order = append(order, <-served)
		}
		if place := slices.Index(order, "bob"); place != 1 || len(q.gates) > 0 {
			t.Errorf("bob came after %d others, and %d gates are left", place, len(q.gates))
		}
	})
}
