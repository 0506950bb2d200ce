package account

import (
	"encoding/binary"
	"math"
	"time"
)

const forgiveAfter = 10 * time.Minute

// failures counts failed logins in 512 KiB, for any number of addresses and names. Each has two counters, which
// others may share, and goes by the lower. So others' failures can raise a count, but never lower it or push it out.
type failures struct {
	counters *[1 << 16]counter // nil until the first failure
	began    time.Time
}

type counter struct {
	count uint32
	last  uint32 // in seconds since the first failure
}

func (f *failures) countersOf(key fingerprint) [2]*counter {
	return [2]*counter{&f.counters[binary.BigEndian.Uint16(key[0:])], &f.counters[binary.BigEndian.Uint16(key[2:])]}
}

func (f *failures) now() uint32 { return uint32(time.Since(f.began).Seconds()) }

func (c *counter) at(now uint32) uint32 {
	if time.Duration(now-c.last)*time.Second > forgiveAfter {
		return 0
	}
	return c.count
}

func (f *failures) of(key fingerprint) int {
	if f.counters == nil {
		return 0
	}
	counters, now := f.countersOf(key), f.now()
	return int(min(counters[0].at(now), counters[1].at(now)))
}

func (f *failures) add(key fingerprint) {
	if f.counters == nil {
		f.counters, f.began = new([1 << 16]counter), time.Now()
	}
	now := f.now()
	for _, c := range f.countersOf(key) {
		c.count, c.last = min(c.at(now)+1, math.MaxUint16), now
	}
}
