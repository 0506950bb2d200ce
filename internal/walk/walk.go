// Package walk visits the folders of a tree in parallel. A folder that is not
// cached costs a request to the store, so visiting them one by one is slow.
package walk

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// parallel is how many folders are read at once.
const parallel = 48

// Each calls visit for the first item and for every item that a visit returns, several
// at a time and in no fixed order. It stops at the first error. No visit outlasts it.
func Each[T any](ctx context.Context, first T, visit func(T) ([]T, error)) error {
	type outcome struct {
		next []T
		err  error
	}
	outcomes := make(chan outcome, parallel)
	pending, running := []T{first}, 0
	var failure error
	for {
		for failure == nil && running < parallel && len(pending) > 0 {
			if failure = ctx.Err(); failure != nil {
				break
			}
			item := pending[len(pending)-1]
			pending = pending[:len(pending)-1]
			running++
			go func() {
				next, err := visit(item)
				outcomes <- outcome{next, err}
			}()
		}
		if running == 0 {
			return failure
		}
		done := <-outcomes
		running--
		pending = append(pending, done.next...)
		if failure == nil {
			failure = done.err
		}
	}
}

// Entries calls visit with the entries of the folder at top and of every folder beneath it.
// Several calls run at once.
func Entries(ctx context.Context, tree drive.Tree, top drive.Path, visit func(entries []drive.Info) error) error {
	return Each(ctx, top, func(path drive.Path) ([]drive.Path, error) {
		entries, err := tree.Children(path)
		if err != nil {
			return nil, err
		}
		var folders []drive.Path
		for i := range entries {
			if entries[i].IsFolder {
				folders = append(folders, entries[i].Path)
			}
		}
		return folders, visit(entries)
	})
}
