package s3fs

import (
	"context"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs/internal/history"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

// Drive is for package gateway, which needs more than a webdav.FileSystem offers.
func (s *Store) Drive(prefix string, quota int64) drive.Drive {
	h := s.home(prefix).WithQuota(quota)
	return homeDrive{Home: h, Engine: upload.New(h, s.uploadExpiry), History: s.history(h), expiry: s.uploadExpiry}
}

type homeDrive struct {
	*home.Home
	*upload.Engine
	*history.History
	expiry time.Duration
}

func (d homeDrive) Resume(ctx context.Context) error {
	_, err := d.resume(ctx)
	return err
}

func (d homeDrive) resume(ctx context.Context) (expired int, err error) {
	if err := d.FinishJobs(ctx); err != nil {
		return 0, err
	}
	return d.Sweep(ctx)
}

func (d homeDrive) Scan(ctx context.Context, path drive.Path, options drive.ScanOptions) (drive.ScanReport, error) {
	if options.DryRun {
		return d.Reconcile(ctx, path, options)
	}
	expired, err := d.resume(ctx)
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
	report.Collected += expired
	return report, err
}

// background resumes homes in a process that goes on running between requests.
type background struct {
	store   *Store
	ctx     context.Context //nolint:containedctx // the store's lifetime
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// again has the homes being resumed, and whether each was asked for once more since.
	again map[string]bool
}

func newBackground(store *Store) *background {
	ctx, cancel := context.WithCancel(context.Background())
	return &background{store: store, ctx: ctx, cancel: cancel, again: make(map[string]bool)}
}

func (b *background) resume(_ context.Context, prefix string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	_, running := b.again[prefix]
	if b.again[prefix] = true; !running && b.ctx.Err() == nil {
		b.running.Go(func() { b.run(prefix) })
	}
}

func (b *background) run(prefix string) {
	for pause := time.Second; b.asked(prefix); {
		for {
			err := b.store.Drive(prefix, 0).Resume(b.ctx)
			if err == nil || b.ctx.Err() != nil {
				break
			}
			b.store.homeConfig.Journal.Log.Warn("could not finish recorded work; will try again", "home", prefix, "cause", err)
			sleep.For(b.ctx, pause)
			pause = min(2*pause, time.Minute)
		}
	}
}

// asked takes up a request to resume a home or, if there is none, marks the home as idle.
func (b *background) asked(prefix string) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.again[prefix] || b.ctx.Err() != nil {
		delete(b.again, prefix)
		return false
	}
	b.again[prefix] = false
	return true
}

func (b *background) stop() {
	b.mu.Lock()
	b.cancel()
	b.mu.Unlock()
	b.running.Wait()
}
