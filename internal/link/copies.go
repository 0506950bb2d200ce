package link

import (
	"context"
	"sync"
	"weak"

	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/localtime"
)

// copies has an instance's copy of the record of each home that is being visited. Only visits
// hold one, so there are no more copies than homes with a request in flight, and none goes while it is needed.
type copies struct {
	clocks localtime.Clocks

	mu     sync.Mutex
	byHome map[string]weak.Pointer[recordCopy]
}

func (c *copies) of(home string) *recordCopy {
	c.mu.Lock()
	defer c.mu.Unlock()
	held := c.byHome[home].Value()
	if held == nil {
		held = &recordCopy{clocks: &c.clocks, reading: semaphore.NewWeighted(1), sighted: make(map[int32]localtime.Stopwatch)}
		c.byHome[home] = weak.Make(held)
	}
	return held
}

// recordCopy is what an instance knows of one home's links.
type recordCopy struct {
	clocks *localtime.Clocks
	// reading is held during a read of the record.
	reading *semaphore.Weighted

	mu sync.Mutex
	// begun counts the reads. The first outdated of them began before this instance last changed the record.
	begun, outdated int
	// known is the last read that has succeeded, and failed the last that has not.
	known, failed reading
	// sighted says when the file of each link, by id, was last found.
	sighted map[int32]localtime.Stopwatch
}

// reading is the outcome of one read. Its links must not be changed.
type reading struct {
	number int
	age    localtime.Stopwatch
	links  []Link
	err    error
}

// forget outdates the copy, and any read that is under way, so that the instance shows its own change at once.
func (c *recordCopy) forget() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outdated = c.begun
}

// current returns links that show this instance's changes, and those of others that are account.MaxAge old.
func (c *recordCopy) current(ctx context.Context, r register) ([]Link, error) {
	c.mu.Lock()
	known, outdated := c.known, c.outdated
	c.mu.Unlock()
	if known.number > outdated && known.age.AtMost() < account.MaxAge {
		return known.links, nil
	}
	return c.latest(ctx, r)
}

// latest returns links that show every change made before the call. Requests that wait together share one read.
func (c *recordCopy) latest(ctx context.Context, r register) ([]Link, error) {
	c.mu.Lock()
	arrived := c.begun
	c.mu.Unlock()
	if err := c.reading.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer c.reading.Release(1)
	read, shared := c.begin(arrived)
	if shared {
		return read.links, read.err
	}
	read.links, _, read.err = r.read(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if read.err == nil {
		c.known = read
	} else if ctx.Err() == nil { // those who wait on a dead store do not each try it in turn
		c.failed = read
	}
	return read.links, read.err
}

// begin returns a finished read that began after a request arrived, or else starts the next.
func (c *recordCopy) begin(arrived int) (_ reading, shared bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, read := range []reading{c.known, c.failed} {
		if read.number > arrived && read.age.AtMost() < account.MaxAge {
			return read, true
		}
	}
	c.begun++
	return reading{number: c.begun, age: c.clocks.Start()}, false
}

// sight calls look, which must fail unless it finds a link's file, and notes when that was.
func (c *recordCopy) sight(id int32, look func() error) error {
	since := c.clocks.Start()
	err := look()
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.sighted[id] = since
	}
	return err
}

// sightedLately reports whether a link's file has been found within account.MaxAge.
func (c *recordCopy) sightedLately(id int32) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.sighted[id].AtMost() < account.MaxAge
}
