package home

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// newFor is how long a folder that was made here is taken to hold nothing of another tool's.
const newFor = 10 * time.Second

func (h *Home) isNew(folder drive.Path) bool {
	made, _ := h.made.Get(folder)
	return made.AtMost() <= newFor
}

// Mkdir implements drive.Writer.
func (h *Home) Mkdir(ctx context.Context, asked drive.Path, modTime time.Time, conditions drive.Conditions) (drive.Info, error) {
	path, err := h.spell(ctx, asked)
	if err == nil {
		err = h.keys.CheckName(path, true)
	}
	if err != nil {
		return drive.Info{}, err
	}
	vacant := func(state *manifest.State) error {
		old, err := occupant(state, path)
		if err == nil && old != nil {
			return refuse(drive.ErrExists, path)
		}
		return unasked(state, err, func(at drive.Path, _ *manifest.Entry) bool { return h.isNew(at) })
	}
	// Clients make a file's folder before each upload, several at once, so "exists" must be cheap.
	if err := h.precheck(ctx, jobs.NameAt(path), vacant); err != nil {
		return drive.Info{}, err
	}
	unlock, err := h.making.Lock(ctx, path)
	if err != nil {
		return drive.Info{}, err
	}
	defer unlock()
	if state, err := h.journal.LastSeen(ctx); err == nil && errors.Is(vacant(state), drive.ErrExists) {
		return drive.Info{}, refuse(drive.ErrExists, path) // made during this call
	}
	// A marker's condition cannot see another tool's file or unmarked folder of that name.
	if !h.isNew(path.Parent()) {
		if _, err := h.probe(ctx, path); err != nil {
			return drive.Info{}, err
		}
	}
	folder := &manifest.Entry{ID: manifest.NewID(), ETag: manifest.NewToken(), ModTime: h.orNow(modTime), Folder: new(manifest.Folder)}
	plan := func(state *manifest.State) (_, _ *manifest.Entry, err error) {
		if err := vacant(state); err != nil {
			return nil, nil, err
		}
		return nil, folder, cmp.Or(state.Check(path, conditions, manifest.Target{Path: path, Binds: true}), h.roomForEntries(ctx, state, 1))
	}
	result, err := h.publish(ctx, write{
		path: path, draft: h.objects.Empty(h.keys.Folder(path)), access: accessTo(ctx, conditions, path), plan: plan, claimable: h.claimable(conditions), folder: true,
	})
	if err == nil {
		h.made.Add(path, h.clock.Start())
	}
	return result.Info, err
}
