package history

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// maxPaths bounds the earlier paths at which a file's versions are looked for.
const maxPaths = 100

// lineage gathers a file's versions. It starts with the file's present stay. The records of moves
// only say where to look: an earlier stay counts if the file went on from its last version.
type lineage struct {
	*History
	own        past
	moves      map[drive.Path]*moves
	visited    map[drive.Path]bool
	candidates []stay
	versions   []version
	// unseen has the earlier paths at which the store has shown no version, and may hide some.
	unseen []drive.Path
}

// trace fills in the versions, newest first.
func (l *lineage) trace(ctx context.Context, file drive.Info) error {
	if err := l.visit(ctx, []drive.Path{file.Path}); err != nil {
		return err
	}
	if len(l.candidates) == 0 {
		return fmt.Errorf("%w: the store lists no version of %q", drive.ErrBusy, "/"+file.Path)
	}
	if err := l.confirm(ctx, file, l.candidates[0].versions[0]); err != nil {
		return err
	}
	for next := 0; next >= 0; next = slices.IndexFunc(l.candidates, l.leadsHere) {
		found := l.candidates[next]
		l.candidates = slices.Delete(l.candidates, next, next+1)
		// It goes right behind its copy, which settles the order of versions from the same second.
		l.versions = slices.Insert(l.versions, l.copyOf(found)+1, found.versions...)
		origins, err := l.origins(ctx, found.versions[0].path)
		if err == nil {
			err = l.visit(ctx, origins)
		}
		if err != nil {
			return err
		}
	}
	// The present version stays first, whatever the store's clock did.
	slices.SortStableFunc(l.versions[1:], func(a, b version) int { return b.Modified.Compare(a.Modified) })
	return nil
}

// leadsHere reports whether a stay is an earlier part of the file's life.
func (l *lineage) leadsHere(earlier stay) bool { return l.copyOf(earlier) >= 0 }

// copyOf returns the index of the oldest version that continues a stay, or -1.
func (l *lineage) copyOf(earlier stay) int {
	for i, v := range slices.Backward(l.versions) {
		if earlier.leadsTo(v) {
			return i
		}
	}
	return -1
}

// visit adds the stays at some paths to the candidates.
func (l *lineage) visit(ctx context.Context, paths []drive.Path) error {
	first := len(l.visited) == 0
	found, asked := make([][]stay, len(paths)), make([]bool, len(paths))
	visiting, ctx := errgroup.WithContext(ctx)
	visiting.SetLimit(parallel)
	for i, path := range paths {
		if l.visited[path] || len(l.visited) >= maxPaths || len(l.home.Key(path)) > drive.MaxKeyBytes {
			continue
		}
		l.visited[path], asked[i] = true, true
		visiting.Go(func() (err error) {
			found[i], err = l.stays(ctx, path, first)
			if !first && errors.Is(err, bucket.ErrRefused) {
				return nil // a folder that the file has left must not keep its later versions away
			}
			return err
		})
	}
	err := visiting.Wait()
	l.candidates = append(l.candidates, slices.Concat(found...)...)
	for i, path := range paths {
		if asked[i] && len(found[i]) == 0 {
			l.unseen = append(l.unseen, path)
		}
	}
	return err
}
