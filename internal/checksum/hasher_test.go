package checksum

import (
	"bytes"
	"crypto/md5"
	"crypto/sha1"
	"encoding"
	"fmt"
	"hash"
	"hash/adler32"
	"math/rand/v2"
	"testing"
)

// The released format of a saved state is that of the standard library's hashes.
func TestTheHasherAgreesWithTheStandardLibrary(t *testing.T) {
	noise := make([]byte, 40_000)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(noise)
	random := rand.New(rand.NewPCG(1, 1))
	for _, data := range [][]byte{noise, bytes.Repeat([]byte{0xff}, len(noise))} {
		for range 200 {
			input := data[random.IntN(64):][:random.IntN(1<<random.IntN(16))]
			cut := random.IntN(len(input) + 1)
			var state State
			for i, standard := range []hash.Hash{sha1.New(), md5.New(), adler32.New()} {
				standard.Write(input[:cut])
				state[i], _ = standard.(encoding.BinaryMarshaler).MarshalBinary()
			}
			own := NewHasher()
			own.Add(input[:cut])
			if saved, err := own.Save(); err != nil || !bytes.Equal(saved[2], state[2]) {
				t.Fatalf("after %d bytes the state is %x, %v, want %x", cut, saved[2], err, state[2])
			}
			resumed, err := Resume(state)
			if err != nil {
				t.Fatal(err)
			}
			resumed.Add(input[cut:])
			want := Sums{fmt.Sprintf("%x", sha1.Sum(input)), fmt.Sprintf("%x", md5.Sum(input)), fmt.Sprintf("%08x", adler32.Checksum(input))}
			if got := resumed.Sums(); got != want {
				t.Fatalf("%d bytes cut at %d gave %v, want %v", len(input), cut, got, want)
			}
		}
	}
	if _, err := Resume(State{2: []byte("adl")}); err == nil {
		t.Error("a damaged state was resumed")
	}
}

func BenchmarkChecksums(b *testing.B) {
	part := make([]byte, 8<<20)
	_, _ = rand.NewChaCha8([32]byte{1}).Read(part)
	run := func(name string, add func()) {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(32 * len(part)))
			for b.Loop() {
				for range 32 {
					add()
				}
			}
		})
	}
	h := NewHasher()
	for i, one := range h.hashes {
		run(string(Algorithms[i]), func() { one.Write(part) })
	}
	run("ADLER32 without vectors", func() { adler32.Checksum(part) })
	run("all", func() { h.Add(part) })
}
