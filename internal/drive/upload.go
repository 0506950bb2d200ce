package drive

import (
	"context"
	"io"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
)

// Uploader is the one engine behind every chunked upload protocol. All its
// state is in the bucket. An id is any text, and is private to the home; a front
// puts its protocol and the account into it. An unknown, expired or aborted id is
// ErrNotFound.
type Uploader interface {
	// BeginUpload refuses what the plan already dooms, as Put would. An id that is
	// open is ErrExists; one that has finished starts afresh.
	BeginUpload(ctx context.Context, id string, plan Plan) (Upload, error)
	Upload(ctx context.Context, id string) (Upload, error)
	// Chunks lists an open upload's chunks in order.
	Chunks(ctx context.Context, id string) ([]Chunk, error)
	// PutChunk stores or replaces a chunk, and assembles what has become
	// contiguous. Over quota, it fails before it reads the body. If the body breaks off,
	// it fails too, but a Sequential upload keeps what has arrived, unless the chunk has Sums.
	// A chunk for which its sender's allowance has no room is refused alone: with ErrBusy if that will pass, else
	// with ErrQuota. ErrNotFound comes only before the body is read; an upload that goes later is ErrIncomplete.
	PutChunk(ctx context.Context, id string, chunk Chunk, body io.Reader) (Upload, error)
	RemoveChunk(ctx context.Context, id, name string) error
	// FinishUpload makes the chunks the file at target. What write leaves unset
	// comes from the plan. A gap or a wrong total is ErrIncomplete. After a refusal
	// the upload stays open; after success, repeating the call gives the same
	// result. If the chunks cannot be assembled before the context's deadline, it returns ErrDeferred.
	FinishUpload(ctx context.Context, id string, target Path, write Write) (Result, error)
	// ReadUpload returns the bytes of a complete upload, which stays open. It must be a Spool.
	ReadUpload(ctx context.Context, id string) (content io.ReadCloser, size int64, err error)
	AbortUpload(ctx context.Context, id string) error
}

// Plan is what a client says at the start of an upload. The more it says, the
// less is left for the last step.
type Plan struct {
	Target Path  `json:"target,omitempty"` // Root if not known yet
	Write  Write `json:"write"`
	// Count is the number of chunks, named 0 to Count-1, or 0 if not known.
	Count int `json:"count,omitempty"`
	// Sequential uploads take only the chunk whose Offset is Received, and refuse
	// any other with ErrOffset. Their chunks need no Name.
	Sequential bool `json:"sequential,omitempty"`
	// Spool marks content that is only for ReadUpload, and so is not worth assembling.
	Spool bool `json:"spool,omitempty"`
}

// Chunk is a piece of a file. Chunks are ordered by the number that their name
// starts with: an index from 0 or 1, or an offset.
type Chunk struct {
	Name    string
	Offset  int64 // or Unknown
	Size    int64 // or Unknown
	ModTime time.Time
	// Sums, if any, are the chunk's own. It is stored only if it matches them.
	Sums checksum.Sums
	// Total, if above 0, is the size of the whole file. It becomes the plan's, and must not contradict that.
	Total int64
}

// Upload is the state of a chunked upload.
type Upload struct {
	Plan     Plan
	Expires  time.Time
	Received int64 // bytes contiguous from the start
	// Complete reports that all of the plan's Count, or else of its Size, has arrived.
	Complete bool
	// Deferred reports that maintenance is finishing it; Failure, why that was refused.
	Deferred bool
	Failure  string
	// Result is set once it has finished; from then on, it takes no chunks. Where
	// the plan has a Count, beginning again and sending the last chunk gives the same Result.
	Result *Result
}
