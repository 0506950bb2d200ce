package home

import (
	"context"
	"errors"
	"io"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// parallelVerifies is how many files of one folder are read at once.
const parallelVerifies = 4

func (h *Home) verifyFolder(ctx context.Context, path drive.Path, s *survey) error {
	state, err := h.journal.Cached(ctx)
	if err != nil {
		return err
	}
	folder, err := state.Known(path)
	if err != nil || !folder.IsFolder() {
		return err
	}
	children, err := state.Children(path, folder)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelVerifies)
	for _, child := range children {
		if child.IsFile() {
			group.Go(func() error { return h.verify(ctx, path.Join(string(child.Name)), child, s) })
		}
	}
	return group.Wait()
}

// verify reads a file whole. One that has changed since its entry was read is left to the next scan.
func (h *Home) verify(ctx context.Context, path drive.Path, entry *manifest.Entry, s *survey) error {
	key := h.Key(path)
	v := version{info: drive.Info{Path: path}, entry: entry, keys: []string{key}}
	d := &download{home: h, ctx: ctx, version: v, hasher: checksum.NewHasher()}
	_, err := io.Copy(io.Discard, d)
	discard(d.stream)
	switch {
	case errors.Is(err, drive.ErrBusy):
		return nil
	case errors.Is(err, bucket.ErrDenied), errors.Is(err, errBrokenOff) && ctx.Err() == nil:
		s.report(drive.Finding{Kind: drive.Damaged, Key: key, Detail: "cannot be read: " + err.Error()})
		return nil
	case err != nil:
		return err
	}
	sums := d.hasher.Sums()
	if err := sums.Verify(entry.Sums); err != nil {
		s.report(drive.Finding{Kind: drive.Damaged, Key: key, Detail: err.Error()})
		return nil //nolint:nilerr // a finding, after which the scan goes on
	}
	if entry.Sums.Complete() {
		return nil
	}
	s.report(drive.Finding{Kind: drive.Checksummed, Key: key})
	if s.DryRun {
		return nil
	}
	return h.learn(ctx, v, sums)
}
