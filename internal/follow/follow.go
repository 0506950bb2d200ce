// Package follow helps links and shares, which name a file by its id and a mark, to tell what has become of it.
package follow

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// dateLag is how far a time that an instance has noted may be ahead of the store's own.
const dateLag = 2 * time.Second

// Sighting is a file as it was last seen. It tells that file from others once a rebuild has lost the marks.
type Sighting struct {
	// LastPath is also where the file is looked for first.
	LastPath drive.Path `json:"path"`
	// LastETag is empty for a folder, whose ETag no rebuild keeps.
	LastETag string `json:"etag,omitempty"`
	// LastStored is the Unix time of its object, or 0 if it has none.
	LastStored int64 `json:"stored,omitempty"`
}

// Sight returns the sighting of a file as it is now.
func Sight(file drive.Info) Sighting {
	seen := Sighting{LastPath: file.Path}
	if !file.IsFolder {
		seen.LastETag = file.ETag
	}
	if !file.Stored.IsZero() {
		seen.LastStored = file.Stored.Unix()
	}
	return seen
}

// Recognises reports whether a file that a rebuild has found with the sighted one's id has been that file since some time. The id is no proof:
// one that follows from a name passes to the next file of that name, and stays with that through edits and moves.
func (s Sighting) Recognises(ctx context.Context, home drive.Drive, file drive.Info, since time.Time) (bool, error) {
	// Created is the time of the object that the rebuild found, and outlasts later edits.
	lag := time.Unix(s.LastStored, 0).Sub(file.Created)
	switch {
	case file.ETag == s.LastETag:
		return true, nil
	case file.Path != s.LastPath:
		return false, nil
	case s.LastStored != 0 && lag >= 0 && lag <= dateLag:
		return true, nil
	}
	return inPlaceSince(ctx, home, file.Path, since.Add(-dateLag))
}

// inPlaceSince reports whether an object at or beneath a path was stored before some time. A delete or a move would have taken it away.
func inPlaceSince(ctx context.Context, home drive.Drive, path drive.Path, since time.Time) (bool, error) {
	// What is being moved here still has the time of its old object.
	if err := Idle(ctx, home, path); err != nil {
		return false, err
	}
	tree, err := home.Tree(ctx, path)
	if err != nil {
		return false, err
	}
	top, err := tree.Stat(path)
	if err != nil {
		return false, err
	}
	for queue := []drive.Info{top}; len(queue) > 0; queue = queue[1:] {
		switch next := queue[0]; {
		case !next.Stored.IsZero() && next.Stored.Before(since):
			err := Idle(ctx, home, path)
			return err == nil, err
		case next.IsFolder:
			children, err := tree.Children(next.Path)
			if err != nil {
				return false, err
			}
			queue = append(queue, children...)
		}
	}
	return false, nil
}

// Idle fails with drive.ErrBusy while a job at, above or beneath a path is unfinished. If the store refuses that, a deleted file comes back.
func Idle(ctx context.Context, home drive.Drive, at drive.Path) error {
	jobs, err := home.Jobs(ctx)
	if slices.ContainsFunc(jobs, func(j drive.Job) bool { return j.Path.Overlaps(at) || j.From != "" && j.From.Overlaps(at) }) {
		return fmt.Errorf("%w: files are being changed; try again", drive.ErrBusy)
	}
	return err
}

// AtRest calls look, and reports whether that has succeeded in a home at rest. Only then is what it has missed gone for good.
func AtRest(ctx context.Context, home drive.Drive, look func() error) bool {
	before, err := home.Stat(ctx, drive.Root)
	if err != nil || look() != nil || Idle(ctx, home, drive.Root) != nil {
		return false
	}
	// A job that has been undone since the look has changed the root's ETag.
	after, err := home.Stat(ctx, drive.Root)
	return err == nil && after.ETag == before.ETag
}
