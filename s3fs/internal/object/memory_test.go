package object

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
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
					size := min(smallBelow+random.Int64N(PartSize*3/2), PartSize)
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
		if _, _, err := memory.take(ctx, smallBelow); err == nil {
			t.Error("a second buffer was handed out")
		}
	})
}

// stall starts bodies of some size that stop after their first bytes, until the test ends.
func stall(t *testing.T, memory *Memory, who drive.Principal, count int, size, sent int64) {
	for range count {
		rest, sender := io.Pipe()
		t.Cleanup(func() { sender.CloseWithError(io.ErrUnexpectedEOF) })
		go func() {
			_, _ = memory.read(drive.WithPrincipal(t.Context(), who), io.MultiReader(bytes.NewReader(zeros[:sent]), rest), size)
		}()
	}
	synctest.Wait()
}

var zeros = make([]byte, PartSize)

func TestStalledBodiesLeaveMemoryForOthers(t *testing.T) {
	ann, bob := drive.Principal{Name: "ann"}, drive.Principal{Name: "bob"}
	link, second := drive.Principal{Name: "link:1", Owner: "ann"}, drive.Principal{Name: "link:2", Owner: "ann"}
	for name, c := range map[string]struct {
		budget, size, sent int64
		slow, other        drive.Principal
	}{
		"bodies that have hardly begun": {128 << 20, PartSize, 1000, link, link},
		"bodies that are nearly whole":  {128 << 20, PartSize, PartSize - 1, link, ann},
		"another link":                  {128 << 20, PartSize, PartSize - 1, link, second},
		"small bodies":                  {128 << 20, smallBelow - 1, smallBelow - 2, link, ann},
		"an account's bodies":           {128 << 20, PartSize, PartSize - 1, ann, bob},
		"the least budget":              {0, PartSize, PartSize - 1, link, ann},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				memory := NewMemory(c.budget)
				stall(t, memory, c.slow, 200, c.size, c.sent)
				ctx, cancel := context.WithTimeout(drive.WithPrincipal(t.Context(), c.other), time.Second)
				defer cancel()
				read, err := memory.read(ctx, bytes.NewReader(zeros), c.size)
				if err != nil || int64(len(read.data)) != c.size {
					t.Fatalf("read %d bytes, %v", len(read.data), err)
				}
				read.release()
			})
		})
	}
}
