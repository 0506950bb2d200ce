package archive

import (
	"context"
	"fmt"
	"time"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// A ZIP keeps its memory for as long as its client takes. So it borrows that, first for its list of
// paths and then for its plan. All gateways of a process share the pools, as they do memory.
var (
	listMemory = budget.NewPool(64<<20, 8<<20, 1<<20)
	planMemory = budget.NewPool(192<<20, 32<<20, 5<<20)
)

// What the parts of a ZIP take in memory.
const (
	// listCopies is how often a list is copied while it is read and decoded.
	listCopies = 6
	// entryBytes is for an entry and its header in the archive's directory, without their names.
	entryBytes = 320
	// streamBytes is for the buffers of one download.
	streamBytes = 256 << 10
)

// patience is how long a ZIP waits for others to end.
const patience = 15 * time.Second

// borrow waits a while for the principal's share of a pool to have room.
func borrow(ctx context.Context, pool *budget.Pool, bytes int64) (release func(), err error) {
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if release, err = pool.Take(waiting, bytes); err != nil && ctx.Err() == nil {
		err = fmt.Errorf("%w: too many ZIPs are being downloaded; try again when one has ended", drive.ErrBusy)
	}
	return release, err
}
