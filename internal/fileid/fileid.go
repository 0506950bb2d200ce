// Package fileid finds a file or a folder by the number that drive.Info.FileID gives it.
//
// Writes do nothing for it. It keeps an outline of each home, in memory and on the home's
// shelf, which says in which folder an id was last seen. The outline is only a hint: an
// answer always comes from the current tree, and an id counts as absent only once the outline
// matches the tree's ETag. So an outline may be lost, stale or overwritten by an older one.
package fileid

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// maxPaths bounds the paths that are remembered, over all homes.
	maxPaths = 20_000
	// neighbours is how many entries on either side of a found one have their paths
	// remembered too. An app that shows thumbnails asks for those next.
	neighbours = 250
)

// Home is the part of a drive.Drive that an Index needs. It must be a whole home.
type Home interface {
	Tree(ctx context.Context, path drive.Path) (drive.Tree, error)
	Shelf() drive.Shelf
}

// Index serves all the homes of one store. It is safe for concurrent use.
type Index struct {
	// WorthStoring is how many requests an outline must spare a new instance to be stored. Change it only before the first use.
	WorthStoring int

	log      *slog.Logger
	paths    *lru.Cache[homeID, drive.Path]
	outlines *outlines
}

type homeID struct {
	prefix string
	id     int64
}

// New returns an empty Index.
func New(log *slog.Logger) *Index {
	paths, _ := lru.New[homeID, drive.Path](maxPaths) // fails only for a size below 1
	return &Index{WorthStoring: 16, log: log, paths: paths, outlines: newOutlines()}
}

// Parse reads an id as clients send it.
func Parse(text string) (int64, error) {
	id, err := strconv.ParseInt(text, 10, 64)
	if err != nil || id < 0 {
		return 0, fmt.Errorf("%w: %.40q is not a file id", drive.ErrInvalid, text)
	}
	return id, nil
}

// Find returns what has an id now, in the home at a key prefix, or drive.ErrNotFound.
func (x *Index) Find(ctx context.Context, prefix string, home Home, id int64) (drive.Info, error) {
	tree, err := home.Tree(ctx, drive.Root)
	if err != nil {
		return drive.Info{}, err
	}
	return x.FindIn(ctx, prefix, home.Shelf(), tree, id)
}

// FindIn is Find for a caller that has the tree of the whole home, and perhaps many ids.
func (x *Index) FindIn(ctx context.Context, prefix string, shelf drive.Shelf, tree drive.Tree, id int64) (drive.Info, error) {
	root, err := tree.Stat(drive.Root)
	if err != nil || root.FileID() == id {
		return root, err
	}
	key := homeID{prefix, id}
	if path, remembered := x.paths.Get(key); remembered {
		info, err := tree.Stat(path)
		if err == nil && info.FileID() == id || err != nil && !errors.Is(err, drive.ErrNotFound) {
			return info, err
		}
		x.paths.Remove(key)
	}

	kept := x.outlines.of(prefix)
	defer x.outlines.trim()
	outline, err := kept.load(ctx, shelf)
	if err != nil {
		return drive.Info{}, err
	}
	info, err := x.lookUp(tree, outline, key)
	if !errors.Is(err, drive.ErrNotFound) || outline.describes(root) {
		return info, err
	}
	if outline, err = x.update(ctx, kept, shelf, tree, root); err != nil {
		return drive.Info{}, err
	}
	return x.lookUp(tree, outline, key)
}

// lookUp reads the folders that an outline suggests.
func (x *Index) lookUp(tree drive.Tree, outline *folder, key homeID) (drive.Info, error) {
	for _, path := range outline.candidates(key.id) {
		entries, err := tree.Children(path)
		if err != nil && !errors.Is(err, drive.ErrNotFound) {
			return drive.Info{}, err
		}
		for i := range entries {
			if entries[i].FileID() != key.id {
				continue
			}
			for _, near := range entries[max(i-neighbours, 0):min(i+neighbours, len(entries))] {
				x.paths.Add(homeID{key.prefix, near.FileID()}, near.Path)
			}
			return entries[i], nil
		}
	}
	return drive.Info{}, fmt.Errorf("%w: no file has the id %d", drive.ErrNotFound, key.id)
}
