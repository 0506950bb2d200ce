package upload

import (
	"context"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const maxChunkName = 64

// chunk is a stored chunk, as listed.
type chunk struct {
	bucket.Object
	number int64
	name   string
}

// tag changes if the chunk is sent again with other content.
func (c chunk) tag() manifest.Token { return manifest.Derive(c.name, c.ETag) }

func (e *Engine) chunkPrefix(s *session) string { return e.generationPrefix(s) + "c/" }

// chunkKey puts the name's number first, padded, so that the store lists chunks in their order.
func (e *Engine) chunkKey(s *session, name string) (key string, number int64, err error) {
	digits := len(name) - len(strings.TrimLeft(name, "0123456789"))
	number, err = strconv.ParseInt(name[:digits], 10, 64)
	if err != nil || len(name) > maxChunkName {
		return "", 0, fmt.Errorf("%w: the chunk name %.80q must start with its index or offset, and have at most %d bytes", drive.ErrInvalid, name, maxChunkName)
	}
	return fmt.Sprintf("%s%019d-%s", e.chunkPrefix(s), number, url.QueryEscape(name)), number, nil
}

func (e *Engine) list(ctx context.Context, s *session, after string) ([]chunk, error) {
	var chunks []chunk
	for listed, err := range e.state.List(ctx, bucket.Query{Prefix: e.chunkPrefix(s), After: after}) {
		if err != nil {
			return nil, err
		}
		padded, escaped, _ := strings.Cut(strings.TrimPrefix(listed.Key, e.chunkPrefix(s)), "-")
		number, numberErr := strconv.ParseInt(padded, 10, 64)
		if name, err := url.QueryUnescape(escaped); err == nil && numberErr == nil {
			chunks = append(chunks, chunk{Object: listed.Object, number: number, name: name})
		}
	}
	return chunks, nil
}

// waiting lists the chunks that are not wholly assembled.
func (e *Engine) waiting(ctx context.Context, s *session) ([]chunk, error) {
	return e.list(ctx, s, s.Assembly.Cursor.Key)
}

// cursor sums up a run of chunks from the first.
type cursor struct {
	Count  int            `json:"count"`
	Offset int64          `json:"offset"`
	Key    string         `json:"key"`    // of the last
	Number int64          `json:"number"` // of the last
	Digest manifest.Token `json:"digest"` // of all their tags
	// Clients do not say whether their numbers are indexes or offsets, so both are tried.
	NotIndexes bool `json:"notIndexes,omitempty"`
	NotOffsets bool `json:"notOffsets,omitempty"`
}

// then returns the cursor after one more chunk.
func (at cursor) then(c chunk, plan drive.Plan) cursor {
	isIndex := c.number == at.Number+1
	if at.Count == 0 {
		isIndex = c.number == 0 || c.number == 1 && plan.Count == 0
	}
	return cursor{
		Count: at.Count + 1, Offset: at.Offset + c.Size, Key: c.Key, Number: c.number,
		Digest:     manifest.Derive(at.Digest.String(), c.tag().String()),
		NotIndexes: at.NotIndexes || !isIndex || plan.Sequential,
		NotOffsets: at.NotOffsets || c.number != at.Offset || plan.Count > 0,
	}
}

func (at cursor) contiguous() bool { return !at.NotIndexes || !at.NotOffsets }

// over returns the cursor after all the chunks that follow without a gap.
func (at cursor) over(chunks []chunk, plan drive.Plan) cursor {
	for _, c := range chunks {
		next := at.then(c, plan)
		if !next.contiguous() {
			break
		}
		at = next
	}
	return at
}

// total returns the size of the file that the chunks make, or the reason why they make none.
func total(chunks []chunk, plan drive.Plan, declared int64) (int64, error) {
	var size int64
	for _, c := range chunks {
		size += c.Size
	}
	reach := cursor{}.over(chunks, plan)
	// Numbers that only rise, such as 10, 20, 30, are good enough if the total proves that none is missing.
	proven := size == declared && plan.Count == 0 && !plan.Sequential && (reach.Count < 2 || reach.NotOffsets)
	switch {
	case reach.Count < len(chunks) && !proven:
		return 0, fmt.Errorf("%w: there is a gap or an overlap before chunk %q, after %d bytes", drive.ErrIncomplete, chunks[reach.Count].name, reach.Offset)
	case plan.Count > 0 && len(chunks) != plan.Count:
		return 0, fmt.Errorf("%w: %d of %d chunks have arrived", drive.ErrIncomplete, len(chunks), plan.Count)
	case declared != drive.Unknown && size != declared:
		return 0, fmt.Errorf("%w: the chunks have %d bytes, but the declared total is %d", drive.ErrIncomplete, size, declared)
	case len(chunks) == 0 && declared != 0:
		return 0, fmt.Errorf("%w: no chunk has arrived", drive.ErrIncomplete)
	}
	return size, nil
}
