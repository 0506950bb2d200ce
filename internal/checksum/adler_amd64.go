package checksum

import (
	"encoding/binary"
	"errors"
	"hash"
	"hash/adler32"

	"golang.org/x/sys/cpu"
)

const (
	adlerModulus = 65521
	// vectorBytes is what one step of sumVectors takes.
	vectorBytes = 32
	// adlerBlock is the most whole vectors whose sums fit in 32 bits.
	adlerBlock = 5552 / vectorBytes * vectorBytes
	// adlerMagic starts the state that hash/adler32 saves. The two are interchangeable.
	adlerMagic = "adl\x01"
)

func newAdler32() hash.Hash {
	if cpu.X86.HasAVX2 {
		return &vectorAdler{a: 1}
	}
	return adler32.New()
}

// sumVectors returns the sum of the bytes, and the sum of each byte times its distance
// from the end. The length is a multiple of vectorBytes, from one to adlerBlock.
//
//go:noescape
func sumVectors(p []byte) (plain, weighted uint32)

// vectorAdler is Adler-32 with AVX2, which the standard library lacks.
type vectorAdler struct{ a, b uint32 }

func (d *vectorAdler) Write(p []byte) (int, error) {
	a, b, rest := uint64(d.a), uint64(d.b), p
	for len(rest) >= vectorBytes {
		n := min(len(rest)/vectorBytes*vectorBytes, adlerBlock)
		plain, weighted := sumVectors(rest[:n])
		b = (b + a*uint64(n) + uint64(weighted)) % adlerModulus
		a = (a + uint64(plain)) % adlerModulus
		rest = rest[n:]
	}
	for _, c := range rest {
		a += uint64(c)
		b += a
	}
	d.a, d.b = uint32(a%adlerModulus), uint32(b%adlerModulus)
	return len(p), nil
}

func (d *vectorAdler) Sum(to []byte) []byte { return binary.BigEndian.AppendUint32(to, d.b<<16|d.a) }
func (d *vectorAdler) Reset()               { *d = vectorAdler{a: 1} }
func (*vectorAdler) Size() int              { return adler32.Size }
func (*vectorAdler) BlockSize() int         { return vectorBytes }

func (d *vectorAdler) MarshalBinary() ([]byte, error) { return d.Sum([]byte(adlerMagic)), nil }

func (d *vectorAdler) UnmarshalBinary(state []byte) error {
	if len(state) != len(adlerMagic)+adler32.Size || string(state[:len(adlerMagic)]) != adlerMagic {
		return errors.New("not the state of an Adler-32")
	}
	sum := binary.BigEndian.Uint32(state[len(adlerMagic):])
	d.a, d.b = sum&0xffff, sum>>16
	return nil
}
