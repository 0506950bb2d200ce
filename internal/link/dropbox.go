package link

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/confine"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// dropBox is a folder that takes uploads and shows nothing. It looks empty, and a visitor
// gets the same answer whether or not a name is taken: the file is then stored under another.
//
// A file gets its name and its folders only once it has arrived, so a refused one leaves nothing, and one that
// another has overtaken can take the next name. If it cannot wait in memory for that, it is stored aside, under
// a name of its own at the top, and then moved. Should that move fail, the owner finds it there.
type dropBox struct {
	confine.Drive
	// prefix is the home's, which counts towards the length of a key.
	prefix string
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
	if err := d.admit(path); err != nil {
		return drive.Info{}, err
	}
	// It is admitted like an empty file, which is then not stored. So a full home refuses it whether or not it exists.
	write := unconditional(drive.Write{Conditions: conditions})
	write.Place = func(func(drive.Path) (drive.Result, error)) (drive.Result, error) {
		nothing := func(drive.Path, int) error { return nil }
		err := d.inFolder(ctx, path, conditions.Principal, nothing)
		if errors.Is(err, drive.ErrQuota) {
			err = d.inFolder(ctx, aside(path, rand.Text()), conditions.Principal, nothing)
		}
		return drive.Result{}, err
	}
	_, err := d.Drive.Put(ctx, aside(path, rand.Text()), strings.NewReader(""), write)
	return emptyFolder(path), blind(err)
}

// unconditional leaves out the conditions that could probe what is there.
func unconditional(write drive.Write) drive.Write {
	write.Conditions = drive.Conditions{Principal: write.Conditions.Principal}
	return write
}

func (d dropBox) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	if err := d.admit(path); err != nil {
		return drive.Result{}, err
	}
	seed, principal := rand.Text(), write.Conditions.Principal
	write = unconditional(write)
	write.Place = func(store func(drive.Path) (drive.Result, error)) (drive.Result, error) {
		result, err := d.deliver(ctx, path, seed, principal, func(place drive.Path) (drive.Result, error) { return store(d.beneath(place)) })
		if errors.Is(err, drive.ErrQuota) { // to have no room for its folders would tell that they do not exist
			return store(d.beneath(aside(path, seed)))
		}
		return result, err
	}
	result, err := d.Drive.Put(ctx, aside(path, seed), body, write)
	if err == nil && result.Path == aside(path, seed) {
		d.moveIn(ctx, result.Info, path, principal)
	}
	return receipt(result, path), blind(err)
}

// BeginUpload aims the upload at where it will probably go, so that it can be assembled there.
func (d dropBox) BeginUpload(ctx context.Context, id string, plan drive.Plan) (drive.Upload, error) {
	asked := plan.Target
	if plan.Write = unconditional(plan.Write); asked == drive.Root {
		return d.Drive.BeginUpload(ctx, id, plan)
	}
	if err := d.admit(asked); err != nil {
		return drive.Upload{}, err
	}
	folder, missing, err := d.findFolder(ctx, asked.Parent())
	if plan.Target = aside(asked, id); err == nil && len(missing) == 0 {
		plan.Target, err = d.freeName(ctx, folder.Join(asked.Name()), id, 0)
	}
	if err != nil {
		return drive.Upload{}, err
	}
	upload, err := d.Drive.BeginUpload(ctx, id, plan)
	if overtaken(err) {
		plan.Target = aside(asked, rand.Text())
		upload, err = d.Drive.BeginUpload(ctx, id, plan)
	}
	return upload, blind(err)
}

func (d dropBox) FinishUpload(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	if err := d.admit(target); err != nil {
		return drive.Result{}, err
	}
	result, err := d.finish(ctx, id, target, unconditional(write))
	if errors.Is(err, drive.ErrNotFound) { // a request beside this one may have finished it under another name
		result, err = d.finish(ctx, id, target, unconditional(write))
	}
	if err == nil && result.Path == aside(target, id) {
		d.moveIn(ctx, result.Info, target, write.Conditions.Principal)
	}
	return receipt(result, target), blind(err)
}

// finish leaves the file aside if it has no folder yet, since only the last step shows whether it is whole.
func (d dropBox) finish(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	own, err := d.UploadID(id)
	if err != nil {
		return drive.Result{}, err
	}
	upload, err := d.Home.Upload(ctx, own)
	if err != nil {
		return drive.Result{}, d.Fail(err)
	}
	if upload.Result != nil { // a repeat must not take its own file for another's
		if write.Size != drive.Unknown && write.Size != upload.Result.Size {
			return drive.Result{}, fmt.Errorf("%w: there is no such upload; it may have expired", drive.ErrNotFound)
		}
		return d.Result(*upload.Result, nil)
	}
	_, missing, err := d.findFolder(ctx, target.Parent())
	if err != nil {
		return drive.Result{}, err
	}
	store := func(place drive.Path) (drive.Result, error) { return d.Drive.FinishUpload(ctx, id, place, write) }
	if place := aside(target, id); len(missing) > 0 || upload.Plan.Target == d.beneath(place) {
		if result, err := store(place); !overtaken(err) {
			return result, err
		}
	}
	return d.deliver(ctx, target, id, write.Conditions.Principal, store)
}

// receipt is a result as if the file had got the name that was asked for.
func receipt(result drive.Result, asked drive.Path) drive.Result {
	result.Path = asked
	return result
}

var errUnsettled = fmt.Errorf("%w: the folder is being changed; try again", drive.ErrBusy)

// blind hides the refusals that depend on what the folder holds.
func blind(err error) error {
	if overtaken(err) {
		return errUnsettled
	}
	return err
}
