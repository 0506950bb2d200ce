package bucket

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"golang.org/x/sync/errgroup"
)

// MinIO keeps the object x in the directory x, as the file xl.meta, and stops listing a directory
// when it meets that file. It does not meet it if the query's prefix or start rules that name out.
const (
	obstacle = "xl.meta"
	// pastObstacle is the first name after the obstacle that a key can have.
	pastObstacle = obstacle + "\x01"
	// dataFolderLength is that of a UUID. The content of each large version of x lies in a directory with such a name.
	dataFolderLength = 36

	parallelPieces = 16
)

// pieces divides the names up to pastObstacle into those with some starts, and some whole names. It leaves out the dotted starts.
func pieces() (starts, names []string) {
	extend := func(stem string, below byte) {
		for next := byte(1); next < below; next++ {
			if start := stem + string(rune(next)); next != '/' && dottedStart(start) == "" {
				starts = append(starts, start)
			}
		}
	}
	extend(".", utf8.RuneSelf)
	extend("..", utf8.RuneSelf)
	for i := range len(obstacle) {
		extend(obstacle[:i], obstacle[i])
		if i > 0 {
			names = append(names, obstacle[:i])
		}
	}
	return starts, append(names, pastObstacle)
}

// piece fetches one part of a listing.
type piece func(context.Context) ([]Listed, error)

// gather fetches pieces side by side, and returns their items in the order of the keys.
func gather(ctx context.Context, all []piece) ([]Listed, error) {
	found := make([][]Listed, len(all))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelPieces)
	for i, fetch := range all {
		group.Go(func() (err error) {
			found[i], err = fetch(ctx)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	items := slices.Concat(found...)
	slices.SortStableFunc(items, func(x, y Listed) int { return cmp.Compare(x.Key, y.Key) })
	return items, nil
}

// listInPieces lists what lies beneath a hidden folder's marker.
func (b *Bucket) listInPieces(ctx context.Context, folder Query) ([]Listed, error) {
	starts, names, err := b.piecesOf(ctx, folder.Prefix)
	if err != nil {
		return nil, err
	}
	part := func(start, after string) piece {
		query := folder
		query.Prefix, query.After = folder.Prefix+start, after
		return func(ctx context.Context) ([]Listed, error) { return b.listPiece(ctx, folder.Prefix, query) }
	}
	all := []piece{part("", folder.Prefix+pastObstacle)}
	for _, start := range starts {
		all = append(all, part(start, ""))
	}
	for _, name := range names {
		all = append(all, func(ctx context.Context) ([]Listed, error) { return b.listName(ctx, folder.Prefix+name) })
	}
	items, err := gather(ctx, all)
	// A folder such as xl/ is found by its name, and also sorts after the obstacle.
	return slices.CompactFunc(items, func(x, y Listed) bool { return x.Key == y.Key }), err
}

// versionsInPieces lists the versions beneath a hidden folder's marker, at any depth.
func (b *Bucket) versionsInPieces(ctx context.Context, folder string) ([]Listed, error) {
	starts, names, err := b.piecesOf(ctx, folder)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		if name+"/" < pastObstacle {
			starts = append(starts, name+"/")
		}
	}
	part := func(start, after string) piece {
		return func(ctx context.Context) ([]Listed, error) { return collect(b.versionsAfter(ctx, folder+start, after)) }
	}
	all := []piece{part("", folder+pastObstacle)}
	for _, start := range starts {
		all = append(all, part(start, ""))
	}
	return gather(ctx, all)
}

// listPiece leaves out the directories that hold the content of the object that hides the folder.
func (b *Bucket) listPiece(ctx context.Context, folder string, query Query) (items []Listed, _ error) {
	for item, err := range b.List(ctx, query) {
		keep := item.Key != folder
		if err == nil && item.Folder && len(item.Key) == len(folder)+dataFolderLength+1 {
			keep, err = b.Holds(ctx, item.Key)
		}
		if err != nil {
			return nil, err
		} else if keep {
			items = append(items, item)
		}
	}
	return items, nil
}

// listName returns the object and the folder of one name, as a listing would.
func (b *Bucket) listName(ctx context.Context, key string) (items []Listed, _ error) {
	object, err := b.Head(ctx, Source{Key: key})
	switch {
	case err == nil:
		items = append(items, Listed{Object: object})
	case errors.Is(err, ErrRefused): // it may exist, and no listing can show it
		return nil, fmt.Errorf("%q gives %s: %w", key, Code(err), ErrHidden)
	case !errors.Is(err, ErrNotFound):
		return nil, err
	}
	holds, err := b.Holds(ctx, key+"/")
	if holds {
		items = append(items, Listed{Object: Object{Key: key + "/"}, Folder: true})
	}
	return items, err
}
