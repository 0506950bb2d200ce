package dav

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// get serves a file. If version is set, it serves that one or none, and redirects nowhere.
func get(c *call.Call, version string) error {
	if err := checkNotRun(c.R.Header); err != nil {
		return err
	}
	if err := tidyConditions(c.R.Header); err != nil {
		return err
	}
	if c.R.Method == http.MethodHead {
		info, err := c.Drive.Stat(c.Context(), c.Path)
		if err == nil && info.IsFolder {
			err = drive.ErrIsFolder
		}
		if err != nil {
			return err
		}
		distrustDate(c.R.Header, info)
		describe(c, info)
		http.ServeContent(c.W, c.R, "", info.ModTime, io.NewSectionReader(nil, 0, info.Size))
		return nil
	}

	file, err := c.Drive.Open(c.Context(), c.Path, firstSpan(c.R.Header))
	if err != nil {
		return err
	}
	info := file.Info()
	distrustDate(c.R.Header, info)
	switch {
	case version != "" && version != info.ETag:
		err = fmt.Errorf("%w: the file has changed since this link was made", drive.ErrPrecondition)
	case c.MaxResponseBody > 0 && replyLength(c.R, info) > c.MaxResponseBody:
		var stream bool
		if stream, err = divert(c, info, version != ""); stream {
			err = send(c, file)
		}
	default:
		err = send(c, file)
	}
	if closeErr := file.Close(); closeErr != nil && err == nil {
		return &call.Aftermath{Err: closeErr}
	}
	return err
}

// checkNotRun keeps a stored file from being loaded as a script of this site's, which the page's policy would allow.
func checkNotRun(h http.Header) error {
	switch h.Get("Sec-Fetch-Dest") {
	case "script", "worker", "sharedworker", "serviceworker", "audioworklet", "paintworklet":
		if h.Get("Sec-Fetch-Site") == "same-origin" {
			return fmt.Errorf("%w: a stored file cannot run as a script of this site", drive.ErrForbidden)
		}
	}
	return nil
}

func send(c *call.Call, file drive.Download) error {
	info := file.Info()
	describe(c, info)
	w := &copyingWriter{ResponseWriter: c.W}
	http.ServeContent(w, c.R, "", info.ModTime, file)
	if w.err == nil && !info.Sums.Complete() {
		_ = http.NewResponseController(c.W).Flush() // the client need not wait for Close to store what it has learnt
	}
	return w.err
}

// describe sets the headers of a file's content.
func describe(c *call.Call, info drive.Info) {
	c.Identify(info)
	h := c.W.Header()
	h.Set("Last-Modified", info.ModTime.UTC().Format(http.TimeFormat))
	h.Set("Content-Type", drive.ContentType(info.Path))
	// A stored page or image must never run as this site.
	h.Set("Content-Disposition", cmp.Or(mime.FormatMediaType("attachment", map[string]string{"filename": info.Path.Name()}), "attachment"))
	h.Set("Content-Security-Policy", "default-src 'none'; sandbox")
	h.Set("Cache-Control", "private, no-cache, no-transform")
	for _, algorithm := range checksum.Algorithms {
		digest := info.Sums.Get(algorithm)
		if digest != "" && h.Get(header.Checksum) == "" {
			h.Set(header.Checksum, string(algorithm)+":"+digest)
		}
		if digest != "" && algorithm != checksum.SHA1 && h.Get(header.LegacyChecksum) == "" {
			h.Set(header.LegacyChecksum, strings.ToLower(string(algorithm))+":"+digest)
		}
	}
}

// tidyConditions rewrites headers into the forms that http.ServeContent knows.
func tidyConditions(h http.Header) error {
	for _, name := range []string{"If-Match", "If-None-Match"} {
		etags, err := header.ETags(h, name)
		if err != nil {
			return err
		}
		for i, etag := range etags {
			if etag != drive.AnyETag {
				etags[i] = `"` + etag + `"`
			}
		}
		if len(etags) > 0 {
			h.Set(name, strings.Join(etags, ", "))
		}
	}
	if strings.HasPrefix(h.Get("If-Range"), `"`) { // and not a date or a weak ETag
		if etags, err := header.ETags(h, "If-Range"); err == nil && len(etags) == 1 {
			h.Set("If-Range", `"`+etags[0]+`"`)
		}
	}
	// Each further range would cost a request to the store. RFC 9110 allows the whole file instead.
	if wanted := h.Get("Range"); strings.Contains(wanted, ",") || !strings.HasPrefix(wanted, "bytes=") {
		h.Del("Range")
	}
	return nil
}

// firstSpan is only a hint, so a bad Range is for ServeContent to refuse.
func firstSpan(h http.Header) drive.Span {
	from, to, _ := strings.Cut(strings.TrimPrefix(h.Get("Range"), "bytes="), "-")
	start, startErr := strconv.ParseInt(from, 10, 63)
	end, endErr := strconv.ParseInt(to, 10, 63)
	switch {
	case from == "" && endErr == nil && end > 0:
		return drive.Span{Offset: -end}
	case startErr != nil:
		return drive.Span{}
	case endErr != nil || end < start:
		return drive.Span{Offset: start}
	}
	return drive.Span{Offset: start, Length: end - start + 1}
}

// replyLength returns how many bytes of a file the reply to a GET would carry.
func replyLength(r *http.Request, info drive.Info) int64 {
	length, _ := strconv.ParseInt(foresee(r, info).Get("Content-Length"), 10, 64)
	return length
}

// foresee returns the headers that a GET's conditions and range would lead to.
func foresee(r *http.Request, info drive.Info) http.Header {
	head := *r
	head.Method = http.MethodHead
	w := headersOnly{"Etag": {`"` + info.ETag + `"`}, "Content-Type": nil}
	http.ServeContent(w, &head, "", info.ModTime, io.NewSectionReader(nil, 0, info.Size))
	return w.Header()
}

type headersOnly http.Header

func (h headersOnly) Header() http.Header       { return http.Header(h) }
func (headersOnly) Write(p []byte) (int, error) { return len(p), nil }
func (headersOnly) WriteHeader(int)             {}

const copyBufferSize = 256 << 10

var copyBuffers = sync.Pool{New: func() any { return new([copyBufferSize]byte) }}

// copyingWriter copies in large steps, and keeps the error that ServeContent drops.
type copyingWriter struct {
	http.ResponseWriter
	err error
}

func (w *copyingWriter) ReadFrom(source io.Reader) (n int64, err error) {
	buffer := copyBuffers.Get().(*[copyBufferSize]byte)
	defer copyBuffers.Put(buffer)
	n, err = io.CopyBuffer(struct{ io.Writer }{w.ResponseWriter}, source, buffer[:])
	if limited, ok := source.(*io.LimitedReader); ok && err == nil && limited.N > 0 {
		err = errors.New("the file ended early")
	}
	w.err = err
	return n, err
}
