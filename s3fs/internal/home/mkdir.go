package home

import (
	"context"
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// newFor is how long a folder that was made here is taken to hold nothing of another tool's.
const newFor = 10 * time.Second

// Mkdir implements drive.Writer.
func (h *Home) Mkdir(ctx context.Context, path drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error) {
	if err := h.checkName(path, true); err != nil {
		return drive.Info{}, err
	}
	vacant := func(state *manifest.State) error {
		old, err := occupant(state, path)
		if err == nil && old != nil {
			err = refuse(drive.ErrExists, path)
		}
		return err
	}
	// Clients make a file's folder before each upload, several at once, so "exists" must be cheap.
	if err := h.precheck(ctx, nameAt(path), vacant); err != nil {
		return drive.Info{}, err
	}
	release, waited, err := h.making.take(ctx, path)
	if err != nil {
		return drive.Info{}, err
	}
	defer release()
	if state, err := h.journal.Cached(ctx); waited && err == nil && errors.Is(vacant(state), drive.ErrExists) {
		return drive.Info{}, refuse(drive.ErrExists, path) // made during this call
	}
	// A marker's condition cannot see another tool's file or unmarked folder of that name.
	if madeAt, _ := h.made.Get(path.Parent()); h.Now().Sub(madeAt) > newFor {
		if _, err := h.probe(ctx, path, nil); err != nil {
			return drive.Info{}, err
		}
	}
	folder := &manifest.Entry{ID: manifest.NewToken(), ETag: manifest.NewToken(), ModTime: h.orNow(modTime), Folder: new(manifest.Folder)}
	result, err := h.publish(ctx, path, h.objects.Empty(h.folderKey(path)), conditions, func(state *manifest.State) (_, _ *manifest.Entry, err error) {
		if err := vacant(state); err != nil {
			return nil, nil, err
		}
		return nil, folder, state.Check(path, conditions, manifest.Target{Path: path, Binds: true})
	})
	if err == nil {
		h.made.Add(path, h.Now())
	}
	return result.Info, err
}

func (h *Home) mkdirAll(ctx context.Context, path drive.Path, conditions drive.Conditions) error {
	if path == drive.Root {
		return nil
	}
	_, err := h.Mkdir(ctx, path, time.Time{}, conditions)
	if errors.Is(err, drive.ErrNoParent) {
		if err = h.mkdirAll(ctx, path.Parent(), conditions); err == nil {
			_, err = h.Mkdir(ctx, path, time.Time{}, conditions)
		}
	}
	if errors.Is(err, drive.ErrExists) {
		return nil
	}
	return err
}
