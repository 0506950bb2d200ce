package link

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// ownerOnly refuses the parts of drive.Drive that no link gives: history and maintenance.
type ownerOnly struct{}

func (ownerOnly) KeepsHistory(context.Context) bool { return false }

func (ownerOnly) Versions(context.Context, drive.Path, int) ([]drive.Version, bool, error) {
	return nil, false, errNotAllowed
}

func (ownerOnly) Restore(context.Context, drive.Path, drive.RestorePoint) ([]drive.Path, error) {
	return nil, errNotAllowed
}

func (ownerOnly) ListTrash(context.Context, drive.Path) (drive.Trashed, []drive.Trashed, error) {
	return drive.Trashed{}, nil, errNotAllowed
}

func (ownerOnly) TrashedFile(context.Context, drive.Path) (drive.OldFile, error) {
	return nil, errNotAllowed
}

func (ownerOnly) RestoreTrash(context.Context, drive.Path, drive.Untrash) (drive.Result, error) {
	return drive.Result{}, errNotAllowed
}

func (ownerOnly) PurgeTrash(context.Context, drive.Path) error { return errNotAllowed }

func (ownerOnly) RevisionsOf(context.Context, drive.Info) ([]drive.Revision, error) {
	return nil, errNotAllowed
}

func (ownerOnly) RevisionFileOf(context.Context, drive.Info, int64) (drive.OldFile, error) {
	return nil, errNotAllowed
}

func (ownerOnly) RestoreRevisionOf(context.Context, drive.Info, int64, drive.Conditions) (drive.Result, error) {
	return drive.Result{}, errNotAllowed
}

func (ownerOnly) Revisions(context.Context, drive.Path) ([]drive.Revision, error) {
	return nil, errNotAllowed
}

func (ownerOnly) RevisionFile(context.Context, drive.Path, int64) (drive.OldFile, error) {
	return nil, errNotAllowed
}

func (ownerOnly) RestoreRevision(context.Context, drive.Path, int64, drive.Conditions) (drive.Result, error) {
	return drive.Result{}, errNotAllowed
}

func (ownerOnly) Scan(context.Context, drive.Path, drive.ScanOptions) (drive.ScanReport, error) {
	return drive.ScanReport{}, errNotAllowed
}

func (ownerOnly) Notice(context.Context, []string) error { return errNotAllowed }

func (ownerOnly) Resume(context.Context) error { return errNotAllowed }

func (ownerOnly) Release(context.Context) error { return errNotAllowed }

func (ownerOnly) Jobs(context.Context) ([]drive.Job, error) { return nil, errNotAllowed }

func (ownerOnly) RetryJob(context.Context, string) error { return errNotAllowed }

func (ownerOnly) AbandonJob(context.Context, string) error { return errNotAllowed }
