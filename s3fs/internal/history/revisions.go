package history

import (
	"context"
	"fmt"
	"slices"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// revision is one content of a file, with the versions that hold it, newest first. Moves and changes of metadata make versions too.
type revision struct {
	drive.Revision
	versions []version
}

// source is the version that a lifecycle rule removes last.
func (r revision) source() bucket.Source { return r.versions[0].Version() }

// RevisionsOf implements drive.FileHistory.
func (h *History) RevisionsOf(ctx context.Context, file drive.Info) ([]drive.Revision, error) {
	revisions, err := h.revisions(ctx, file)
	var listed []drive.Revision
	for _, r := range revisions {
		listed = append(listed, r.Revision)
	}
	return listed, err
}

// RevisionFileOf implements drive.FileHistory.
func (h *History) RevisionFileOf(ctx context.Context, file drive.Info, number int64) (drive.OldFile, error) {
	return h.revision(ctx, file, number)
}

// RestoreRevisionOf implements drive.FileHistory.
func (h *History) RestoreRevisionOf(ctx context.Context, file drive.Info, number int64, conditions drive.Conditions) (drive.Result, error) {
	old, err := h.revision(ctx, file, number)
	if err != nil {
		return drive.Result{}, err
	}
	if asked := conditions.IfMatch; len(asked) > 0 && !slices.Contains(asked, file.ETag) && !slices.Contains(asked, drive.AnyETag) {
		return drive.Result{}, fmt.Errorf("%w: If-Match does not hold for %q", drive.ErrPrecondition, "/"+file.Path)
	}
	return h.writeBack(ctx, old, file.Path, replacing(&file, conditions))
}

func (h *History) revision(ctx context.Context, file drive.Info, number int64) (oldFile, error) {
	revisions, err := h.revisions(ctx, file)
	if err != nil {
		return oldFile{}, err
	}
	i := slices.IndexFunc(revisions, func(r revision) bool { return r.Number == number })
	if i < 0 {
		return oldFile{}, fmt.Errorf("%w: %q has no version %d", drive.ErrNotFound, "/"+file.Path, number)
	}
	return oldFile{data: h.data, info: revisions[i].Info, source: revisions[i].source()}, nil
}

func (h *History) revisions(ctx context.Context, file drive.Info) (revisions []revision, err error) {
	if err := h.requireVersioning(ctx); err != nil {
		return nil, err
	}
	if file.IsFolder {
		return nil, fmt.Errorf("%q: %w", "/"+file.Path, drive.ErrIsFolder)
	}
	if err := h.home.AwaitJobs(ctx, file.Path); err != nil {
		return nil, err
	}
	own, err := h.past(ctx)
	if err != nil {
		return nil, err
	}
	l := &lineage{History: h, own: own, moves: make(map[drive.Path]*moves), visited: make(map[drive.Path]bool)}
	if err := l.trace(ctx, file); err != nil {
		return nil, explain(err, file.Path)
	}
	for i, v := range l.versions {
		if i == 0 || !v.sameContent(l.versions[i-1]) {
			revisions = append(revisions, revision{Revision: drive.Revision{Info: v.file, LastStored: v.Modified}})
		}
		r := &revisions[len(revisions)-1]
		r.Path, r.ID, r.Stored, r.versions = file.Path, file.ID, v.Modified.UTC(), append(r.versions, v)
		r.Paths = append(r.Paths, v.path)
	}
	if len(revisions) > 0 && l.versions[0].ETag == file.StoreETag { // an object without room for a label has its mtime in the manifest alone
		revisions[0].ModTime = file.ModTime
	}
	// Versions that can be shown are shown. But a list with no earlier one must not be the store's oversight.
	if len(revisions) == 1 {
		if err := own.checkShown(ctx, file.Path.Parent()); err != nil {
			return nil, explain(err, file.Path)
		}
		for _, path := range l.unseen {
			if err := h.checkShown(ctx, path.Parent()); err != nil {
				return nil, explain(err, file.Path)
			}
		}
	}
	return h.numbered(ctx, file.ID, revisions[:min(len(revisions), drive.MaxRevisions)])
}

// confirm makes sure that the newest version at a file's path is that file's, and not its successor's.
func (h *History) confirm(ctx context.Context, file drive.Info, newest version) error {
	if newest.file.ETag == file.ETag {
		return nil
	}
	now, err := h.entryOf(ctx, file.Path, newest.ETag)
	if err == nil && (now == nil || now.ID != file.ID || now.StoreETag != newest.ETag && newest.file.ID != file.ID) {
		err = errChanged(file.Path)
	}
	return err
}
