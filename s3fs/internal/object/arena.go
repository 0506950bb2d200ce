package object

import (
	"runtime"
	"slices"
	"sync"
	"time"
)

const (
	// blockSize is the unit in which an arena hands out memory.
	blockSize = 64 << 10
	// arenaIdle is how long an unused arena keeps its pages.
	arenaIdle = 10 * time.Second
)

// arena hands out buffers from one mapping outside Go's heap. On the heap they would
// count as live data, and the collector would let as much garbage pile up beside them.
type arena struct {
	size int64

	mu     sync.Mutex
	memory []byte // mapped at first use
	used   []bool // for each block
	lent   int
	idle   *time.Timer
}

func blocksFor(size int64) int64 { return (size + blockSize - 1) / blockSize }

// lend returns a buffer with any content, or nil if no stretch of that size is free.
func (a *arena) lend(size int64) (buffer []byte, giveBack func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.memory == nil {
		if a.memory = mapMemory(int(a.size)); a.memory == nil {
			return nil, nil
		}
		a.used = make([]bool, a.size/blockSize)
		runtime.AddCleanup(a, unmapMemory, a.memory)
	}
	count := int(blocksFor(size))
	first := a.find(count, size >= PartSize)
	if first < 0 {
		return nil, nil
	}
	blocks := a.used[first : first+count]
	for i := range blocks {
		blocks[i] = true
	}
	a.lent++
	return slices.Clip(a.memory[first*blockSize:][:size]), func() { a.takeBack(blocks) }
}

// find returns the first block of a free stretch, or -1. Whole parts come from one
// end and smaller buffers from the other, so that small ones leave room for parts.
func (a *arena) find(count int, fromStart bool) int {
	free := 0
	for step := range a.used {
		at := step
		if !fromStart {
			at = len(a.used) - 1 - step
		}
		if free++; a.used[at] {
			free = 0
		} else if free == count && fromStart {
			return at - count + 1
		} else if free == count {
			return at
		}
	}
	return -1
}

func (a *arena) takeBack(blocks []bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	clear(blocks)
	if a.lent--; a.lent > 0 {
		return
	}
	if a.idle != nil {
		a.idle.Stop()
	}
	a.idle = time.AfterFunc(arenaIdle, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		if a.lent == 0 {
			discardPages(a.memory)
		}
	})
}
