package s3fs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/fileid"
	"github.com/bucketdav/bucketdav/internal/previewcache"
	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

func init() { simFeatures = append(simFeatures, simulateFileIDs, simulatePreviews) }

// errSimWrong marks an answer that breaks a promise, as opposed to a fault of the store.
var errSimWrong = errors.New("wrong answer")

func simFailIfWrong(w *sim.World, promise string, err error) {
	if errors.Is(err, errSimWrong) {
		w.Failf(promise, "%v", err)
	}
}

// simEverything returns a path's entry and all beneath it.
func simEverything(tree drive.Tree, path drive.Path) ([]drive.Info, error) {
	top, err := tree.Stat(path)
	all := []drive.Info{top}
	for i := 0; err == nil && i < len(all); i++ {
		var children []drive.Info
		children, err = tree.Children(all[i].Path)
		all = append(all, children...)
	}
	return all, err
}

// simulateFileIDs compares the index of ids with a walk of the same tree, for every id that has ever been seen.
func simulateFileIDs(w *sim.World) {
	if !w.Chance(0.25) {
		return
	}
	newIndex := func() *fileid.Index {
		index := fileid.New(slog.New(slog.DiscardHandler))
		index.WorthStoring = 1
		return index
	}
	seen, index := map[int64]bool{}, newIndex()
	find := func() *sim.Op {
		if w.Chance(0.4) {
			index = newIndex() // which starts from whatever the shelf holds
		}
		index, prefix, earlier := index, w.Home, slices.Sorted(maps.Keys(seen))
		var all []drive.Info
		return &sim.Op{
			Text: "FIND every id",
			Run: func(ctx context.Context, i *sim.Instance) error {
				tree, err := i.Drive.Tree(ctx, drive.Root)
				if err == nil {
					all, err = simEverything(tree, drive.Root)
				}
				if err != nil {
					return err
				}
				return simCheckIDs(all, earlier, func(id int64) (drive.Info, error) { return index.FindIn(ctx, prefix, i.Drive.Shelf(), tree, id) })
			},
			Then: func(err error) {
				simFailIfWrong(w, "file ids", err)
				for _, info := range all {
					seen[info.FileID()] = true
				}
			},
		}
	}
	w.Offer(4, find)
	w.AtEnd(func() { _ = w.Do(find()) })
}

func simCheckIDs(all []drive.Info, earlier []int64, find func(int64) (drive.Info, error)) error {
	paths, ids := map[int64][]drive.Path{}, earlier
	for _, info := range all {
		paths[info.FileID()], ids = append(paths[info.FileID()], info.Path), append(ids, info.FileID())
	}
	for _, id := range ids {
		found, err := find(id)
		absent := errors.Is(err, drive.ErrNotFound)
		switch {
		case err != nil && !absent:
			return err
		case absent && len(paths[id]) > 0, !absent && !slices.Contains(paths[id], found.Path):
			return fmt.Errorf("%w: the id %d is at %q, but was found at %q (absent: %t)", errSimWrong, id, paths[id], found.Path, absent)
		}
	}
	return nil
}

// simulatePreviews uses a file's whole content as its preview, so that one stored for other content shows.
func simulatePreviews(w *sim.World) {
	if !w.Chance(0.25) {
		return
	}
	then := func(err error) { simFailIfWrong(w, "previews", err) }
	w.Offer(6, func() *sim.Op {
		path := w.File()
		return &sim.Op{Text: "PREVIEW /" + string(path), Then: then, Run: func(ctx context.Context, i *sim.Instance) error { return simPreview(ctx, i.Drive, path) }}
	})
	w.Offer(1, func() *sim.Op {
		return &sim.Op{Text: "COLLECT previews", Run: func(ctx context.Context, i *sim.Instance) error {
			_, err := previewcache.Collect(ctx, i.Drive)
			return err
		}}
	})
	w.AtEnd(func() {
		_ = w.Do(&sim.Op{Text: "COLLECT and count previews", Then: then, Run: func(ctx context.Context, i *sim.Instance) error { return simCheckCollection(ctx, i.Drive) }})
	})
}

func simPreviewKey(file drive.Info) previewcache.Key {
	return previewcache.Key{Version: previewcache.Version(file), Side: 1}
}

func simPreview(ctx context.Context, home drive.Drive, path drive.Path) error {
	file, err := home.Open(ctx, path, drive.Span{})
	if err != nil {
		return err
	}
	content, err := io.ReadAll(file)
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	key := simPreviewKey(file.Info())
	stored, err := previewcache.Get(ctx, home.Shelf(), key)
	switch {
	case err != nil:
		return err
	case stored == nil:
		return previewcache.Put(ctx, home.Shelf(), key, &previewcache.Preview{Image: content})
	case !slices.Equal(stored.Image, content):
		return fmt.Errorf("%w: %q holds %.40q, but its preview shows %.40q", errSimWrong, path, content, stored.Image)
	}
	return nil
}

// simCheckCollection requires that, in a quiet home, exactly the previews of present content are kept.
func simCheckCollection(ctx context.Context, home drive.Drive) error {
	tree, err := home.Tree(ctx, drive.Root)
	if err != nil {
		return err
	}
	all, walkErr := simEverything(tree, drive.Root)
	before, listErr := home.Shelf().List(ctx, "previews/")
	_, collectErr := previewcache.Collect(ctx, home)
	after, err := home.Shelf().List(ctx, "previews/")
	if err := errors.Join(walkErr, listErr, collectErr, err); err != nil {
		return err
	}
	for _, stored := range before {
		present := slices.ContainsFunc(all, func(file drive.Info) bool { return "previews/"+simPreviewKey(file).String() == stored.Name })
		if kept := slices.Contains(after, stored); kept != present {
			return fmt.Errorf("%w: %s was kept: %t, but its content is present: %t", errSimWrong, stored.Name, kept, present)
		}
	}
	return nil
}
