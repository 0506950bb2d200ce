//go:build !amd64

package checksum

import (
	"hash"
	"hash/adler32"
)

func newAdler32() hash.Hash { return adler32.New() }
