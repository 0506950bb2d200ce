package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// histories visits each file at or beneath path with its versions, newest first.
// It goes on past a folder whose versions the store hides, and gives errHidden at the end.
// A hidden folder without a marker is in no listing, so only isFolder and the trash can tell of it.
func (h *History) histories(ctx context.Context, path drive.Path, isFolder func(drive.Path) bool, visit func(drive.Path, []bucket.Listed) error) error {
	// Undo also works where versioning is suspended: the versions from before are still there.
	versioned, err := h.data.Versioned(ctx)
	if err != nil {
		return err
	}
	if !versioned {
		return h.noHistory()
	}
	own, err := h.past(ctx)
	if err != nil {
		return err
	}
	trashed := h.trashedFolders(ctx, path)
	w := walk{History: h, own: own, top: path, visit: visit, isFolder: func(file drive.Path) bool { return trashed[file] || isFolder(file) }}
	return cmp.Or(w.over(ctx, own.versions(ctx, h.home.Key(path))), w.hidden)
}

// trashedFolders returns the paths that the trash's folders had around a path, if the store may hide any.
// Undo must also work without the trash.
func (h *History) trashedFolders(ctx context.Context, around drive.Path) map[drive.Path]bool {
	folders := make(map[drive.Path]bool)
	if habits, err := h.data.Habits(ctx); err == nil && !habits.HidesNested {
		return folders
	}
	_, items, _ := h.listItems(ctx)
	for _, listed := range items {
		if !listed.IsFolder || !listed.Path.Overlaps(around) {
			continue
		}
		folders[listed.Path] = true
		if it, err := h.item(ctx, listed.At); err == nil {
			for _, e := range it.Entries {
				if e.Folder {
					folders[it.pathOf(e)] = true
				}
			}
		}
	}
	return folders
}

type walk struct {
	*History
	own      past
	isFolder func(drive.Path) bool
	top      drive.Path
	visit    func(drive.Path, []bucket.Listed) error
	// stems are the files' keys so far with which the current key starts. One of them may hide a folder.
	stems  []string
	hidden error
}

func (w *walk) over(ctx context.Context, listing iter.Seq2[listed, error]) error {
	var key string
	var versions []bucket.Listed
	for v, err := range listing {
		if err == nil && len(versions) > 0 && key != v.key {
			err, versions = w.key(ctx, key, versions), nil
		}
		if err != nil {
			return err
		}
		key, versions = v.key, append(versions, v.Listed)
	}
	if len(versions) == 0 {
		return nil
	}
	return w.key(ctx, key, versions)
}

// key handles the versions of one file, or of one folder's marker.
func (w *walk) key(ctx context.Context, key string, versions []bucket.Listed) error {
	key, isMarker := strings.CutSuffix(key, "/")
	rest, inHome := strings.CutPrefix(key, w.home.Key(drive.Root))
	path, usable := drive.PathOfKey(rest)
	if !inHome || !usable || path == drive.Root || !w.top.Contains(path) {
		return nil
	}
	w.stems = slices.DeleteFunc(w.stems, func(stem string) bool { return !strings.HasPrefix(key, stem) })
	if !isMarker {
		w.stems = append(w.stems, key)
		if w.hidden == nil && w.isFolder(path) {
			w.hidden = w.checkShown(ctx, path)
		}
		return w.visit(path, versions)
	}
	if !slices.Contains(w.stems, key) || versions[0].Key != key+"/" { // a marker from before the home moved hides nothing here
		return nil
	}
	beneath, err := w.data.HiddenVersions(ctx, versions[0])
	if errors.Is(err, bucket.ErrHidden) {
		w.hidden = cmp.Or(w.hidden, errHiddenBy(path))
		return nil
	} else if err != nil {
		return fmt.Errorf("listing the versions in %q: %w", "/"+path, err)
	}
	return w.over(ctx, w.own.within(w.own.eras[0], func(yield func(bucket.Listed, error) bool) {
		for _, listed := range beneath {
			if !yield(listed, nil) {
				return
			}
		}
	}))
}
