package walk

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// children makes the numbers below 1,111 a tree with ten children to a node.
func children(n int) (next []int) {
	for i := 1; i <= 10 && n < 111; i++ {
		next = append(next, 10*n+i)
	}
	return next
}

func TestEachVisitsAllOnceAndInParallel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var visits [1111]atomic.Int32
		began := time.Now()
		err := Each(t.Context(), 0, func(n int) ([]int, error) {
			visits[n].Add(1)
			time.Sleep(time.Second)
			return children(n), nil
		})
		const fewest = 1111 / parallel
		if rounds := time.Since(began) / time.Second; err != nil || rounds < fewest || rounds > fewest+5 {
			t.Errorf("it took %d rounds (%v), want about %d", rounds, err, fewest)
		}
		for n := range visits {
			if count := visits[n].Load(); count != 1 {
				t.Errorf("%d was visited %d times", n, count)
			}
		}
	})
}

func TestEachNeverEndsEarlyWithoutAnError(t *testing.T) {
	broken := errors.New("broken")
	err := Each(t.Context(), 0, func(n int) ([]int, error) {
		if n == 500 {
			return nil, broken
		}
		return children(n), nil
	})
	if !errors.Is(err, broken) {
		t.Errorf("a failed visit gave %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err = Each(ctx, 0, func(n int) ([]int, error) {
		cancel()
		return children(n), nil
	})
	if !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled walk gave %v", err)
	}
}
