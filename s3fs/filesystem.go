package s3fs

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"time"

	"golang.org/x/net/webdav"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// FileSystem returns the objects under a key prefix, which may be empty, as a file system.
//
// A file is written whole, from its start, and appears when it is closed; one whose
// source fails in io.Copy is discarded. Its files implement webdav.DeadPropsHolder,
// and their infos webdav.ETager and webdav.ContentTyper. No failure of the store is
// reported as fs.ErrNotExist or as a *fs.PathError, which a webdav.Handler would
// take for an absence. Prefixes that are used on one bucket must not be nested.
func (s *Store) FileSystem(prefix string) webdav.FileSystem {
	return &fileSystem{drive: s.Drive(prefix, 0), listed: newListed()}
}

type fileSystem struct {
	drive  drive.Drive
	listed *listed
}

func parse(op, name string) (drive.Path, error) {
	parsed, err := drive.ParsePath(path.Clean("/" + name))
	return parsed, osError(op, name, err)
}

// osError gives refusals the form that os.IsNotExist and its kin know.
func osError(op, name string, err error) error {
	var kind error
	switch {
	case errors.Is(err, drive.ErrNotFound), errors.Is(err, drive.ErrNoParent):
		kind = fs.ErrNotExist
	case errors.Is(err, drive.ErrExists):
		kind = fs.ErrExist
	case errors.Is(err, drive.ErrForbidden):
		kind = fs.ErrPermission
	default:
		return err
	}
	return &fs.PathError{Op: op, Path: name, Err: kind}
}

func (f *fileSystem) Mkdir(ctx context.Context, name string, _ os.FileMode) error {
	at, err := parse("mkdir", name)
	if err == nil {
		f.listed.forget(ctx)
		_, err = f.drive.Mkdir(ctx, at, time.Time{}, drive.Conditions{})
	}
	return osError("mkdir", name, err)
}

func (f *fileSystem) RemoveAll(ctx context.Context, name string) error {
	at, err := parse("remove", name)
	if err == nil {
		f.listed.forget(ctx)
		err = f.drive.Remove(ctx, at, drive.Conditions{})
	}
	if errors.Is(err, drive.ErrNotFound) {
		return nil
	}
	return osError("remove", name, err)
}

func (f *fileSystem) Rename(ctx context.Context, oldName, newName string) error {
	from, err := parse("rename", oldName)
	if err != nil {
		return err
	}
	to, err := parse("rename", newName)
	if err != nil {
		return err
	}
	f.listed.forget(ctx)
	// As with os.Rename, a file may be replaced, but no folder.
	_, err = f.drive.Move(ctx, from, to, drive.Transfer{})
	if errors.Is(err, drive.ErrExists) {
		if old, statErr := f.drive.Stat(ctx, to); statErr == nil && !old.IsFolder {
			unchanged := drive.IfList{Path: to, Terms: []drive.IfTerm{{ETag: old.ETag}}}
			_, err = f.drive.Move(ctx, from, to, drive.Transfer{Overwrite: true, Conditions: drive.Conditions{If: []drive.IfList{unchanged}}})
		}
	}
	return osError("rename", oldName, err)
}

func (f *fileSystem) Stat(ctx context.Context, name string) (os.FileInfo, error) {
	found, err := f.stat(ctx, name)
	if err != nil {
		return nil, err
	}
	return &fileInfo{found}, nil
}

func (f *fileSystem) stat(ctx context.Context, name string) (drive.Info, error) {
	at, err := parse("stat", name)
	if err != nil {
		return drive.Info{}, err
	}
	if found, ok := f.listed.get(ctx, at); ok {
		return found, nil
	}
	found, err := f.drive.Stat(ctx, at)
	return found, osError("stat", name, err)
}

func (f *fileSystem) OpenFile(ctx context.Context, name string, flag int, _ os.FileMode) (webdav.File, error) {
	if flag&os.O_APPEND != 0 {
		return nil, &fs.PathError{Op: "open", Path: name, Err: errors.ErrUnsupported}
	}
	found, err := f.stat(ctx, name)
	missing := os.IsNotExist(err)
	switch {
	case err != nil && (!missing || flag&os.O_CREATE == 0):
		return nil, err
	case !missing && flag&(os.O_CREATE|os.O_EXCL) == os.O_CREATE|os.O_EXCL:
		return nil, osError("open", name, drive.ErrExists)
	case !missing && flag&os.O_TRUNC == 0:
		return &readFile{handle: handle{fs: f, ctx: ctx, info: fileInfo{found}}}, nil
	case found.IsFolder:
		return nil, &fs.PathError{Op: "open", Path: name, Err: drive.ErrIsFolder}
	}
	at, err := parse("open", name)
	if err != nil {
		return nil, err
	}
	f.listed.forget(ctx)
	file, err := f.create(ctx, at, flag&os.O_EXCL != 0)
	if err != nil {
		return nil, osError("open", name, err)
	}
	return file, nil
}
