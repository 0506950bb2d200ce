package home

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/reconcile"
)

// parallelNotices is how many keys of one batch of events are reconciled at once.
const parallelNotices = 16

// Reconcile is drive.Maintainer's Scan without the clean-up.
func (h *Home) Reconcile(ctx context.Context, path drive.Path, options drive.ScanOptions) (drive.ScanReport, error) {
	var verify reconcile.Verify
	if options.Verify {
		verify = func(ctx context.Context, path drive.Path, entry *manifest.Entry) (*drive.Finding, error) {
			return h.verify(ctx, path, entry, options)
		}
	}
	return h.reconciler.Scan(ctx, path, options, h.reader(ctx, path), verify)
}

// reader gives the reconciler current views of one path.
func (h *Home) reader(ctx context.Context, path drive.Path) reconcile.Read {
	return func(ask func(*manifest.State) error) error { return h.read(ctx, jobs.NameAt(path), ask) }
}

// Collect deletes superseded pages, and aborts the multipart uploads of processes that died before a time.
func (h *Home) Collect(ctx context.Context, before time.Time) (collected int, err error) {
	err = h.retrying(ctx, func() (err error) {
		collected, err = h.journal.Collect(ctx)
		return err
	})
	if err != nil {
		return collected, err
	}
	aborted, err := h.objects.Sweep(ctx, before)
	return collected + aborted, err
}

// Notice implements drive.Maintainer.
func (h *Home) Notice(ctx context.Context, keys []string) error {
	seen := make(map[drive.Path]bool)
	failures := make([]error, len(keys))
	var group errgroup.Group
	group.SetLimit(parallelNotices)
	for i, key := range keys {
		path, ours := h.keys.Path(key)
		if !ours || seen[path] {
			continue
		}
		seen[path] = true
		group.Go(func() error {
			if err := h.reconciler.Notice(ctx, path, h.reader(ctx, path)); err != nil {
				failures[i] = fmt.Errorf("%q: %w", key, err)
			}
			return nil
		})
	}
	_ = group.Wait() // each failure is kept
	return errors.Join(failures...)
}

// FinishJobs takes a turn at each job that nobody else is working on, and builds the index of ids if that is incomplete.
func (h *Home) FinishJobs(ctx context.Context) error {
	err := h.retrying(ctx, func() error { return h.jobs.FinishAll(ctx) })
	if err != nil && !errors.Is(err, jobs.ErrStuck) {
		return err
	}
	h.logFailure(ctx, "record that the manifest is a copy", h.journal.StoreDistrust(ctx))
	registering := h.retrying(ctx, func() error { return h.register(ctx) })
	if errors.Is(registering, drive.ErrBusy) {
		h.Postpone(ctx)
		return err
	}
	if errors.Is(registering, drive.ErrFull) { // a scan goes on, since it makes room
		h.logFailure(ctx, "build the index of file ids", registering)
		return err
	}
	return cmp.Or(registering, err)
}

// Postpone asks for the home's recorded work to be finished later.
func (h *Home) Postpone(ctx context.Context) { h.jobs.Postpone(ctx) }

// Operator returns the means to see and end the home's jobs.
func (h *Home) Operator() drive.Jobs { return h.jobs }

// Revise implements drive.Reviser.
func (h *Home) Revise(ctx context.Context, revision int64) error {
	return h.journal.Commit(ctx, func(state *manifest.State) error {
		if state.Revision < revision {
			state.Revision = revision
			state.Touch()
		}
		return nil
	})
}

// Changed implements drive.Watcher.
func (h *Home) Changed() <-chan struct{} { return h.journal.Changed() }
