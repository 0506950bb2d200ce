package s3fs

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"sync"
	"time"

	"golang.org/x/net/webdav"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// writeFile streams into a Put that runs until Close.
type writeFile struct {
	handle
	pipe    *io.PipeWriter
	done    chan struct{}
	result  drive.Result
	err     error
	changes []drive.PropChange
}

// signalReader says when it is first read, which Put does only once it has admitted the write.
type signalReader struct {
	io.Reader
	signal func()
}

func (r signalReader) Read(p []byte) (int, error) {
	r.signal()
	return r.Reader.Read(p)
}

func (f *fileSystem) create(ctx context.Context, path drive.Path, exclusive bool) (*writeFile, error) {
	write := drive.Write{Size: drive.Unknown}
	if exclusive {
		write.Conditions.IfNoneMatch = []string{drive.AnyETag}
	}
	reader, writer := io.Pipe()
	file := &writeFile{pipe: writer, done: make(chan struct{}), handle: handle{fs: f, ctx: ctx, info: fileInfo{drive.Info{Path: path, ModTime: time.Now()}}}}
	admitted := make(chan struct{})
	go func() {
		defer close(file.done)
		defer context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })()
		file.result, file.err = f.drive.Put(ctx, path, signalReader{reader, sync.OnceFunc(func() { close(admitted) })}, write)
		_ = reader.CloseWithError(file.err)
	}()
	select {
	case <-admitted:
		return file, nil
	case <-file.done:
		return nil, file.err
	}
}

func (f *writeFile) Read([]byte) (int, error)           { return 0, f.unsupported("read while writing") }
func (f *writeFile) Seek(int64, int) (int64, error)     { return 0, f.unsupported("seek while writing") }
func (f *writeFile) Readdir(int) ([]fs.FileInfo, error) { return nil, f.unsupported("readdir") }

func (f *writeFile) Write(p []byte) (int, error) {
	n, err := f.pipe.Write(p)
	f.info.Info.Size += int64(n)
	return n, err
}

// ReadFrom is how io.Copy lets the file see that its source has failed: a
// webdav.Handler calls Close all the same, which must not store half a file.
func (f *writeFile) ReadFrom(source io.Reader) (int64, error) {
	n, err := io.Copy(struct{ io.Writer }{f}, source)
	if err != nil {
		f.pipe.CloseWithError(err)
	}
	return n, err
}

// Patch waits for Close, as there is no file yet.
func (f *writeFile) Patch(patches []webdav.Proppatch) ([]webdav.Propstat, error) {
	changes, done := propChanges(patches)
	f.changes = append(f.changes, changes...)
	return done, nil
}

func (f *writeFile) Close() error {
	if f.ctx.Err() != nil {
		f.pipe.CloseWithError(f.ctx.Err())
	}
	_ = f.pipe.Close() // keeps an earlier error
	<-f.done
	if errors.Is(f.err, drive.ErrPrecondition) {
		return osError("close", string(f.info.Path), drive.ErrExists)
	}
	if f.err != nil {
		return osError("close", string(f.info.Path), f.err)
	}
	// In place: a webdav.Handler asks the info that it took before Close for the ETag.
	f.info.Info = f.result.Info
	changes := f.changes
	f.changes = nil
	return f.patch(changes)
}
