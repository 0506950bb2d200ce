package object

import (
	"context"
	"fmt"
	"io"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

const (
	// PartSize is the usual part.
	PartSize = 8 << 20
	// MaxSize is S3's largest object.
	MaxSize = 5 << 40
	// maxLinkSize keeps a link's parts under 32 MiB. A part is held whole, even if it is larger than its sender's share.
	maxLinkSize = 256 << 30
	// leadSize is how much of a part must have arrived before it gets a buffer. A request's header may take more.
	leadSize = 32 << 10
	// Buffers below smallBelow have a pool of their own, so that small files do not wait behind large ones.
	smallBelow, smallPool = 128 << 10, 8 << 20
)

// CheckSize refuses a file that is too large for the context's principal.
func CheckSize(ctx context.Context, size int64) error {
	switch {
	case size > MaxSize:
		return fmt.Errorf("%w: a file may have 5 TiB", drive.ErrTooLarge)
	case size > maxLinkSize && drive.HolderOf(ctx).IsLink():
		return fmt.Errorf("%w: a file that is sent through a link may have 256 GiB", drive.ErrTooLarge)
	}
	return nil
}

// PartSizeAt returns the size of one part of an upload. S3's 10,000 parts are enough
// for any known total; without one, parts double every 1,000 after the first 2,000.
func (l Limits) PartSizeAt(index int, total int64) int64 {
	if total == drive.Unknown {
		return l.Part << max(index/1000-1, 0)
	}
	return max(l.Part, (total+bucket.MaxParts-1)/bucket.MaxParts)
}

// Memory bounds the bytes of uploads that a process holds at once, and gives each principal a share of them.
type Memory struct {
	small, large *budget.Pool
	arena        *arena
}

// NewMemory returns a budget of so many bytes. It has at least one part, and one more in reserve.
func NewMemory(size int64) *Memory {
	// One part in eight is kept for principals that hold none. Mostly that leaves room for connections and garbage.
	reserve := size / (8 * PartSize) * PartSize
	size, reserve = max(size-reserve, PartSize)/blockSize*blockSize, max(reserve, PartSize)
	return &Memory{
		small: budget.NewPool(smallPool, smallPool/4, 4*smallBelow), large: budget.NewPool(size, reserve, PartSize),
		arena: &arena{size: size + reserve},
	}
}

// read returns the next size bytes of a body, or all that is left. A body that hardly moves takes nothing from the pools.
// One that does gets its whole buffer at once: buffers that grew could all be half full, and wait for each other.
func (m *Memory) read(ctx context.Context, body io.Reader, size int64) (part, error) {
	lead, err := fill(body, make([]byte, min(size, leadSize)), 0)
	if err != nil || lead.last || size <= leadSize {
		return lead, err
	}
	buffer, release, err := m.take(ctx, size)
	if err != nil {
		return part{}, err
	}
	whole, err := fill(body, buffer, copy(buffer, lead.data))
	if err != nil {
		release()
		return part{}, err
	}
	whole.release = release
	return whole, nil
}

// fill is not io.ReadFull, which reports a short last part and a broken-off body alike.
func fill(body io.Reader, buffer []byte, filled int) (_ part, err error) {
	for filled < len(buffer) && err == nil {
		var n int
		n, err = body.Read(buffer[filled:])
		filled += n
	}
	if err != nil && err != io.EOF { // only a bare EOF is the end
		return part{}, err
	}
	return part{data: buffer[:filled], last: err != nil, release: func() {}}, nil
}

// take waits for a buffer. Nobody waits while holding one that only they can release, so nobody waits for ever.
func (m *Memory) take(ctx context.Context, size int64) (buffer []byte, release func(), err error) {
	if size < smallBelow {
		if release, err = m.small.Take(ctx, size); err != nil {
			return nil, nil, err
		}
		return make([]byte, size), release, nil
	}
	free, err := m.large.Take(ctx, blocksFor(size)*blockSize)
	if err != nil {
		return nil, nil, err
	}
	buffer, giveBack := m.arena.lend(size)
	if buffer == nil { // the part is larger than the budget, or the free blocks are scattered
		return make([]byte, size), free, nil
	}
	return buffer, func() {
		giveBack()
		free()
	}, nil
}
