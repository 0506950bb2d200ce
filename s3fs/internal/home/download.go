package home

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// maxResumes is how often a download goes on after the store has broken it off.
const maxResumes = 3

var errBrokenOff = errors.New("the store keeps breaking the download off")

// download implements drive.Download.
type download struct {
	version
	home     *Home
	ctx      context.Context //nolint:containedctx // io.Reader takes none
	position int64
	stream   *bucket.Stream
	streamAt int64
	resumes  int
	hasher   *checksum.Hasher // set while there are checksums to learn
	hashed   int64
}

func (d *download) Info() drive.Info { return d.info }

func (d *download) Seek(offset int64, whence int) (int64, error) {
	switch whence {
	case io.SeekCurrent:
		offset += d.position
	case io.SeekEnd:
		offset += d.entry.Size
	}
	if offset < 0 {
		return 0, fmt.Errorf("%w: a seek to before the start", drive.ErrInvalid)
	}
	d.position = offset
	return offset, nil
}

func (d *download) Read(p []byte) (int, error) {
	if d.position >= d.entry.Size {
		return 0, io.EOF
	}
	for len(p) > 0 {
		if d.stream == nil || d.streamAt != d.position || d.streamAt >= d.stream.End {
			if err := d.reopen(); err != nil {
				return 0, err
			}
		}
		n, err := d.stream.Read(p[:min(int64(len(p)), d.stream.End-d.position)])
		if d.hasher != nil && d.hashed == d.position {
			d.hasher.Add(p[:n])
			d.hashed += int64(n)
		}
		d.position += int64(n)
		d.streamAt = d.position
		if err != nil && d.position < d.stream.End {
			discard(d.stream)
			if d.stream, d.resumes = nil, d.resumes+1; d.resumes > maxResumes {
				return n, fmt.Errorf("%q: %w: %v", "/"+d.info.Path, errBrokenOff, err) //nolint:errorlint // must not pass for an EOF
			}
		}
		if n > 0 {
			return n, nil
		}
	}
	return 0, nil
}

func (d *download) reopen() (err error) {
	discard(d.stream)
	d.inFlux = true // by now a job may have rewritten the metadata
	var found bool
	if d.stream, found, err = d.home.fetch(d.ctx, d.version, drive.Span{Offset: d.position}); err != nil {
		return err
	}
	if !found || d.stream.Start != d.position {
		discard(d.stream)
		d.stream = nil
		return fmt.Errorf("%w: %q changed while it was being read", drive.ErrBusy, "/"+d.info.Path)
	}
	d.streamAt = d.position
	return nil
}

func (d *download) Close() error {
	discard(d.stream)
	d.stream = nil
	if d.hasher == nil || d.hashed != d.entry.Size {
		return nil
	}
	sums := d.hasher.Sums()
	d.hasher = nil
	ctx, cancel := lease.Detach(d.ctx)
	defer cancel()
	return d.home.learn(ctx, d.version, sums)
}

// learn records in the manifest the checksums of a version that was read whole, unless they contradict those it had.
func (h *Home) learn(ctx context.Context, v version, sums checksum.Sums) error {
	path := v.info.Path
	if err := sums.Verify(v.entry.Sums); err != nil {
		return fmt.Errorf("%q is damaged: %w", "/"+path, err)
	}
	return h.journal.Commit(ctx, func(state *manifest.State) error {
		entry, err := state.Known(path)
		if err != nil || !entry.IsFile() || entry.ETag != v.entry.ETag || entry.Sums.Complete() || state.Working(path) {
			return err
		}
		entry = entry.Edit()
		entry.Sums = sums
		return state.Set(path, entry, 0)
	})
}
