package confine

import (
	"context"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// ownerOnly refuses the parts of drive.Drive that no guest gets: history, maintenance, and what could tell about the rest of the home.
type ownerOnly struct{}

var errOwnerOnly = fmt.Errorf("%w: only the owner can do that", drive.ErrForbidden)

func (ownerOnly) Locate(context.Context, ...int64) (map[int64]drive.Info, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) KeepsHistory(context.Context) bool { return false }

func (ownerOnly) Versions(context.Context, drive.Path, int) ([]drive.Version, bool, error) {
	return nil, false, errOwnerOnly
}

func (ownerOnly) Restore(context.Context, drive.Path, drive.RestorePoint) ([]drive.Path, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) ListTrash(context.Context, drive.Path) (drive.Trashed, []drive.Trashed, error) {
	return drive.Trashed{}, nil, errOwnerOnly
}

func (ownerOnly) TrashedFile(context.Context, drive.Path) (drive.OldFile, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) RestoreTrash(context.Context, drive.Path, drive.Untrash) (drive.Result, error) {
	return drive.Result{}, errOwnerOnly
}

func (ownerOnly) PurgeTrash(context.Context, drive.Path) error { return errOwnerOnly }

func (ownerOnly) RevisionsOf(context.Context, drive.Info) ([]drive.Revision, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) RevisionFileOf(context.Context, drive.Info, int64) (drive.OldFile, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) RestoreRevisionOf(context.Context, drive.Info, int64, drive.Conditions) (drive.Result, error) {
	return drive.Result{}, errOwnerOnly
}

func (ownerOnly) Revisions(context.Context, drive.Path) ([]drive.Revision, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) RevisionFile(context.Context, drive.Path, int64) (drive.OldFile, error) {
	return nil, errOwnerOnly
}

func (ownerOnly) RestoreRevision(context.Context, drive.Path, int64, drive.Conditions) (drive.Result, error) {
	return drive.Result{}, errOwnerOnly
}

func (ownerOnly) Scan(context.Context, drive.Path, drive.ScanOptions) (drive.ScanReport, error) {
	return drive.ScanReport{}, errOwnerOnly
}

func (ownerOnly) Notice(context.Context, []string) error { return errOwnerOnly }

func (ownerOnly) Resume(context.Context) error { return errOwnerOnly }

func (ownerOnly) Release(context.Context) error { return errOwnerOnly }

func (ownerOnly) Jobs(context.Context) ([]drive.Job, error) { return nil, errOwnerOnly }

func (ownerOnly) RetryJob(context.Context, string) error { return errOwnerOnly }

func (ownerOnly) AbandonJob(context.Context, string) error { return errOwnerOnly }

func (ownerOnly) Cross(context.Context, drive.Crossing) (drive.Result, error) {
	return drive.Result{}, errOwnerOnly
}

func (ownerOnly) Revise(context.Context, int64) error { return errOwnerOnly }

func (ownerOnly) Changed() <-chan struct{} { return nil }
