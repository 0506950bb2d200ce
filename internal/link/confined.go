package link

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
)

var errNotAllowed = fmt.Errorf("%w: this link does not allow that", drive.ErrForbidden)

// confined returns the drive that a visitor gets.
func (v *Visit) confined() drive.Drive {
	d := confine.Drive{
		Scope: confine.Scope{Item: v.File, Marks: v.File.Marks & drive.Linked, Show: forVisitor},
		Home:  v.register.home, Rights: v.Rights, Refusal: errNotAllowed, UploadPrefix: "visitor\x00" + v.File.ID, Check: v.checkFile,
	}
	switch {
	case v.Rights == drive.UploadOnly:
		return dropBox{Drive: d, prefix: v.register.prefix}
	case !v.File.IsFolder:
		d.At = drive.Path(v.File.Path.Name())
		return oneFile{d}
	}
	return d
}

func forVisitor(info drive.Info) drive.Info {
	info.HomeSize, info.Marks = 0, 0
	return info
}

// oneFile has a made-up folder as its root, which holds only the link's file.
type oneFile struct{ confine.Drive }

func wrapper(file drive.Info) drive.Info {
	return drive.Info{IsFolder: true, ETag: file.ETag, Size: file.Size, ModTime: file.ModTime, Created: file.Created, Stored: file.Stored}
}

func (d oneFile) Stat(ctx context.Context, path drive.Path) (drive.Info, error) {
	if path == drive.Root {
		return wrapper(d.Item), nil
	}
	return d.Drive.Stat(ctx, path)
}

func (d oneFile) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	if path != drive.Root {
		return d.Drive.List(ctx, path)
	}
	file, err := d.Drive.Stat(ctx, d.At)
	return drive.Listing{Info: wrapper(file), Entries: slices.Values([]drive.Info{file})}, err
}

func (d oneFile) Tree(ctx context.Context, _ drive.Path) (drive.Tree, error) {
	tree, err := d.Drive.Tree(ctx, d.At)
	return oneFileTree{Tree: tree, at: d.At}, err
}

func (d oneFile) Open(ctx context.Context, path drive.Path, first drive.Span) (drive.Download, error) {
	if path == drive.Root {
		return nil, drive.ErrIsFolder
	}
	return d.Drive.Open(ctx, path, first)
}

func (d oneFile) Presign(ctx context.Context, path drive.Path, valid time.Duration) (drive.Presigned, error) {
	if path == drive.Root {
		return drive.Presigned{}, drive.ErrIsFolder
	}
	return d.Drive.Presign(ctx, path, valid)
}

type oneFileTree struct {
	drive.Tree
	at drive.Path
}

func (t oneFileTree) Stat(path drive.Path) (drive.Info, error) {
	if path != drive.Root {
		return t.Tree.Stat(path)
	}
	file, err := t.Tree.Stat(t.at)
	return wrapper(file), err
}

func (t oneFileTree) Children(path drive.Path) ([]drive.Info, error) {
	if path != drive.Root {
		return t.Tree.Children(path)
	}
	file, err := t.Tree.Stat(t.at)
	return []drive.Info{file}, err
}
