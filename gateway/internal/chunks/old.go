package chunks

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
)

var oldName = regexp.MustCompile(`(?s)^-chunking-(\w{1,64})-(\d{1,9})-(\d{1,9})$`)

// oldChunk is what a name of the form NAME-chunking-ID-COUNT-INDEX says.
type oldChunk struct {
	target       drive.Path
	id           string
	count, index int
}

func parseOld(path drive.Path) (oldChunk, error) {
	name := path.Name()
	// From the right, as the file's own name may hold the word too.
	for i := len(name) - 1; i > 0; i-- {
		if name[i] != '-' {
			continue
		}
		match := oldName.FindStringSubmatch(name[i:])
		if match == nil {
			continue
		}
		target, err := drive.ParsePath(string(path.Parent().Join(name[:i])))
		count, _ := strconv.Atoi(match[2])
		index, _ := strconv.Atoi(match[3])
		if err == nil && index >= count {
			err = fmt.Errorf("%w: there is no chunk %d among %d", drive.ErrInvalid, index, count)
		}
		return oldChunk{target: target, id: match[1], count: count, index: index}, err
	}
	return oldChunk{}, fmt.Errorf("%w: with OC-Chunked, a name must end in -chunking-ID-COUNT-INDEX", drive.ErrInvalid)
}

// IsOld reports whether a request to the user's files carries a chunk of ownCloud's first protocol.
func IsOld(r *http.Request) bool {
	return r.Method == http.MethodPut && r.Header.Get("OC-Chunked") != ""
}

// ServeOld stores such a chunk. The one that completes the file also finishes it, and only its reply has an ETag.
func ServeOld(c *call.Call) error {
	old, err := parseOld(c.Path)
	if err != nil {
		return err
	}
	write, err := header.Write(c, old.target)
	if err != nil {
		return err
	}
	id := uploadID(c, "old", string(old.target), old.id, strconv.Itoa(old.count))
	chunk := drive.Chunk{Name: strconv.Itoa(old.index), Offset: drive.Unknown, Size: c.R.ContentLength}
	upload, err := c.Drive.PutChunk(c.Context(), id, chunk, c.R.Body)
	if errors.Is(err, drive.ErrNotFound) { // said before the body is read
		_, err = c.Drive.BeginUpload(c.Context(), id, drive.Plan{Target: old.target, Write: write, Count: old.count})
		if err == nil || errors.Is(err, drive.ErrExists) {
			upload, err = c.Drive.PutChunk(c.Context(), id, chunk, c.R.Body)
		}
	}

	switch {
	case err != nil:
		return err
	case upload.Result != nil:
		c.Written(*upload.Result, !write.ModTime.IsZero())
	case upload.Complete:
		if _, err = finish(c, id, old.target, write); err != nil {
			return discardIfRefused(c, id, err)
		}
	}
	c.W.WriteHeader(http.StatusCreated)
	return nil
}

// discardIfRefused removes an upload that no repeat can finish, for protocols whose clients
// would otherwise mix its chunks into their next try, or take it for done.
func discardIfRefused(c *call.Call, id string, err error) error {
	if status := c.Explain(err).Status; status == http.StatusBadRequest || status == http.StatusPreconditionFailed {
		_ = c.Drive.AbortUpload(c.Context(), id) // else it expires
	}
	return err
}
