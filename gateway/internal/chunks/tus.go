package chunks

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// What this server speaks of TUS.
const (
	TusVersion    = "1.0.0"
	TusExtensions = "creation,creation-with-upload,termination,expiration,checksum"

	tus        = "tus"
	tusContent = "application/offset+octet-stream"
)

// AnnounceTus sets the headers by which a reply offers TUS.
func AnnounceTus(h http.Header) {
	h.Set("Tus-Resumable", TusVersion)
	h.Set("Tus-Version", TusVersion)
	h.Set("Tus-Extension", TusExtensions)
	h.Set("Tus-Checksum-Algorithm", "sha1,md5,adler32")
}

func checkTusVersion(c *call.Call) error {
	c.W.Header().Set("Tus-Resumable", TusVersion)
	// ownCloud's desktops leave the header out when they ask where to resume.
	if given := c.R.Header.Get("Tus-Resumable"); given != TusVersion && (given != "" || c.R.Method != http.MethodHead) {
		c.W.Header().Set("Tus-Version", TusVersion)
		return call.Refuse(http.StatusPreconditionFailed, "this is a TUS upload, which needs the header Tus-Resumable: %s", TusVersion)
	}
	return nil
}

// IsTus reports whether a request to a folder starts a TUS upload.
func IsTus(r *http.Request) bool {
	return r.Method == http.MethodPost && (r.Header.Get("Tus-Resumable") != "" || r.Header.Get("Upload-Length") != "")
}

// CreateTus handles a POST to a folder of the user's, which starts an upload into it.
func CreateTus(c *call.Call) error {
	if err := checkTusVersion(c); err != nil {
		return err
	}
	plan, err := tusPlan(c)
	if err != nil {
		return err
	}
	name, size := rand.Text(), plan.Write.Size
	carries := c.R.ContentLength != 0
	if carries && c.R.Header.Get("Content-Type") != tusContent {
		return call.Refuse(http.StatusUnsupportedMediaType, "an upload's content must have the type %s", tusContent)
	}
	// The front door would refuse its one chunk without a cause, and the app would send it again for ever.
	if limit := c.MaxRequestBody; limit > 0 && size > limit && !carries && c.Agent().SendsOneTusChunk {
		return c.BodyTooLarge(limit)
	}
	chunk, err := tusChunk(c, 0)
	if err != nil {
		return err
	}
	id := uploadID(c, tus, name)
	var upload drive.Upload
	if chunk.Size == size && chunk.Sums == (checksum.Sums{}) && c.Agent().SendsAllByTus {
		var result drive.Result
		result, err = c.Drive.Put(c.Context(), plan.Target, c.R.Body, plan.Write)
		upload = drive.Upload{Plan: plan, Received: size, Result: &result}
	} else if upload, err = c.Drive.BeginUpload(c.Context(), id, plan); err == nil && carries {
		if upload, err = putTus(c, id, chunk, size); err != nil {
			// The client never learns this upload's URL, so it cannot resume it. If the abort fails, the upload expires.
			_ = c.Drive.AbortUpload(c.Context(), id)
		}
	}
	if err == nil {
		err = reportTus(c, id, upload)
	}
	if err != nil {
		return header.InDialect(c, err)
	}
	c.W.Header().Set("Location", c.URL(c.TusRoot)+name)
	c.W.WriteHeader(http.StatusCreated)
	return nil
}

func tusPlan(c *call.Call) (plan drive.Plan, err error) {
	metadata, err := parseTusMetadata(c.R.Header.Get("Upload-Metadata"))
	if err != nil {
		return plan, err
	}
	if plan.Target, err = drive.ParsePath(string(c.Path) + "/" + metadata.path); err != nil {
		return plan, err
	}
	if plan.Target == c.Path {
		return plan, fmt.Errorf("%w: the Upload-Metadata header must give a filename", drive.ErrInvalid)
	}
	if plan.Write, err = header.Write(c, plan.Target); err != nil {
		return plan, err
	}
	if plan.Write.Size, err = header.Size(c.R.Header, "Upload-Length"); err != nil {
		return plan, err
	}
	if plan.Write.Size == drive.Unknown {
		return plan, fmt.Errorf("%w: the Upload-Length header is missing", drive.ErrInvalid)
	}
	if c.Agent().SendsOldTusChecksum {
		plan.Write.Sums = checksum.Sums{}
	}
	plan.Write.Sums, plan.Write.ModTime = metadata.sums.Or(plan.Write.Sums), cmp.Or(metadata.mtime, plan.Write.ModTime)
	plan.Sequential = true
	return plan, c.CheckNewName(plan.Target)
}

// Tus serves the uploads' own URLs, under the mount's TusRoot. The zero value is ready.
type Tus struct{ arrivals arrivals }

// Serve handles a request to one of them.
func (t *Tus) Serve(c *call.Call) error {
	method := cmp.Or(c.R.Header.Get("X-HTTP-Method-Override"), c.R.Method)
	if method == http.MethodOptions {
		AnnounceTus(c.W.Header())
		c.W.WriteHeader(http.StatusNoContent)
		return nil
	}
	if err := checkTusVersion(c); err != nil {
		return err
	}
	name, err := c.PathUnder(c.R.URL.Path, c.TusRoot)
	if err != nil {
		return err
	}
	id, status := uploadID(c, tus, string(name)), http.StatusNoContent
	switch method {
	case http.MethodHead:
		t.arrivals.settle(c.Context(), id)
	case http.MethodPatch:
		defer t.arrivals.watch(c, id)()
	}
	upload, err := c.Drive.Upload(c.Context(), id)
	switch {
	case err != nil:
	case method == http.MethodDelete:
		err = c.Drive.AbortUpload(c.Context(), id)
	case method == http.MethodHead:
		c.W.Header().Set("Upload-Length", strconv.FormatInt(upload.Plan.Write.Size, 10))
		c.W.Header().Set("Cache-Control", "no-store")
		status, err = http.StatusOK, reportTus(c, id, upload)
	case method == http.MethodPatch:
		if upload, err = patchTus(c, id, upload); err == nil {
			err = reportTus(c, id, upload)
		} else {
			endIfFutile(c, id, err)
		}
	default:
		err = c.NotAllowed("OPTIONS, HEAD, PATCH, DELETE")
	}
	if err == nil {
		c.W.WriteHeader(status)
	}
	return err
}

func patchTus(c *call.Call, id string, upload drive.Upload) (drive.Upload, error) {
	if c.R.Header.Get("Content-Type") != tusContent {
		return upload, call.Refuse(http.StatusUnsupportedMediaType, "an upload's content must have the type %s", tusContent)
	}
	offset, err := header.Size(c.R.Header, "Upload-Offset")
	if err != nil {
		return upload, err
	}
	chunk, err := tusChunk(c, offset)
	if err != nil {
		return upload, err
	}
	switch {
	case chunk.Offset == drive.Unknown:
		return upload, fmt.Errorf("%w: the Upload-Offset header is missing", drive.ErrInvalid)
	case upload.Complete && chunk.Offset+max(chunk.Size, 0) == upload.Received:
		return upload, nil // the last step again
	case upload.Complete:
		return upload, fmt.Errorf("%w: the upload has all its %d bytes", drive.ErrOffset, upload.Received)
	case chunk.Offset == reportedOffset(c, upload) && chunk.Offset < upload.Received && chunk.Size > 0:
		if _, err := io.CopyN(io.Discard, c.R.Body, 1); err != nil {
			return upload, fmt.Errorf("%w: %w", drive.ErrIncomplete, err)
		}
		chunk.Offset, chunk.Size = chunk.Offset+1, chunk.Size-1
	}
	return putTus(c, id, chunk, upload.Plan.Write.Size)
}

// reportedOffset is one short at exactly half of a file, where ownCloud 2 would send empty chunks for ever.
func reportedOffset(c *call.Call, upload drive.Upload) int64 {
	if upload.Received > 1 && 2*upload.Received == upload.Plan.Write.Size && c.Agent().StallsAtHalf {
		return upload.Received - 1
	}
	return upload.Received
}

// reportTus sets the headers that give an upload's state. A client takes a full offset
// for success, so an upload that has all its bytes is finished first.
func reportTus(c *call.Call, id string, upload drive.Upload) error {
	if upload.Complete && upload.Result == nil {
		write := drive.Write{Size: drive.Unknown, Conditions: drive.Conditions{Principal: c.Principal()}}
		result, err := c.Drive.FinishUpload(c.Context(), id, upload.Plan.Target, write)
		if err != nil {
			return discardIfRefused(c, id, err)
		}
		upload.Result = &result
	}
	if upload.Result != nil {
		c.Written(*upload.Result, !upload.Plan.Write.ModTime.IsZero())
	} else {
		c.W.Header().Set("Upload-Expires", upload.Expires.UTC().Format(http.TimeFormat))
	}
	c.W.Header().Set("Upload-Offset", strconv.FormatInt(reportedOffset(c, upload), 10))
	return nil
}
