package object

import (
	"context"
	"errors"
	"fmt"
	"io"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// parallelParts is how many parts of one upload are in memory at once.
const parallelParts = 6

// Receive reads a client's body of size bytes, or of drive.Unknown, into a draft.
// The attributes count only if the body needs a multipart upload.
func (s *Store) Receive(ctx context.Context, key string, body io.Reader, size int64, attributes bucket.Attributes) (*Draft, error) {
	if err := CheckSize(ctx, size); err != nil {
		return nil, err
	}
	return s.Read(ctx, key, ClientBody(body, size), size, attributes)
}

// Read is Receive without ClientBody: it returns the body's errors as they are.
func (s *Store) Read(ctx context.Context, key string, body io.Reader, size int64, attributes bucket.Attributes) (*Draft, error) {
	var first *part
	if size <= s.PutLimit {
		room := size + 1 // the spare byte makes the read go on to the end, where errors show
		if size == drive.Unknown || size == PartSize {
			room = PartSize
		}
		read, err := s.Memory.read(ctx, body, room)
		if err != nil {
			return nil, err
		}
		if read.last {
			return &Draft{
				store: s, key: key, body: read.data, Size: int64(len(read.data)), Sums: checksum.Compute(read.data),
				close: func(context.Context) { read.release() },
			}, nil
		}
		first = &read
	}

	draft, err := s.begin(ctx, key, attributes)
	if err != nil {
		if first != nil {
			first.release()
		}
		return nil, err
	}
	run := Run{Upload: *draft.upload, Total: size, Hasher: checksum.NewHasher()}
	if err := s.send(ctx, &run, first, body); err != nil {
		draft.Close(ctx)
		return nil, err
	}
	draft.parts, draft.Size, draft.Sums = run.Parts, run.Size, run.Hasher.Sums()
	return draft, nil
}

// Run is a multipart upload and all that has gone into it so far.
type Run struct {
	Upload bucket.Multipart
	Total  int64 // or drive.Unknown; sets the part size
	Parts  []string
	Size   int64
	Hasher *checksum.Hasher
}

// Append adds all of body to a run. If it ends inside a part, that is the last.
func (s *Store) Append(ctx context.Context, run *Run, body io.Reader) error {
	return s.send(ctx, run, nil, body)
}

type part struct {
	data    []byte
	last    bool
	release func()
}

// send reads, hashes and uploads parts, each step beside the others.
func (s *Store) send(ctx context.Context, run *Run, next *part, body io.Reader) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sending, ctx := errgroup.WithContext(ctx)
	sending.SetLimit(parallelParts - 1)
	hashed := make(chan struct{})
	close(hashed)
	var etags []*string
	for last := false; !last; next = nil {
		index := len(run.Parts) + len(etags)
		if next == nil {
			read, err := s.Memory.read(ctx, body, s.PartSizeAt(index, run.Total))
			if err != nil {
				failed := ctx.Err() != nil
				cancel()
				if sendErr := sending.Wait(); failed && sendErr != nil {
					return sendErr
				}
				return err
			}
			next = &read
		}
		current, before, after, etag := *next, hashed, make(chan struct{}), new(string)
		if last = current.last; len(current.data) == 0 {
			current.release()
			break
		}
		hashed, etags, run.Size = after, append(etags, etag), run.Size+int64(len(current.data))
		reached := run.Size
		go func() {
			<-before
			run.Hasher.Add(current.data)
			close(after)
		}()
		sending.Go(func() (err error) {
			defer func() {
				<-after
				current.release()
			}()
			if err := CheckSize(ctx, reached); err != nil { // a body need not declare its length
				return err
			}
			if index >= bucket.MaxParts {
				return fmt.Errorf("%w: the file needs more than %d parts; declare its length", drive.ErrTooLarge, bucket.MaxParts)
			}
			*etag, err = s.Bucket.PutPart(ctx, run.Upload, index, current.data)
			return err
		})
	}
	if err := sending.Wait(); err != nil {
		return err
	}
	for _, etag := range etags {
		run.Parts = append(run.Parts, *etag)
	}
	return nil
}

// ClientBody turns every way in which a body of some size can fall short into drive.ErrIncomplete.
func ClientBody(body io.Reader, size int64) io.Reader { return &clientBody{reader: body, size: size} }

type clientBody struct {
	reader     io.Reader
	size, read int64
}

func (b *clientBody) Read(p []byte) (int, error) {
	n, err := b.reader.Read(p)
	b.read += int64(n)
	ended := err == io.EOF
	switch {
	case b.size != drive.Unknown && b.read > b.size:
		return 0, fmt.Errorf("%w: the body is longer than the %d bytes declared", drive.ErrIncomplete, b.size)
	case ended && b.read < b.size:
		return n, fmt.Errorf("%w: the body has %d of the %d bytes declared", drive.ErrIncomplete, b.read, b.size)
	case err != nil && !ended && !errors.Is(err, drive.ErrQuota):
		return n, fmt.Errorf("%w: the body broke off after %d bytes: %w", drive.ErrIncomplete, b.read, err)
	}
	return n, err
}
