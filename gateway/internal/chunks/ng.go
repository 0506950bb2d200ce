package chunks

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

const (
	ng = "ng"
	// assembled is the name that stands for all of an upload's chunks in a row.
	assembled = ".file"
)

// ServeNG handles a request under call.UploadsRoute.
func ServeNG(c *call.Call) error { return ServeNGAt(c, c.UserRoute(call.UploadsRoute)) }

// ServeNGAt handles a request under an escaped route at which an upload is a folder, and its chunks are files.
func ServeNGAt(c *call.Call, root string) (err error) {
	if c.Path, err = c.PathUnder(c.R.URL.Path, root); err != nil {
		return err
	}
	if err := checkChunksFit(c); err != nil {
		return err
	}
	name, chunk, _ := strings.Cut(string(c.Path), "/")
	id := uploadID(c, ng, name)
	status := http.StatusNoContent
	switch method := c.R.Method; {
	case name == "" || strings.Contains(chunk, "/"):
		return fmt.Errorf("%w: uploads are at %sID/CHUNK", drive.ErrNotFound, root)
	case method == "MKCOL" && chunk == "":
		status, err = http.StatusCreated, beginNG(c, id)
	case method == "PROPFIND" && chunk == "":
		c.Root, c.Properties = root, nil
		return dav.Propfind(c, func(depth int) (drive.Listing, error) { return listNG(c, id, depth) })
	case method == http.MethodDelete && chunk == "":
		err = c.Drive.AbortUpload(c.Context(), id)
	case method == http.MethodDelete:
		err = c.Drive.RemoveChunk(c.Context(), id, chunk)
	case method == http.MethodPut && chunk != "":
		status, err = http.StatusCreated, putNG(c, id, chunk)
	case method == "MOVE" && chunk == assembled:
		if status, err = finishNG(c, id, name); err != nil {
			return deferred(c, name, err)
		}
	default:
		return c.NotAllowed("MKCOL, PROPFIND, PUT, DELETE, MOVE")
	}
	if err == nil {
		c.W.WriteHeader(status)
	}
	return err
}

// checkChunksFit stops an app before it sends a chunk that the front door would refuse without giving a cause.
// Nextcloud's Android app ignores the reply to its MKCOL, and its iOS app starts with the PROPFIND.
func checkChunksFit(c *call.Call) error {
	limit := c.MaxRequestBody
	if limit == 0 || c.Tunnelled || c.Agent().LeastChunk <= limit || c.R.Method != "MKCOL" && c.R.Method != "PROPFIND" {
		return nil
	}
	total, err := header.Size(c.R.Header, "OC-Total-Length")
	if err != nil || total != drive.Unknown && total <= limit {
		return err
	}
	return c.BodyTooLarge(limit)
}

// beginNG takes the Destination as a hint, which lets a doomed upload be refused early. Only the last step's is binding.
func beginNG(c *call.Call, id string) error {
	hint := c.R.Header.Get("Destination")
	if hint == "" {
		return beginNGFor(c, id, drive.Root)
	}
	target, err := c.Destination()
	if err == nil {
		err = beginNGFor(c, id, target)
	}
	// Nextcloud's desktop does not escape this one header, so a % in it may have been misread.
	if err != nil && c.Desktop() && strings.Contains(hint, "%") && c.Explain(err).Status < http.StatusInternalServerError {
		return beginNGFor(c, id, drive.Root)
	}
	return err
}

func beginNGFor(c *call.Call, id string, target drive.Path) (err error) {
	plan := drive.Plan{Target: target, Spool: c.R.Header.Get(tunnel.Spool) != ""}
	if plan.Write, err = header.Write(c, plan.Target); err != nil {
		return err
	}
	if err := dav.MakeParents(c, plan.Target); err != nil {
		return err
	}
	_, err = c.Drive.BeginUpload(c.Context(), id, plan)
	return err
}

func putNG(c *call.Call, id, name string) (err error) {
	chunk := drive.Chunk{Name: name, Size: c.R.ContentLength}
	if chunk.Offset, err = header.Size(c.R.Header, "OC-Chunk-Offset"); err != nil {
		return err
	}
	if chunk.Total, err = header.Size(c.R.Header, "OC-Total-Length"); err != nil {
		return err
	}
	if first, last, isRange := parseRange(name); isRange {
		chunk.Offset, chunk.Size = first, last-first+1
	}
	if err := dropRepeatedByte(c, id, &chunk); err != nil {
		return err
	}
	_, err = c.Drive.PutChunk(c.Context(), id, chunk, c.R.Body)
	return err
}

// parseRange reads rclone's chunk names: the first and the last byte's offsets, of 15 digits each.
func parseRange(name string) (first, last int64, ok bool) {
	from, to, _ := strings.Cut(name, "-")
	first, firstErr := strconv.ParseInt(from, 10, 64)
	last, lastErr := strconv.ParseInt(to, 10, 64)
	return first, last, len(from) == 15 && len(to) == 15 && firstErr == nil && lastErr == nil && first >= 0 && last >= first
}

func listNG(c *call.Call, id string, depth int) (drive.Listing, error) {
	chunks, err := c.Drive.Chunks(c.Context(), id)
	listing := drive.Listing{Info: drive.Info{Path: c.Path, IsFolder: true, SizeUnknown: true, ModTime: time.Now(), ETag: strconv.Itoa(len(chunks))}}
	if depth != 0 {
		listing.Entries = func(yield func(drive.Info) bool) {
			for _, chunk := range listedChunks(c, chunks) {
				etag := strconv.FormatInt(chunk.ModTime.UnixMilli(), 16)
				if !yield(drive.Info{Path: listing.Path.Join(chunk.Name), Size: chunk.Size, ModTime: chunk.ModTime, ETag: etag}) {
					return
				}
			}
		}
	}
	return listing, err
}

// finishNG takes the request's conditions to be about the destination, as the source is no real file.
func finishNG(c *call.Call, id, name string) (int, error) {
	target, err := c.Destination()
	if err != nil {
		return 0, err
	}
	write, err := header.Write(c, target)
	if err != nil {
		return 0, err
	}
	overwrite, err := header.Overwrite(c.R.Header)
	if err != nil {
		return 0, err
	}
	if !overwrite {
		write.Conditions.IfNoneMatch = []string{drive.AnyETag}
	}
	if target == drive.Root {
		return 0, fmt.Errorf("the destination %w", drive.ErrIsFolder)
	}
	if err := checkLastByte(c, id, name, target, write); err != nil {
		return 0, err
	}
	if err := dav.MakeParents(c, target); err != nil {
		return 0, err
	}
	return finish(c, id, target, write)
}

// Unspool gives a request the body that the bridge has sent ahead in pieces, if it names one.
func Unspool(c *call.Call) (release func(), err error) {
	name := c.R.Header.Get(tunnel.Body)
	if name == "" {
		return func() {}, nil
	}
	body, size, err := c.Drive.ReadUpload(c.Context(), uploadID(c, ng, name))
	if err != nil {
		// Not the upload's own 404, which the client would take to be about its file.
		return nil, call.Refuse(http.StatusBadGateway, "the body that was sent ahead cannot be read: %v", c.Explain(err))
	}
	c.R.Body, c.R.ContentLength = body, size
	return func() { _ = body.Close() }, nil
}
