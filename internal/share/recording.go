package share

import (
	"bytes"
	"io"
	"sync/atomic"
)

// maxRecorded is how much of a body is kept. A small write is first checked in its commit, and only then
// can it show that the item has been moved. Keeping the body spares every such write a request beforehand.
const maxRecorded = 256 << 10

// recording is a body that can be read again, as long as little of it has been read.
type recording struct {
	body  io.Reader
	start []byte
	limit int
	lost  atomic.Bool
}

// fromStart returns the whole body. Unless it is kept, the first byte that is read spends it.
func (r *recording) fromStart(keep bool) io.Reader {
	if r.limit = 0; keep {
		r.limit = maxRecorded
	}
	if len(r.start) == 0 {
		return r
	}
	return io.MultiReader(bytes.NewReader(r.start), r)
}

func (r *recording) Read(p []byte) (int, error) {
	n, err := r.body.Read(p)
	if len(r.start)+n > r.limit || err != nil && err != io.EOF {
		r.lost.Store(true)
	} else if !r.spent() {
		r.start = append(r.start, p[:n]...)
	}
	return n, err
}

func (r *recording) spent() bool { return r.lost.Load() }
