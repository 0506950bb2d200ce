// Package usage tells an administrator how much the accounts' homes hold, and nothing else about them.
package usage

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const parallelHomes = 8

// Of returns the bytes in each account's home, as its index has them. That costs a request for each home.
// One that cannot be read is drive.Unknown, and holds up no other.
func Of(ctx context.Context, storage drive.Storage, accounts []account.Profile) []int64 {
	used := make([]int64, len(accounts))
	var group errgroup.Group
	group.SetLimit(parallelHomes)
	for i, a := range accounts {
		group.Go(func() error {
			used[i] = drive.Unknown
			if root, err := storage.Drive(a.Home, 0).Stat(ctx, drive.Root); err == nil {
				used[i] = root.Size
			}
			return nil
		})
	}
	_ = group.Wait() // nothing fails
	return used
}
