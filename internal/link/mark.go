package link

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// names reports whether a link is one to this very file, and not to an earlier one whose id has come back.
func (r register) names(ctx context.Context, l Link, file drive.Info) (bool, error) {
	switch {
	case l.FileID != file.FileID():
		return false, nil
	case file.Marks.Has(drive.Disputed):
		return file.Path == l.LastPath || file.ETag == l.LastETag, nil
	case file.Marks.Has(drive.Linked):
		return true, nil
	case file.Marks.Has(drive.Recovered):
		return l.Recognises(ctx, r.home, file, l.Made)
	}
	return false, nil
}

// mark gives a file the marks of a link.
func (r register) mark(ctx context.Context, file drive.Info) error {
	return r.patch(ctx, file, drive.Patch{Mark: drive.Linked | drive.LinkInUse})
}

// claim marks a file for its links. That would give it those of another file with its id, so it drops those first.
func (r register) claim(ctx context.Context, file drive.Info, earlier []Link) error {
	if file.Marks.Has(drive.LinkInUse) && !file.Marks.Has(drive.Disputed) {
		return nil
	}
	var dead []Link
	for _, l := range earlier {
		named, err := r.names(ctx, l, file)
		if err != nil {
			return err
		}
		if l.FileID == file.FileID() && !named {
			dead = append(dead, l)
		}
	}
	if len(dead) > 0 {
		if err := r.drop(ctx, dead); err != nil {
			return err
		}
	}
	return r.patch(ctx, file, drive.Patch{Unmark: drive.Disputed, Mark: drive.Linked | drive.LinkInUse})
}

// unmark says that a file has no link any more, unless one has been made meanwhile.
func (r register) unmark(ctx context.Context, file drive.Info) error {
	if err := r.patch(ctx, file, drive.Patch{Unmark: drive.LinkInUse}); err != nil {
		return err
	}
	links, _, err := r.read(ctx)
	if err != nil || !anyTo(links, file) {
		return err
	}
	return r.mark(ctx, file)
}

// anyTo reports whether any of the links has a file's id.
func anyTo(links []Link, file drive.Info) bool {
	return slices.ContainsFunc(links, func(l Link) bool { return l.FileID == file.FileID() })
}

// updateMark makes the marks of a link's file say whether it has any of the links. After a failure, the next listing of links does it.
func (r register) updateMark(ctx context.Context, file drive.Info, links []Link) {
	switch marked, shared := file.Marks.Has(drive.LinkInUse), anyTo(links, file); {
	case shared && file.Marks.Has(drive.Disputed):
		_ = r.claim(ctx, file, links)
	case shared && !marked:
		_ = r.mark(ctx, file)
	case marked && !shared:
		_ = r.unmark(ctx, file)
	}
}

func (r register) patch(ctx context.Context, file drive.Info, patch drive.Patch) error {
	_, err := r.home.Patch(ctx, file.Path, patch, drive.Conditions{Found: file.Found()})
	if errors.Is(err, drive.ErrPrecondition) {
		return fmt.Errorf("%w: %q has just been replaced", drive.ErrBusy, "/"+file.Path)
	}
	return err
}
