package checksum

import (
	"crypto/md5"
	"crypto/sha1"
	"encoding"
	"encoding/hex"
	"fmt"
	"hash"
	"sync"
)

// parallelFrom is the write size at which a goroutine costs less than it saves.
const parallelFrom = 256 << 10

// Hasher computes all three checksums in one pass.
type Hasher struct {
	hashes [len(Algorithms)]hash.Hash
}

// State is a Hasher part-way through its input, fit to store. The zero State is the start.
type State [len(Algorithms)][]byte

// NewHasher returns a Hasher at the start of its input.
func NewHasher() *Hasher {
	return &Hasher{hashes: [...]hash.Hash{sha1.New(), md5.New(), newAdler32()}}
}

// Resume returns a Hasher that goes on where state was saved.
func Resume(state State) (*Hasher, error) {
	h := NewHasher()
	for i, saved := range state {
		if saved == nil {
			continue
		}
		if err := h.hashes[i].(encoding.BinaryUnmarshaler).UnmarshalBinary(saved); err != nil {
			return nil, fmt.Errorf("resume %s: %w", Algorithms[i], err)
		}
	}
	return h, nil
}

// Save returns the state that Resume takes.
func (h *Hasher) Save() (State, error) {
	var state State
	for i, one := range h.hashes {
		saved, err := one.(encoding.BinaryMarshaler).MarshalBinary()
		if err != nil {
			return state, fmt.Errorf("save %s: %w", Algorithms[i], err)
		}
		state[i] = saved
	}
	return state, nil
}

// Add hashes more input.
func (h *Hasher) Add(p []byte) {
	var running sync.WaitGroup
	for _, one := range h.hashes {
		if len(p) < parallelFrom {
			one.Write(p)
		} else {
			running.Go(func() { one.Write(p) })
		}
	}
	running.Wait()
}

// Sums returns the digests of the input so far.
func (h *Hasher) Sums() Sums {
	digest := func(i int) string { return hex.EncodeToString(h.hashes[i].Sum(nil)) }
	return Sums{SHA1: digest(0), MD5: digest(1), Adler32: digest(2)}
}

// Compute returns the digests of data.
func Compute(data []byte) Sums {
	h := NewHasher()
	h.Add(data)
	return h.Sums()
}
