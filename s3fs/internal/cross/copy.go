package cross

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/walk"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// copyAll brings over whatever the destination lacks, and returns that.
func (r *run) copyAll(ctx context.Context) (drive.Info, error) {
	ctx = r.arriving(ctx)
	if !r.cargo.IsFolder {
		copied, err := r.copyFile(ctx, r.cargo.Info, r.Token, r.Replaces)
		return copied, atDestination(err)
	}
	// The folders get their dates last, since each entry that arrives changes those.
	for _, step := range []step{r.copyEntry, r.describeFolder} {
		if err := r.eachEntry(ctx, step); err != nil {
			return drive.Info{}, atDestination(err)
		}
	}
	copied, err := r.to.Stat(drive.WithAnchor(ctx, r.made()), r.Crossing.To)
	return copied, atDestination(err)
}

// step works on one entry of the source. Copied is what the destination had for it when the pass began, and has no ID if that was nothing.
type step func(ctx context.Context, entry, copied drive.Info) error

// eachEntry takes a step for all entries, several at a time, and for each folder before those in it.
func (r *run) eachEntry(ctx context.Context, take step) error {
	there, err := r.to.Tree(drive.WithAnchor(ctx, r.made()), r.Crossing.To)
	if err != nil {
		return err
	}
	return walk.Each(ctx, r.cargo.Info, func(entry drive.Info) ([]drive.Info, error) {
		copied, err := there.Stat(r.destination(entry))
		if err == nil || errors.Is(err, drive.ErrNotFound) {
			err = take(ctx, entry, copied)
		}
		if err != nil || !entry.IsFolder || r.Crossing.Shallow {
			return nil, err
		}
		return r.cargo.Tree.Children(entry.Path)
	})
}

func (r *run) destination(entry drive.Info) drive.Path {
	return entry.Path.Rebase(r.cargo.Path, r.Crossing.To)
}

func (r *run) made() drive.Found { return drive.Found{Path: r.Crossing.To, ID: r.Token.String()} }

// conditions are those of a write at or beneath the destination.
func (r *run) conditions() drive.Conditions {
	conditions := r.Crossing.Into
	if r.Folder {
		conditions.Found = r.made()
	}
	return conditions
}

func (r *run) modTime(entry drive.Info) time.Time {
	if entry.Path == r.cargo.Path {
		return cmp.Or(r.Crossing.ModTime, entry.ModTime)
	}
	return entry.ModTime
}

func (r *run) late() bool { return time.Now().After(r.until) }

func isCopy(copied, original drive.Info) bool {
	return copied.IsFolder == original.IsFolder && (copied.IsFolder || copied.ETag == original.ETag)
}

func (r *run) copyEntry(ctx context.Context, entry, copied drive.Info) (err error) {
	switch {
	case isCopy(copied, entry):
	case r.late():
		err = drive.ErrDeferred
	case !entry.IsFolder:
		_, err = r.copyFile(ctx, entry, etagOf(entry), "")
	default:
		path := r.destination(entry)
		if _, err = r.to.Mkdir(ctx, path, entry.ModTime, r.conditions()); errors.Is(err, drive.ErrExists) {
			if found, _ := r.to.Stat(ctx, path); found.IsFolder { // another run has made it
				err = nil
			}
		}
	}
	return err
}

// copyFile gives the copy an ETag. It replaces only the file that has another ETag, or none if that is empty.
func (r *run) copyFile(ctx context.Context, file drive.Info, etag manifest.Token, replaces string) (drive.Info, error) {
	if file.Size > r.largest {
		return drive.Info{}, drive.ErrDeferred
	}
	path, conditions := r.destination(file), r.conditions()
	if file.ModTime = r.modTime(file); replaces == "" {
		conditions.IfNoneMatch = []string{drive.AnyETag}
	} else {
		conditions.IfMatch = []string{replaces}
	}
	result, err := r.to.Import(ctx, r.From, file, path, etag, conditions)
	if errors.Is(err, drive.ErrPrecondition) && r.name != "" {
		if found, _ := r.to.Stat(ctx, path); found.ETag == etag.String() { // another run has copied it
			return found, nil
		}
	}
	return result.Info, err
}

// describeFolder gives the copy of a folder its date and its properties.
func (r *run) describeFolder(ctx context.Context, entry, copied drive.Info) error {
	patch := drive.Patch{ModTime: r.modTime(entry)}
	switch {
	case !copied.IsFolder || copied.ModTime.Equal(patch.ModTime) && slices.Equal(copied.Props, entry.Props):
		return nil
	case r.late():
		return drive.ErrDeferred
	}
	for _, prop := range entry.Props {
		patch.Props = append(patch.Props, drive.PropChange{Prop: prop})
	}
	_, err := r.to.Patch(ctx, copied.Path, patch, r.conditions())
	return err
}
