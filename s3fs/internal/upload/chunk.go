package upload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// A chunk's metadata.
const (
	offsetKey = "offset" // as the client declared it
	writeKey  = "write"  // a token by which a write knows its own object
)

// PutChunk implements drive.Uploader.
func (e *Engine) PutChunk(ctx context.Context, id string, c drive.Chunk, body io.Reader) (drive.Upload, error) {
	s, waiting, err := e.open(ctx, nameOf(id))
	if err != nil {
		return drive.Upload{}, err
	}
	if s.Plan.Sequential {
		c.Name = strconv.FormatInt(c.Offset, 10)
	}
	learnsTotal := c.Total > 0 && s.Plan.Write.Size == drive.Unknown
	if learnsTotal {
		s.Plan.Write.Size = c.Total
	}
	key, number, err := e.chunkKey(s, c.Name)
	if err == nil {
		err = e.admitChunk(ctx, s, waiting, c, key, number)
	}
	if err == nil && learnsTotal {
		s, err = e.noteTotal(ctx, s, c.Total)
	}
	var etag string
	if err == nil {
		etag, waiting, err = e.addChunk(ctx, s, waiting, c, key, body)
	}
	if err != nil {
		return drive.Upload{}, err
	}
	if echoed, err := e.echoes(ctx, s, waiting); err != nil {
		return drive.Upload{}, err
	} else if echoed {
		return e.finished(s.Echo), nil
	}
	upload := e.describe(s, waiting)
	if upload.Complete && s.Plan.Count > 0 {
		return upload, e.noteLast(ctx, s, chunk{name: c.Name, Object: bucket.Object{ETag: etag}})
	}
	if err := e.assembleEarly(ctx, s, waiting); err != nil {
		e.staged.Log.WarnContext(ctx, "left chunks for a later request to assemble", "cause", err)
	}
	return upload, nil
}

// addChunk stores a chunk, and lists those that wait. Listing only then makes sure that, of chunks that arrive together, one sees them all.
func (e *Engine) addChunk(ctx context.Context, s *session, waiting []chunk, c drive.Chunk, key string, body io.Reader) (etag string, _ []chunk, err error) {
	if e.home.Quota() > 0 {
		return e.receiveCounted(ctx, s, waiting, c, key, body)
	}
	if etag, err = e.receiveChunk(ctx, s, c, key, body, func() bool { return false }); err != nil {
		return etag, nil, err
	}
	now, err := e.waiting(ctx, s)
	// An earlier chunk that is still there shows, at no request, that the upload has not been removed.
	if err == nil && (len(waiting) == 0 || len(now) == 0 || now[0].Key != waiting[0].Key || now[0].Key == key) {
		_, err = e.stillOpen(ctx, s)
	}
	return etag, now, err
}

// errGone is not drive.ErrNotFound, which tells a front that the body has not been read.
var errGone = fmt.Errorf("%w: the upload was deleted, or expired, while this chunk arrived; begin it again", drive.ErrIncomplete)

// stillOpen removes what a chunk has left behind if its upload has ended meanwhile. That is errGone, unless the upload was finished.
func (e *Engine) stillOpen(ctx context.Context, s *session) (bool, error) {
	if _, err := e.reload(ctx, s); !errors.Is(err, errUnknown) {
		return err == nil, err
	}
	if e.home.Quota() > 0 {
		e.dropHold(ctx, s.Generation)
	}
	e.leftForLater(ctx, e.deleteUnder(ctx, e.generationPrefix(s)))
	r, err := e.loadReceipt(ctx, s.name)
	if errors.Is(err, errUnknown) || err == nil && r.Generation != s.Generation {
		err = errGone
	}
	return false, err
}

func (e *Engine) admitChunk(ctx context.Context, s *session, waiting []chunk, c drive.Chunk, key string, number int64) error {
	plan, at := s.Plan, s.Assembly.Cursor
	received := at.over(waiting, plan).Offset
	if err := object.CheckSize(ctx, max(c.Size, c.Total)); err != nil {
		return err
	}
	switch {
	case s.Deferred != nil:
		return fmt.Errorf("%w: the upload is being finished", drive.ErrBusy)
	case c.Total > 0 && c.Total != plan.Write.Size:
		return fmt.Errorf("%w: this chunk declares a total of %d bytes, and its upload one of %d", drive.ErrInvalid, c.Total, plan.Write.Size)
	case plan.Sequential && c.Offset != received:
		return fmt.Errorf("%w: the upload has %d bytes, and this chunk starts at %d", drive.ErrOffset, received, c.Offset)
	case plan.Count > 0 && number >= int64(plan.Count):
		return fmt.Errorf("%w: there is no chunk %d among %d", drive.ErrInvalid, number, plan.Count)
	case len(waiting) >= MaxWaiting && key > waiting[0].Key, at.Count+len(waiting) >= MaxChunks:
		return fmt.Errorf("%w: an upload may have %d chunks, %d of them waiting; send larger ones, in order", drive.ErrLimit, MaxChunks, MaxWaiting)
	case plan.Write.Size != drive.Unknown && c.Size > plan.Write.Size-max(c.Offset, 0):
		return fmt.Errorf("%w: the chunk ends beyond the declared total of %d bytes", drive.ErrInvalid, plan.Write.Size)
	case e.home.Quota() == 0:
		return nil
	case c.Size == drive.Unknown && plan.Write.Size == drive.Unknown:
		return fmt.Errorf("%w: with a quota, a chunk or its upload must declare a length", drive.ErrInvalid)
	}
	size := at.Offset
	for _, other := range waiting {
		if other.Key != key {
			size += other.Size
		}
	}
	if key > at.Key {
		size += max(c.Size, 0)
	}
	// Only the quota counts here; the conditions wait for the last step.
	if err := e.room(ctx, drive.Plan{Target: plan.Target, Spool: plan.Spool}, max(size, plan.Write.Size)); errors.Is(err, drive.ErrQuota) {
		return err
	}
	return nil
}

// noteTotal gives a plan the size that a chunk has declared, and returns the session as it is then.
func (e *Engine) noteTotal(ctx context.Context, s *session, total int64) (*session, error) {
	err := e.update(ctx, s, func(s *session) {
		if s.Plan.Write.Size == drive.Unknown {
			s.Plan.Write.Size = total
		}
	})
	if err != nil {
		return nil, err
	}
	return e.reload(ctx, s)
}

// salvagedBody ends where a body breaks off, and keeps the cause.
type salvagedBody struct {
	io.Reader
	broken error
}

func (b *salvagedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if err != nil && err != io.EOF {
		b.broken, err = err, io.EOF
	}
	return n, err
}

// receiveChunk stores a client's body. Of a sequential upload it keeps even a part, since the client asks where to go on.
// It asks mustBeNew once the body has arrived.
func (e *Engine) receiveChunk(ctx context.Context, s *session, c drive.Chunk, key string, body io.Reader, mustBeNew func() bool) (etag string, err error) {
	body = object.ClientBody(body, c.Size)
	if !s.Plan.Sequential || c.Sums != (checksum.Sums{}) {
		return e.storeChunk(ctx, s, c, key, body, mustBeNew)
	}
	ctx, cancel := lease.Detach(ctx) // a lost connection cancels the request
	defer cancel()
	salvaged := &salvagedBody{Reader: body}
	etag, err = e.storeChunk(ctx, s, c, key, salvaged, mustBeNew)
	return etag, cmp.Or(err, salvaged.broken)
}

func (e *Engine) storeChunk(ctx context.Context, s *session, c drive.Chunk, key string, body io.Reader, mustBeNew func() bool) (etag string, err error) {
	attributes := bucket.Attributes{Metadata: map[string]string{writeKey: manifest.NewToken().String()}}
	if c.Offset != drive.Unknown {
		attributes.Metadata[offsetKey] = strconv.FormatInt(c.Offset, 10)
	}
	room := s.Plan.Write.Size - max(c.Offset, 0)
	if s.Plan.Write.Size != drive.Unknown {
		body = io.LimitReader(body, room+1)
	}
	draft, err := e.staged.Read(ctx, key, body, c.Size, attributes)
	if err != nil {
		return "", err
	}
	defer draft.Close(ctx)
	if s.Plan.Write.Size != drive.Unknown && draft.Size > room {
		return "", fmt.Errorf("%w: the chunk ends beyond the declared total of %d bytes", drive.ErrInvalid, s.Plan.Write.Size)
	}
	if err := draft.Sums.Verify(c.Sums); err != nil {
		return "", err
	}
	if s.Plan.Sequential && draft.Size == 0 {
		return "", nil // it would take the place of the next
	}
	written, err := draft.Land(ctx, attributes, bucket.Condition{Absent: s.Plan.Sequential || mustBeNew()})
	if errors.Is(err, bucket.ErrPrecondition) || errors.Is(err, bucket.ErrNoUpload) {
		// A try whose reply was lost refuses the next.
		if found, err := e.state.Head(ctx, bucket.Source{Key: key}); err == nil && found.Attributes.Metadata[writeKey] == attributes.Metadata[writeKey] {
			return found.ETag, nil
		}
	}
	switch {
	case errors.Is(err, bucket.ErrPrecondition) && s.Plan.Sequential:
		return "", fmt.Errorf("%w: a chunk at %d has just arrived", drive.ErrOffset, c.Offset)
	case errors.Is(err, bucket.ErrPrecondition):
		return "", fmt.Errorf("%w: another try of this chunk has just arrived; send it again to replace that", drive.ErrBusy)
	}
	return written.ETag, err
}

// noteLast records the chunk with which a client may repeat the last step.
func (e *Engine) noteLast(ctx context.Context, s *session, last chunk) error {
	err := e.update(ctx, s, func(s *session) { s.LastChunks = append(s.LastChunks[max(len(s.LastChunks)-7, 0):], last.tag()) })
	if errors.Is(err, errUnknown) {
		return nil // a request beside this one has finished the upload
	}
	return err
}

// echoes reports that the upload is only the last chunk of a finished one, sent again.
func (e *Engine) echoes(ctx context.Context, s *session, waiting []chunk) (bool, error) {
	if s.Echo == nil || len(waiting) != 1 || s.Assembly.Cursor.Count > 0 || !slices.Contains(s.Echo.LastChunks, waiting[0].tag()) {
		return false, nil
	}
	file, err := e.home.Stat(ctx, s.Echo.Path)
	if errors.Is(err, drive.ErrNotFound) {
		return false, nil
	}
	// The session stays: if this is a new upload after all, its other chunks will follow.
	return file.ETag == s.Echo.File.ETag.String() && file.Sums.Verify(s.Plan.Write.Sums) == nil, err
}

// Chunks implements drive.Uploader.
func (e *Engine) Chunks(ctx context.Context, id string) ([]drive.Chunk, error) {
	s, _, err := e.open(ctx, nameOf(id))
	if err != nil {
		return nil, err
	}
	stored, err := e.list(ctx, s, "")
	chunks := make([]drive.Chunk, len(stored))
	for i, c := range stored {
		chunks[i] = drive.Chunk{Name: c.name, Offset: drive.Unknown, Size: c.Size, ModTime: c.Modified}
	}
	return chunks, err
}

// RemoveChunk implements drive.Uploader.
func (e *Engine) RemoveChunk(ctx context.Context, id, name string) error {
	s, err := e.load(ctx, nameOf(id))
	if err != nil {
		return err
	}
	key, _, err := e.chunkKey(s, name)
	if err := cmp.Or(err, drive.Authorize(ctx)); err != nil {
		return err
	}
	if err := e.state.Delete(ctx, bucket.Source{Key: key}); err != nil || e.home.Quota() == 0 {
		return err
	}
	ctx, cancel := lease.Detach(ctx) // a recount must not stop halfway
	defer cancel()
	e.recount(ctx, s)
	return nil
}
