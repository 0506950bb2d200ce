package upload

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// readAhead is how many chunks are requested before they are needed, which matters when they are tiny.
const readAhead = 8

var errChunkChanged = errors.New("a chunk changed while it was being assembled")

// piece is a span of one chunk, which starts at an offset in the file.
type piece struct {
	chunk
	offset int64
	span   drive.Span
}

// pieces returns the spans that make the file's bytes from start to end, given chunks that begin at offset.
func pieces(chunks []chunk, offset, start, end int64) []piece {
	var all []piece
	for _, c := range chunks {
		if from, to := max(start-offset, 0), min(end-offset, c.Size); from < to {
			all = append(all, piece{chunk: c, offset: offset, span: drive.Span{Offset: from, Length: to - from}})
		}
		offset += c.Size
	}
	return all
}

type fetched struct {
	stream *bucket.Stream
	err    error
}

// chunkReader reads pieces one after another.
type chunkReader struct {
	fetch   func(piece) fetched
	cancel  context.CancelFunc
	pieces  []piece
	ahead   []chan fetched
	current *bucket.Stream
}

func (e *Engine) read(ctx context.Context, pieces []piece) *chunkReader {
	ctx, cancel := context.WithCancel(ctx)
	return &chunkReader{cancel: cancel, pieces: pieces, fetch: func(p piece) fetched {
		stream, err := e.state.Get(ctx, bucket.Source{Key: p.Key, ETag: p.ETag}, p.span)
		if errors.Is(err, bucket.ErrNotFound) || errors.Is(err, bucket.ErrPrecondition) {
			return fetched{err: errChunkChanged}
		}
		if err != nil {
			return fetched{err: err}
		}
		if declared := stream.Attributes.Metadata[offsetKey]; declared != "" && declared != strconv.FormatInt(p.offset, 10) {
			_ = stream.Close()
			return fetched{err: fmt.Errorf("%w: there is a gap or an overlap: chunk %q declares offset %s, but follows %d bytes",
				drive.ErrIncomplete, p.name, declared, p.offset)}
		}
		return fetched{stream: stream}
	}}
}

func (r *chunkReader) Read(p []byte) (int, error) {
	if r.current == nil {
		for len(r.ahead) < readAhead && len(r.pieces) > 0 {
			next, result := r.pieces[0], make(chan fetched, 1)
			r.pieces, r.ahead = r.pieces[1:], append(r.ahead, result)
			go func() { result <- r.fetch(next) }()
		}
		if len(r.ahead) == 0 {
			return 0, io.EOF
		}
		next := <-r.ahead[0]
		if r.current, r.ahead = next.stream, r.ahead[1:]; next.err != nil {
			return 0, next.err
		}
	}
	n, err := r.current.Read(p)
	if err == io.EOF { //nolint:errorlint // only a bare EOF is the end
		err, r.current = r.current.Close(), nil
	}
	return n, err
}

func (r *chunkReader) Close() error {
	r.cancel()
	if r.current != nil {
		_ = r.current.Close()
	}
	for _, result := range r.ahead {
		if next := <-result; next.stream != nil {
			_ = next.stream.Close()
		}
	}
	r.ahead = nil
	return nil
}

// ReadUpload implements drive.Uploader.
func (e *Engine) ReadUpload(ctx context.Context, id string) (io.ReadCloser, int64, error) {
	s, chunks, err := e.open(ctx, nameOf(id))
	if err == nil && !s.Plan.Spool {
		err = errUnknown
	}
	if err != nil {
		return nil, 0, err
	}
	size, err := total(chunks, s.Plan, s.Plan.Write.Size)
	if err != nil {
		return nil, 0, err
	}
	return e.read(ctx, pieces(chunks, 0, 0, size)), size, nil
}
