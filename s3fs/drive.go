package s3fs

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/cross"
	"github.com/bucketdav/bucketdav/s3fs/internal/history"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

// Drive is for package gateway, which needs more than a webdav.FileSystem offers.
func (s *Store) Drive(prefix string, quota int64) drive.Drive {
	h := s.homeWithQuota(prefix, quota)
	return homeDrive{
		Home: h, Engine: upload.New(h, s.homeWithQuota, s.uploadExpiry, s.uploads), History: s.history(h), operator: h.Operator(),
		shelf: openShelf{Shelf: s.shelf(h), home: h}, expiry: s.uploadExpiry, prune: s.pruneHome,
		crossings: cross.Engine{From: h, Shelf: s.shelf(h), Open: s.homeWithQuota, Log: h.Objects().Log},
	}
}

func (s *Store) homeWithQuota(prefix string, quota int64) *home.Home {
	return s.home(prefix).WithQuota(quota)
}

// operator is a second name for drive.Jobs, whose first is also that of a method.
type operator = drive.Jobs

// homeDrive puts the parts of one home together.
type homeDrive struct {
	*home.Home
	*upload.Engine
	*history.History
	operator
	crossings cross.Engine
	shelf     drive.Shelf
	expiry    time.Duration
	prune     func(ctx context.Context, statePrefix string)
}

func (d homeDrive) Shelf() drive.Shelf { return d.shelf }

func (d homeDrive) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	body, end := d.Stage(ctx, path, body, write.Size)
	result, err := d.Home.Put(ctx, path, body, write)
	return result, end(err)
}

func (d homeDrive) Cross(ctx context.Context, crossing drive.Crossing) (drive.Result, error) {
	return d.crossings.Cross(ctx, crossing)
}

func (d homeDrive) Release(ctx context.Context) error {
	locks := d.ReleaseLocks(ctx)
	_, uploads := d.ReleaseUploads(ctx)
	return errors.Join(locks, uploads)
}

func (d homeDrive) Resume(ctx context.Context) error {
	_, stuck, err := d.resume(ctx)
	return errors.Join(stuck, err)
}

// resume keeps the jobs and the crossings that have failed their turn apart from other errors, because they hold up nothing else.
func (d homeDrive) resume(ctx context.Context) (expired int, stuck, err error) {
	if stuck = d.FinishJobs(ctx); stuck != nil && !errors.Is(stuck, jobs.ErrStuck) {
		return 0, nil, stuck
	}
	if err := d.Release(ctx); err != nil { // such as a damaged record of links, which must hold up no scan
		d.Objects().Log.WarnContext(ctx, "could not release what ended accounts and links hold; left for later", "cause", err)
	}
	stuck = errors.Join(stuck, d.crossings.Continue(ctx))
	expired, err = d.Sweep(ctx)
	return expired, stuck, err
}

func (d homeDrive) Scan(ctx context.Context, path drive.Path, options drive.ScanOptions) (drive.ScanReport, error) {
	if options.DryRun {
		return d.Reconcile(ctx, path, options)
	}
	if path == drive.Root {
		// Also after a failure: old state may be what has filled the bucket.
		defer d.prune(ctx, d.StatePrefix())
	}
	expired, stuck, err := d.resume(ctx)
	if err != nil {
		return drive.ScanReport{}, err
	}
	report, err := d.Reconcile(ctx, path, options)
	if err == nil && path == drive.Root {
		report.Collected, err = d.Collect(ctx, d.Now().Add(-d.expiry))
	}
	if err == nil && path == drive.Root {
		err = d.ExpireHistory(ctx)
	}
	if err == nil && stuck != nil {
		var unfinished []drive.Job
		unfinished, err = d.Jobs(ctx)
		report.Unfinished = len(unfinished)
	}
	report.Collected += expired
	return report, err
}
