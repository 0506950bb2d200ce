package journal

import (
	"sync"
	"time"
)

const (
	crowdedFor   = 500 * time.Millisecond
	maxGathering = 15 * time.Millisecond
)

// crowd follows this instance's concurrent writers, to keep their changes in one commit. Clients that
// one commit has released come back a moment apart; if the first went alone, the rest would wait a whole write.
type crowd struct {
	joined chan struct{}

	mu       sync.Mutex
	seenAt   time.Time // when a change last met another
	size     int       // the largest batch since the crowd formed
	patience time.Duration
}

func newCrowd() *crowd { return &crowd{joined: make(chan struct{}, 1)} }

func (c *crowd) present() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.seenAt) < crowdedFor
}

// join notes a new change, which makes count that wait or are being written.
func (c *crowd) join(count int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.seenAt) >= crowdedFor {
		c.size = 0
	}
	if count > 1 {
		c.seenAt, c.size = time.Now(), max(c.size, 2)
	}
	select {
	case c.joined <- struct{}{}:
	default:
	}
}

// served notes a write.
func (c *crowd) served(batch int, took time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.size, c.patience = max(c.size, batch), min(took/4, maxGathering)
}

// gather returns when the whole crowd is waiting, or a little after the first of it arrived.
func (c *crowd) gather(arrived time.Time, waiting func() int) {
	c.mu.Lock()
	size, overdue := c.size, time.After(c.patience-time.Since(arrived))
	c.mu.Unlock()
	for waiting() < size {
		select {
		case <-c.joined:
		case <-overdue:
			return
		}
	}
}
