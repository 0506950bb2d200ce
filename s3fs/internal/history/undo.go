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

// errEnough ends a walk over histories early.
var errEnough = errors.New("enough")

// Versions implements drive.History.
func (h *History) Versions(ctx context.Context, path drive.Path, limit int) (versions []drive.Version, more bool, err error) {
	// Only the top is looked up, since a listing of versions must not have to index a whole tree.
	isFolder := func(file drive.Path) bool { return file == path && foundFolder(h.home.Stat(ctx, path)) }
	err = h.histories(ctx, path, isFolder, func(file drive.Path, history []bucket.Listed) error {
		if more = limit > 0 && len(versions) >= limit; more {
			return errEnough
		}
		for _, v := range history {
			versions = append(versions, drive.Version{Path: file, ID: v.VersionID, Stored: v.Modified, Size: v.Size, Current: v.Current, Deleted: v.Deleted})
		}
		return nil
	})
	if more {
		err = nil
	} else if err == nil && len(versions) == 0 {
		err = h.checkShown(ctx, path.Parent())
	}
	return versions, more, err
}

// Restore implements drive.History.
func (h *History) Restore(ctx context.Context, path drive.Path, from drive.RestorePoint) (restored []drive.Path, err error) {
	if err := h.home.AwaitJobs(ctx, path); err != nil {
		return nil, err
	}
	began, until, matched := h.outsetAt(ctx, path), softDeadline(ctx), false
	var skipped []error
	isFolder := func(file drive.Path) bool { return foundFolder(began.stat(file)) }
	err = h.histories(ctx, path, isFolder, func(file drive.Path, history []bucket.Listed) error {
		chosen, err := h.choose(ctx, history, from, file == path)
		if matched = matched || chosen != nil; chosen == nil || err != nil || chosen.Current {
			return err
		}
		if time.Now().After(until) {
			return fmt.Errorf("%w: %d files are restored so far; repeat to go on", drive.ErrBusy, len(restored))
		}
		done, err := h.restore(ctx, file, *chosen, history[0], began, drive.Conditions{Principal: from.Principal})
		if done {
			restored = append(restored, file)
		}
		if concernsOneFile(err) {
			skipped = append(skipped, err)
			return nil
		}
		return err
	})
	if err == nil && !matched {
		err = cmp.Or(h.checkShown(ctx, path.Parent()), fmt.Errorf("%w: %q has no such version to restore", drive.ErrNotFound, "/"+path))
	}
	return restored, cmp.Or(err, errors.Join(skipped...))
}

func foundFolder(found drive.Info, err error) bool { return err == nil && found.IsFolder }

// choose returns the version of one file that a restore asks for, or nil.
func (h *History) choose(ctx context.Context, history []bucket.Listed, from drive.RestorePoint, named bool) (*bucket.Listed, error) {
	i := -1
	switch {
	case from.VersionID != "":
		i = slices.IndexFunc(history, func(v bucket.Listed) bool { return named && v.VersionID == from.VersionID })
	case !from.At.IsZero():
		i = slices.IndexFunc(history, func(v bucket.Listed) bool { return !v.Modified.After(from.At) })
	case history[0].Deleted:
		i = slices.IndexFunc(history, func(v bucket.Listed) bool { return !v.Deleted })
	case named:
		return h.previous(ctx, history)
	}
	if i < 0 || history[i].Deleted {
		return nil, nil
	}
	return &history[i], nil
}

// previous returns the newest version with other content than the current one: rewriting metadata makes versions too.
func (h *History) previous(ctx context.Context, history []bucket.Listed) (*bucket.Listed, error) {
	current, err := h.data.Head(ctx, history[0].Version())
	if err != nil {
		return nil, err
	}
	for i, v := range history {
		if v.Deleted || v.ETag == current.ETag {
			continue
		}
		old, err := h.data.Head(ctx, v.Version())
		if err != nil || !described(old).sameContent(described(current)) {
			return &history[i], err
		}
	}
	return nil, nil
}

// restore writes the chosen version, unless the file has been written since the restore began, or since its versions were listed.
func (h *History) restore(ctx context.Context, path drive.Path, chosen, newest bucket.Listed, began outset, conditions drive.Conditions) (done bool, err error) {
	found, err := h.data.Head(ctx, chosen.Version())
	if gone(err) {
		return false, errExpired(path)
	} else if err != nil {
		return false, err
	}
	old := described(found)
	// The entry is read before the object. So if the object is still the listed one, the entry is no newer.
	entry, err := h.entryOf(ctx, path, newest.ETag)
	if err != nil {
		return false, err
	}
	current, err := h.data.Head(ctx, bucket.Source{Key: h.home.Key(path)})
	if errors.Is(err, bucket.ErrNotFound) {
		current = bucket.Object{}
	} else if err != nil {
		return false, err
	} else if now := described(current); now.sameContent(old) && now.file.ModTime.Equal(old.file.ModTime) {
		return false, nil
	}
	rewritten := current.VersionID != "" && current.Version() != newest.Version()
	if rewritten || current.ETag != newest.ETag || objectOf(entry) != newest.ETag || began.precedes(path, newest, entry) {
		return false, errChanged(path)
	}
	if err := h.mkdirAll(ctx, path.Parent(), conditions); err != nil {
		return false, err
	}
	_, err = h.writeBack(ctx, oldFile{info: old.file, source: chosen.Version()}, path, replacing(entry, conditions))
	if errors.Is(err, drive.ErrPrecondition) {
		err = errChanged(path)
	}
	return err == nil, err
}

func (h *History) mkdirAll(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	if path == drive.Root {
		return nil
	}
	_, err := h.home.Mkdir(ctx, path, time.Time{}, conditions)
	if errors.Is(err, drive.ErrNoParent) {
		if err = h.mkdirAll(ctx, path.Parent(), conditions); err == nil {
			_, err = h.home.Mkdir(ctx, path, time.Time{}, conditions)
		}
	}
	if errors.Is(err, drive.ErrExists) {
		return nil
	}
	return err
}
