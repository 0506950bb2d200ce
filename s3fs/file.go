package s3fs

import (
	"context"
	"encoding/xml"
	"errors"
	"io"
	"io/fs"
	"net/http"
	"slices"
	"time"

	"golang.org/x/net/webdav"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// fileInfo implements fs.FileInfo, webdav.ETager and webdav.ContentTyper.
type fileInfo struct{ drive.Info }

func (i *fileInfo) Name() string       { return i.Path.Name() }
func (i *fileInfo) Size() int64        { return i.Info.Size }
func (i *fileInfo) ModTime() time.Time { return i.Info.ModTime }
func (i *fileInfo) IsDir() bool        { return i.IsFolder }
func (i *fileInfo) Sys() any           { return nil }

func (i *fileInfo) Mode() fs.FileMode {
	if i.IsFolder {
		return fs.ModeDir | 0o755
	}
	return 0o644
}

func (i *fileInfo) ETag(context.Context) (string, error) {
	if i.Info.ETag == "" {
		return "", webdav.ErrNotImplemented
	}
	return `"` + i.Info.ETag + `"`, nil
}

func (i *fileInfo) ContentType(context.Context) (string, error) {
	return drive.ContentType(i.Path), nil
}

// handle is what files open for reading and for writing share.
type handle struct {
	fs   *fileSystem
	ctx  context.Context //nolint:containedctx // webdav.File's methods take none
	info fileInfo
}

func (h *handle) Stat() (fs.FileInfo, error) { return &h.info, nil }

func (h *handle) unsupported(op string) error {
	return &fs.PathError{Op: op, Path: string(h.info.Path), Err: errors.ErrUnsupported}
}

func (h *handle) DeadProps() (map[xml.Name]webdav.Property, error) {
	props := make(map[xml.Name]webdav.Property, len(h.info.Props))
	for _, prop := range h.info.Props {
		name := xml.Name{Space: prop.Space, Local: prop.Name}
		props[name] = webdav.Property{XMLName: name, Lang: prop.Lang, InnerXML: []byte(prop.XML)}
	}
	return props, nil
}

// Patch commits at once, because a webdav.Handler ignores what Close says after it.
func (h *handle) Patch(patches []webdav.Proppatch) ([]webdav.Propstat, error) {
	changes, done := propChanges(patches)
	return done, h.patch(changes)
}

func (h *handle) patch(changes []drive.PropChange) error {
	if len(changes) == 0 {
		return nil
	}
	h.fs.listed.forget(h.ctx)
	patched, err := h.fs.drive.Patch(h.ctx, h.info.Path, drive.Patch{Props: changes}, drive.Conditions{})
	if err == nil {
		h.info.Props = patched.Props
	}
	return err
}

func propChanges(patches []webdav.Proppatch) ([]drive.PropChange, []webdav.Propstat) {
	var changes []drive.PropChange
	done := webdav.Propstat{Status: http.StatusOK}
	for _, patch := range patches {
		for _, p := range patch.Props {
			prop := drive.Prop{Space: p.XMLName.Space, Name: p.XMLName.Local, Lang: p.Lang, XML: string(p.InnerXML)}
			changes = append(changes, drive.PropChange{Prop: prop, Remove: patch.Remove})
			done.Props = append(done.Props, webdav.Property{XMLName: p.XMLName})
		}
	}
	return changes, []webdav.Propstat{done}
}

// readFile is an open folder, or the version that a file had when it was opened.
type readFile struct {
	handle
	position int64
	download drive.Download
	entries  []drive.Info
	listed   bool
}

func (f *readFile) Write([]byte) (int, error) { return 0, f.unsupported("write without O_TRUNC") }

func (f *readFile) Seek(offset int64, whence int) (int64, error) {
	section := io.NewSectionReader(nil, 0, f.info.Size())
	_, _ = section.Seek(f.position, io.SeekStart) // a position that it gave before
	position, err := section.Seek(offset, whence)
	if err == nil {
		f.position = position
	}
	return position, err
}

func (f *readFile) Read(p []byte) (int, error) {
	if f.download == nil {
		download, err := f.fs.drive.Open(f.ctx, f.info.Path, drive.Span{Offset: f.position})
		if err != nil {
			return 0, err
		}
		if download.Info().ETag != f.info.Info.ETag {
			return 0, errors.Join(errors.New("the file has changed since it was opened"), download.Close())
		}
		f.download = download
	}
	if _, err := f.download.Seek(f.position, io.SeekStart); err != nil {
		return 0, err
	}
	n, err := f.download.Read(p)
	f.position += int64(n)
	return n, err
}

func (f *readFile) Readdir(count int) ([]fs.FileInfo, error) {
	if !f.info.IsFolder {
		return nil, f.unsupported("readdir")
	}
	if !f.listed {
		listing, err := f.fs.drive.List(f.ctx, f.info.Path)
		if err != nil {
			return nil, err
		}
		f.entries, f.listed = slices.Collect(listing.Entries), true
		f.fs.listed.add(f.ctx, f.entries)
	}
	if count > 0 && len(f.entries) == 0 {
		return nil, io.EOF
	}
	if count <= 0 || count > len(f.entries) {
		count = len(f.entries)
	}
	infos := make([]fs.FileInfo, count)
	for i := range infos {
		infos[i] = &fileInfo{f.entries[i]}
	}
	f.entries = f.entries[count:]
	return infos, nil
}

func (f *readFile) Close() error {
	if f.download == nil {
		return nil
	}
	return f.download.Close()
}
