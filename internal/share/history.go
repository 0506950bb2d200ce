package share

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// inHome returns a file in a mount as its home has it.
func (p place) inHome(file drive.Info) drive.Info {
	file.Path, _ = p.guest.InHome(file.Path)
	return file
}

// revisions returns those that a file has had in a mount: since it was shared, and since it last came into the item.
func (p place) revisions(ctx context.Context, file drive.Info) ([]drive.Revision, error) {
	revisions, err := p.guest.Home.RevisionsOf(p.guest.Anchored(ctx), p.inHome(file))
	if err != nil {
		return nil, p.guest.Fail(err)
	}
	outside := func(path drive.Path) bool { return !p.guest.Item.Path.Contains(path) }
	var shown []drive.Revision
	for i, r := range revisions {
		if i > 0 && (!r.LastStored.After(p.mount.Share.Item.Since) || outside(r.Paths[0])) {
			break
		}
		shown = append(shown, drive.Revision{Info: p.guest.Info(r.Info), Number: r.Number})
		if slices.ContainsFunc(r.Paths, outside) {
			break
		}
	}
	return shown, nil
}

// checkRevision refuses a revision that the user may not see.
func (p place) checkRevision(ctx context.Context, file drive.Info, number int64) error {
	revisions, err := p.revisions(ctx, file)
	if err == nil && !slices.ContainsFunc(revisions, func(r drive.Revision) bool { return r.Number == number }) {
		err = fmt.Errorf("%w: %q has no version %d", drive.ErrNotFound, "/"+file.Path, number)
	}
	return err
}

// RevisionsOf implements drive.FileHistory.
func (d *Drive) RevisionsOf(ctx context.Context, file drive.Info) ([]drive.Revision, error) {
	return at(ctx, d, file.Path, func(ctx context.Context, p place) ([]drive.Revision, error) {
		if p.mount == nil {
			return p.RevisionsOf(ctx, file)
		}
		return p.revisions(ctx, file)
	})
}

// RevisionFileOf implements drive.FileHistory.
func (d *Drive) RevisionFileOf(ctx context.Context, file drive.Info, number int64) (drive.OldFile, error) {
	return at(ctx, d, file.Path, func(ctx context.Context, p place) (drive.OldFile, error) {
		if p.mount == nil {
			return p.RevisionFileOf(ctx, file, number)
		}
		if err := p.checkRevision(ctx, file, number); err != nil {
			return nil, err
		}
		old, err := p.guest.Home.RevisionFileOf(p.guest.Anchored(ctx), p.inHome(file), number)
		return oldFile{OldFile: old, guest: p.guest}, p.guest.Fail(err)
	})
}

// RestoreRevisionOf implements drive.FileHistory.
func (d *Drive) RestoreRevisionOf(ctx context.Context, file drive.Info, number int64, conditions drive.Conditions) (drive.Result, error) {
	return at(ctx, d, file.Path, func(ctx context.Context, p place) (drive.Result, error) {
		if p.mount == nil {
			return p.RestoreRevisionOf(ctx, file, number, conditions)
		}
		if !p.mount.Rights.Has(drive.CanUpdate) {
			return drive.Result{}, errNotAllowed
		}
		if err := p.checkRevision(ctx, file, number); err != nil {
			return drive.Result{}, err
		}
		return p.guest.Result(p.guest.Home.RestoreRevisionOf(p.guest.Anchored(ctx), p.inHome(file), number, p.guest.Conditions(p.conditions(conditions))))
	})
}

// oldFile is one of another home.
type oldFile struct {
	drive.OldFile
	guest confine.Drive
}

func (f oldFile) Info() drive.Info { return f.guest.Info(f.OldFile.Info()) }

func (f oldFile) Open(ctx context.Context, first drive.Span) (drive.Download, error) {
	download, err := f.OldFile.Open(ctx, first)
	if err != nil {
		return nil, f.guest.Fail(err)
	}
	return f.guest.Download(ctx, download), nil
}

func (f oldFile) Presign(ctx context.Context, valid time.Duration) (drive.Presigned, error) {
	signed, err := f.OldFile.Presign(ctx, valid)
	signed.Info = f.Info()
	return signed, f.guest.Fail(err)
}

var errOwnersHistory = fmt.Errorf("%w: only its owner can undo changes in a share by date", drive.ErrForbidden)

// Versions implements drive.Undo, which knows only paths, and so cannot tell what has been shared.
func (d *Drive) Versions(ctx context.Context, path drive.Path, limit int) (versions []drive.Version, more bool, err error) {
	err = d.run(ctx, func(ctx context.Context, t *try) (err error) {
		if t.mountAt(path) != nil {
			return errOwnersHistory
		}
		versions, more, err = d.Drive.Versions(ctx, path, limit)
		return err
	})
	return versions, more, err
}

// Restore implements drive.Undo.
func (d *Drive) Restore(ctx context.Context, path drive.Path, from drive.RestorePoint) ([]drive.Path, error) {
	mount, err := d.MountAt(ctx, d.user, path)
	if err != nil || mount != "" {
		return nil, cmp.Or(err, errOwnersHistory)
	}
	defer func() { _ = d.settleNames(ctx) }() // what comes back may have a mount's name; or else the next listing sees to that
	return d.Drive.Restore(ctx, path, from)
}
