package dav

import (
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/walk"
)

// maxDeepEntries is the most that a PROPFIND of a whole tree lists.
const maxDeepEntries = 200_000

// openTree returns the tree beneath a folder. It counts the entries first, because a reply that has begun cannot be refused.
func openTree(c *call.Call, top drive.Path) (drive.Tree, error) {
	tree, err := c.Drive.Tree(c.Context(), top)
	if err != nil {
		return nil, err
	}
	var count atomic.Int64
	return tree, walk.Entries(c.Context(), tree, top, func(entries []drive.Info) error {
		if count.Add(int64(len(entries))) <= maxDeepEntries {
			return nil
		}
		return &call.Refusal{
			Status: http.StatusForbidden, Condition: "<d:propfind-finite-depth/>",
			Err: fmt.Errorf("this folder holds more than the %d entries that are listed at once; list it with Depth: 1", maxDeepEntries),
		}
	})
}

// addTree writes all that lies beneath a folder, each folder before its entries.
func (r *Reply) addTree(tree drive.Tree, folder drive.Path) error {
	entries, err := tree.Children(folder)
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if !r.Add(entry) {
			return r.out.err
		}
		if !entry.IsFolder {
			continue
		}
		if err := r.addTree(tree, entry.Path); err != nil {
			return err
		}
	}
	return nil
}
