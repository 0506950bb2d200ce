package home

import (
	"context"
	"errors"
	"io"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// verify reads a file whole. One that has changed since its entry was read is left to the next scan.
func (h *Home) verify(ctx context.Context, path drive.Path, entry *manifest.Entry, options drive.ScanOptions) (*drive.Finding, error) {
	key := h.Key(path)
	v := version{info: drive.Info{Path: path}, entry: entry, keys: []string{key}}
	d := &download{home: h, ctx: ctx, version: v, hasher: checksum.NewHasher()}
	var read bucket.Object
	err := d.reopen()
	if err == nil {
		read = d.stream.Object
		_, err = io.Copy(io.Discard, d)
	}
	discard(d.stream)
	switch {
	case errors.Is(err, drive.ErrBusy):
		return nil, nil
	case errors.Is(err, drive.ErrArchived):
		return &drive.Finding{Kind: drive.Unusable, Key: key, Detail: "archived, and so not verified"}, nil
	case unreadable(err), errors.Is(err, errBrokenOff) && ctx.Err() == nil:
		return &drive.Finding{Kind: drive.Damaged, Key: key, Detail: "cannot be read: " + err.Error()}, nil
	case err != nil:
		return nil, err
	}
	sums := d.hasher.Sums()
	if mismatch := sums.Verify(entry.Sums); mismatch != nil {
		return &drive.Finding{Kind: drive.Damaged, Key: key, Detail: mismatch.Error()}, nil //nolint:nilerr // a finding, after which the scan goes on
	}
	label, own := object.ReadLabel(read)
	relabel := own && !label.Sums.Complete() || !own && options.LabelForeign && !entry.Hidden()
	if entry.Sums.Complete() && !relabel {
		return nil, nil
	}
	if !options.DryRun {
		if err = h.learn(ctx, v, sums); err == nil && relabel {
			h.logFailure(ctx, "add checksums to an object's metadata", h.relabel(ctx, path, entry))
		}
	}
	return &drive.Finding{Kind: drive.Checksummed, Key: key}, err
}

// relabel copies a version of a file onto itself, so that its metadata has all that the manifest knows.
func (h *Home) relabel(ctx context.Context, path drive.Path, version *manifest.Entry) error {
	apply := func(state *manifest.State, _ manifest.Token) (manifest.Job, error) {
		entry, err := state.Known(path)
		if !entry.IsFile() || entry.ETag != version.ETag {
			return manifest.Job{}, err
		}
		return manifest.NewStamp(path, entry), nil
	}
	return h.run(ctx, change{access: accessTo(ctx, drive.Conditions{}, path), apply: apply, compare: func() (comparison, error) { return comparison{}, nil }})
}
