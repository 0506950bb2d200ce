package archive

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"io"
	"sync"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Small files are fetched ahead and in parallel, or each would wait a round trip to the store.
const (
	smallFile = 256 << 10
	readAhead = 16
)

// fetched is a small file's content.
type fetched struct {
	content bytes.Buffer
	err     error
}

func (e entry) isSmallFile() bool { return !e.isFolder() && e.size <= smallFile }

// write sends the archive. After an error, what it has sent lacks the directory, and so is no valid ZIP.
func (p *plan) write(ctx context.Context, files drive.Reader, w io.Writer) error {
	var fetching sync.WaitGroup
	defer fetching.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	archive := zip.NewWriter(w)
	var pending []chan *fetched // for the small files among the next entries, in order
	next := 0
	for _, e := range p.entries {
		for ; next < len(p.entries) && len(pending) < readAhead; next++ {
			if ahead := p.entries[next]; ahead.isSmallFile() {
				done := make(chan *fetched, 1)
				pending = append(pending, done)
				fetching.Go(func() {
					var f fetched
					f.content.Grow(int(ahead.size) + bytes.MinRead) // or it would grow to twice the size
					f.err = ahead.copyTo(ctx, files, &f.content)
					done <- &f
				})
			}
		}
		if err := drive.Authorize(ctx); err != nil {
			return err
		}
		content, err := archive.CreateHeader(e.header())
		switch {
		case err != nil || e.isFolder():
		case e.isSmallFile():
			f := <-pending[0]
			if pending, err = pending[1:], f.err; err == nil {
				_, err = f.content.WriteTo(content)
			}
		default:
			err = e.copyTo(ctx, files, content)
		}
		if err != nil {
			return err
		}
	}
	return archive.Close()
}

// copyTo copies the file, which must still have the size that the plan counted on.
func (e entry) copyTo(ctx context.Context, files drive.Reader, w io.Writer) error {
	file, err := files.Open(ctx, e.path, drive.Span{})
	if err != nil {
		return err
	}
	if file.Info().Size != e.size {
		err = fmt.Errorf("%w: %q changed while the ZIP was being made; try again", drive.ErrBusy, "/"+e.path)
	} else {
		_, err = io.CopyN(w, file, e.size)
	}
	// Close only stores checksums that the read has taught, and the next read teaches them again.
	_ = file.Close()
	return err
}
