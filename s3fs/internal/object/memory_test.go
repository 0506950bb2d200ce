package object

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestBuffersStayWithinTheBudgetAndApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget = 3 * PartSize
		memory := NewMemory(budget)
		var held atomic.Int64
		var uploads sync.WaitGroup
		for upload := range 8 {
			uploads.Go(func() {
				random, mark := rand.New(rand.NewPCG(uint64(upload), 1)), []byte{byte(upload)}
				for range 6 {
					size := min(freeBelow+random.Int64N(PartSize*3/2), PartSize)
					buffer, release, err := memory.take(t.Context(), size)
					if err != nil || int64(len(buffer)) != size || held.Add(size) > budget {
						t.Errorf("asked for %d bytes and got %d, %v, with %d held", size, len(buffer), err, held.Load())
						return
					}
					copy(buffer, bytes.Repeat(mark, len(buffer)))
					time.Sleep(time.Duration(random.Int64N(int64(2 * arenaIdle))))
					if bytes.Count(buffer, mark) != len(buffer) {
						t.Error("a buffer was changed while it was held")
					}
					held.Add(-size)
					release()
				}
			})
		}
		uploads.Wait()
	})
}

func TestAPartLargerThanTheBudgetIsHeldAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		memory := NewMemory(0)
		buffer, release, err := memory.take(t.Context(), 2*PartSize)
		if err != nil || len(buffer) != 2*PartSize {
			t.Fatalf("got %d bytes, %v", len(buffer), err)
		}
		defer release()
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if _, _, err := memory.take(ctx, freeBelow); err == nil {
			t.Error("a second buffer was handed out")
		}
	})
}
