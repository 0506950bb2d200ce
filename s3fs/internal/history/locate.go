package history

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// locate finds the versions that hold the files at and beneath an item's named entry. It stops once
// it has enough, or has some and time is short. Searched reports that it did not stop for time.
func (h *History) locate(ctx context.Context, it item, enough int) (sources map[drive.Path]bucket.Source, searched bool, err error) {
	wanted := make(map[string]entry)
	for _, e := range it.beneath(it.named.Within) {
		if !e.Folder {
			wanted[h.home.Key(it.pathOf(e))] = e
		}
	}
	sources = make(map[drive.Path]bucket.Source)
	if len(wanted) == 0 {
		return sources, true, nil
	}
	prefix := h.home.Key(it.pathOf(it.named))
	if it.named.Folder {
		prefix += "/"
	}
	own, err := h.past(ctx)
	if err != nil {
		return nil, false, err
	}
	until := softDeadline(ctx)
	for listed, err := range own.versions(ctx, prefix) {
		if err != nil {
			return nil, false, explain(err, it.pathOf(it.named))
		}
		if e, found := wanted[listed.key]; found && !listed.Deleted && listed.ETag == e.Object {
			sources[e.Within] = listed.Version()
			delete(wanted, listed.key)
		}
		if len(sources) >= enough || !it.named.Folder && listed.key != prefix {
			break
		}
		if len(sources) > 0 && time.Now().After(until) {
			return sources, false, nil
		}
	}
	return sources, true, nil
}

var errHidden = fmt.Errorf("%w to list a folder's versions while a file of the same name has any", drive.ErrRefused)

// whyMissing explains why locate has found nothing, although the named entry is or holds a file.
func (h *History) whyMissing(ctx context.Context, it item) error {
	entries := it.beneath(it.named.Within)
	return h.whyNoVersion(ctx, it.pathOf(entries[slices.IndexFunc(entries, func(e entry) bool { return !e.Folder })]))
}

// whyNoVersion tells a version that is gone, which is drive.ErrNotFound, from one that MinIO hides.
func (h *History) whyNoVersion(ctx context.Context, file drive.Path) error {
	for folder := file.Parent(); folder != drive.Root; folder = folder.Parent() {
		hidden, err := h.data.Shadows(ctx, h.home.Key(folder))
		if err != nil {
			return err
		}
		if hidden {
			return errHiddenBy(folder)
		}
	}
	return cmp.Or(h.checkShownEarlier(ctx, file.Parent()), errExpired(file))
}

// checkShown gives errHidden if no query shows the versions in a folder.
func (h *History) checkShown(ctx context.Context, folder drive.Path) error {
	if folder == drive.Root {
		return nil
	}
	hidden, err := h.data.HidesVersions(ctx, h.home.Key(folder)+"/")
	if hidden {
		return errHiddenBy(folder)
	}
	if err != nil {
		return err
	}
	return h.checkShownEarlier(ctx, folder)
}

func (h *History) checkShownEarlier(ctx context.Context, folder drive.Path) error {
	own, err := h.past(ctx)
	if err != nil {
		return err
	}
	return own.checkShown(ctx, folder)
}

func errHiddenBy(name drive.Path) error {
	return fmt.Errorf("%w. Move any file %q away. Then make a folder of that name, or remove the file's versions with `mc rm --versions`, and try again",
		errHidden, "/"+name)
}

// locateOne finds the version of a file that locate has missed. A hidden folder answers
// a query for one name once it has a marker, so a restore asks after it has made the folder.
func (h *History) locateOne(ctx context.Context, it item, file entry) (bucket.Source, error) {
	why := h.whyNoVersion(ctx, it.pathOf(file))
	if !errors.Is(why, errHidden) {
		return bucket.Source{}, why
	}
	it.named = file
	sources, _, err := h.locate(ctx, it, 1)
	if err == nil && len(sources) == 0 {
		err = why
	}
	return sources[file.Within], err
}

func errExpired(path drive.Path) error {
	return fmt.Errorf("%w: the bucket no longer has the deleted version of %q", drive.ErrNotFound, "/"+path)
}
