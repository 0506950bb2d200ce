package link

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// maxNames is how many names are tried for one file.
const maxNames = 20

// dropBox is a folder that takes uploads and shows nothing. It looks empty, and a visitor
// gets the same answer whether or not a name is taken: the file is then stored under another.
type dropBox struct {
	confined
}

func (dropBox) Stat(_ context.Context, path drive.Path) (drive.Info, error) {
	if path != drive.Root {
		return drive.Info{}, drive.ErrNotFound
	}
	return emptyFolder(path), nil
}

func (d dropBox) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	info, err := d.Stat(ctx, path)
	return drive.Listing{Info: info, Entries: slices.Values([]drive.Info{})}, err
}

func emptyFolder(path drive.Path) drive.Info {
	return drive.Info{Path: path, IsFolder: true, ETag: "0", ModTime: drive.NoTime}
}

func (d dropBox) Mkdir(ctx context.Context, path drive.Path, _ time.Time, conditions drive.Conditions) (drive.Info, error) {
	if path == drive.Root {
		return drive.Info{}, drive.ErrExists
	}
	_, err := d.folder(ctx, path, conditions.Principal)
	return emptyFolder(path), blind(err)
}

// folder makes a visitor's folder with its parents, and returns the path that it has got.
func (d dropBox) folder(ctx context.Context, path drive.Path, principal string) (made drive.Path, err error) {
	for _, name := range path.Segments() {
		var exists bool
		made, err = d.firstFit(ctx, made.Join(name), "", func(found drive.Info) bool {
			exists = found.IsFolder
			return exists
		})
		if err == nil && !exists {
			_, err = d.confined.Mkdir(ctx, made, time.Time{}, drive.Conditions{Principal: principal})
		}
		if err != nil && !errors.Is(err, drive.ErrExists) {
			return drive.Root, err
		}
	}
	return made, nil
}

// firstFit returns the wanted path if it is free or what is there will do, and otherwise
// another name beside it. The same seed gives the same other names.
func (d dropBox) firstFit(ctx context.Context, wanted drive.Path, seed string, willDo func(drive.Info) bool) (drive.Path, error) {
	path := wanted
	for try := range maxNames {
		inHome, _ := d.inHome(path)
		found, err := d.home.Stat(ctx, inHome)
		if errors.Is(err, drive.ErrNotFound) {
			return path, nil
		}
		if err != nil || willDo(found) {
			return path, d.fail(err)
		}
		sum := sha256.Sum256(fmt.Append(nil, seed, try))
		path = wanted.Tagged(hex.EncodeToString(sum[:3]))
	}
	return path, drive.ErrPrecondition
}

// place returns where a visitor's file goes, and its write without the conditions that could probe what is there.
func (d dropBox) place(ctx context.Context, path drive.Path, write drive.Write, seed string) (drive.Path, drive.Write, error) {
	write.Conditions = drive.Conditions{Principal: write.Conditions.Principal}
	if path == drive.Root {
		return path, write, nil
	}
	folder, err := d.folder(ctx, path.Parent(), write.Conditions.Principal)
	if err != nil {
		return path, write, err
	}
	place, err := d.firstFit(ctx, folder.Join(path.Name()), seed, func(drive.Info) bool { return false })
	return place, write, err
}

func (d dropBox) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	place, write, err := d.place(ctx, path, write, rand.Text())
	if err != nil {
		return drive.Result{}, blind(err)
	}
	result, err := d.confined.Put(ctx, place, body, write)
	return receipt(result, path), blind(err)
}

func (d dropBox) BeginUpload(ctx context.Context, id string, plan drive.Plan) (upload drive.Upload, err error) {
	if plan.Target, plan.Write, err = d.place(ctx, plan.Target, plan.Write, id); err == nil {
		upload, err = d.confined.BeginUpload(ctx, id, plan)
	}
	return upload, blind(err)
}

func (d dropBox) FinishUpload(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	upload, err := d.Upload(ctx, id)
	if err != nil {
		return drive.Result{}, err
	}
	if upload.Result != nil { // a repeat must not take its own file for another's
		return receipt(*upload.Result, target), nil
	}
	place, write, err := d.place(ctx, target, write, id)
	if err != nil {
		return drive.Result{}, blind(err)
	}
	result, err := d.confined.FinishUpload(ctx, id, place, write)
	return receipt(result, target), blind(err)
}

// receipt is a result as if the file had got the name that was asked for.
func receipt(result drive.Result, asked drive.Path) drive.Result {
	result.Path = asked
	return result
}

// blind hides the refusals that depend on what the folder holds.
func blind(err error) error {
	_, locked := errors.AsType[*drive.LockedError](err)
	if locked || errors.Is(err, drive.ErrPrecondition) || errors.Is(err, drive.ErrIsFolder) || errors.Is(err, drive.ErrNoParent) {
		return fmt.Errorf("%w: the folder is being changed; try again", drive.ErrBusy)
	}
	return err
}
