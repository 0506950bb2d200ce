// Package preview serves small pictures of files. Each is made on first use and kept on the home's shelf.
package preview

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/previewcache"
	"github.com/bucketdav/bucketdav/internal/thumbnail"
)

// maker is shared by all gateways of a process, as memory is.
var maker = thumbnail.NewMaker()

var mediaTypes = []string{"image/jpeg", "image/png", "image/apng", "image/gif", "image/webp", "image/heic", "image/heif"}

// Supports reports whether a file's name and size allow a preview. Its content may still be damaged.
func Supports(file drive.Info) bool {
	return !file.IsFolder && file.Size > 0 && file.Size <= thumbnail.MaxBytes && slices.Contains(mediaTypes, drive.ContentType(file.Path))
}

// Source is content that the caller opens, such as that of a file in the trash.
type Source struct {
	// Name gives the media type.
	Name string
	// Version is any text that names this content for ever.
	Version string
	Size    int64
	// Open is called only if the preview is not stored yet.
	Open func(context.Context) (io.ReadCloser, error)
}

// ServeContent answers with a preview of a source, in the size that the query's x and y ask for.
func ServeContent(c *call.Call, shelf drive.Shelf, source Source) error {
	side, err := sideOfQuery(c)
	if err != nil {
		return err
	}
	return serveSource(c, shelf, source, side, askAgain)
}

// ServeFile answers with a preview of the mounted drive's file at c.Path, in the size that the query's x and y ask for.
func ServeFile(c *call.Call) error {
	side, err := sideOfQuery(c)
	if err != nil {
		return err
	}
	return servePath(c, c.Path, side)
}

func servePath(c *call.Call, path drive.Path, side int) error {
	return serveFound(c, side, func() (drive.Info, error) { return c.Drive.Stat(c.Context(), path) })
}

// How long a client may keep a preview.
const (
	askAgain = "private, no-cache"
	forEver  = "private, max-age=31536000, immutable"
)

var errChanged = fmt.Errorf("%w: the file keeps changing", drive.ErrBusy)

// serveFound looks for the file again if it changes before it is opened.
func serveFound(c *call.Call, side int, find func() (drive.Info, error)) error {
	const tries = 3
	for range tries {
		file, err := find()
		if err != nil {
			return err
		}
		if file.IsFolder {
			return fmt.Errorf("%w: a folder has no preview", drive.ErrNotFound)
		}
		caching, query := askAgain, c.R.URL.Query()
		if strings.Trim(query.Get("c"), `"`) == file.ETag || strings.Trim(query.Get("etag"), `"`) == file.ETag {
			caching = forEver // the URL names this version
		}
		shelf := c.Drive.Shelf()
		if file.Share != nil {
			shelf = file.Share.Shelf
		}
		if err := serveSource(c, shelf, sourceOf(c.Drive, file), side, caching); !errors.Is(err, errChanged) {
			return err
		}
	}
	return errChanged
}

func sourceOf(files drive.Reader, file drive.Info) Source {
	version := previewcache.Version(file)
	return Source{Name: file.Path.Name(), Version: version, Size: file.Size, Open: func(ctx context.Context) (io.ReadCloser, error) {
		download, err := files.Open(ctx, file.Path, drive.Span{})
		switch {
		case errors.Is(err, drive.ErrNotFound), errors.Is(err, drive.ErrIsFolder):
			return nil, errChanged
		case err == nil && previewcache.Version(download.Info()) != version:
			return nil, errors.Join(errChanged, download.Close())
		}
		return download, err
	}}
}

func serveSource(c *call.Call, shelf drive.Shelf, source Source, side int, caching string) error {
	if c.R.Method != http.MethodGet && c.R.Method != http.MethodHead {
		return c.NotAllowed("GET, HEAD")
	}
	if !Supports(drive.Info{Path: drive.Path(source.Name), Size: source.Size}) {
		return fmt.Errorf("%w: only a JPEG, PNG, GIF, WebP or HEIC of up to %d MiB has a preview", drive.ErrNotFound, thumbnail.MaxBytes>>20)
	}
	key := previewcache.Key{Version: source.Version, Side: side}
	etag, header := `"`+key.String()+`"`, c.W.Header()
	if strings.Contains(c.R.Header.Get("If-None-Match"), key.String()) {
		header.Set("ETag", etag)
		header.Set("Cache-Control", caching)
		c.W.WriteHeader(http.StatusNotModified)
		return nil
	}

	preview, err := previewcache.Get(c.Context(), shelf, key)
	if err != nil {
		return err
	}
	var notStored error
	if preview == nil {
		if preview, err = render(c.Context(), source, side); err != nil {
			return err
		}
		// Before the reply, after which a function may be frozen.
		if err := previewcache.Put(c.Context(), shelf, key, preview); err != nil {
			notStored = &call.Aftermath{Err: err}
		}
	}
	if preview.Refusal != "" {
		return call.Refuse(http.StatusNotFound, "%s", preview.Refusal)
	}
	header.Set("ETag", etag)
	header.Set("Cache-Control", caching)
	header.Set("Content-Type", preview.MediaType)
	http.ServeContent(c.W, c.R, "", time.Time{}, bytes.NewReader(preview.Image))
	return notStored
}

// render returns a preview, or the refusal that stands for one. Its errors are the store's, and worth another try.
func render(ctx context.Context, source Source, side int) (*previewcache.Preview, error) {
	made, err := maker.Make(ctx, func() (io.ReadCloser, error) { return source.Open(ctx) }, source.Size, side)
	if errors.Is(err, thumbnail.ErrUnusable) {
		return &previewcache.Preview{Refusal: strings.ToValidUTF8(err.Error(), "?")}, nil
	}
	return &previewcache.Preview{MediaType: made.MediaType, Image: made.Data}, err
}
