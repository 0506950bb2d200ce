package share

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// An upload that names a target in a mount is kept in the owner's home, and a pointer on the user's shelf says so.
// Any other is kept in the user's own home. If it then ends in a mount, its last step makes the file in the owner's home.

// pointer is the record that says in which mount an upload is.
type pointer struct {
	Mount string `json:"mount"`
}

func pointerName(id string) string {
	sum := sha256.Sum256([]byte(id))
	return fmt.Sprintf("%s%x", pointerFolder, sum[:16])
}

func put[T any](ctx context.Context, shelf drive.Shelf, name string, value *T) error {
	raw, err := record.Encode(value)
	if err != nil {
		return err
	}
	return shelf.Put(ctx, name, raw)
}

// staging returns the user's own home for chunks. These may be bound for a mount, so they get its room besides. The last step holds each file to its quota.
func (d *Drive) staging(view *account.View) drive.Drive {
	var besides int64
	for _, mount := range view.Mounts {
		if mount.Rights.Writes() && mount.Quota == 0 {
			return d.Storage.Drive(d.user.Home, 0)
		} else if mount.Rights.Writes() {
			besides = max(besides, mount.Quota)
		}
	}
	if d.user.Quota == 0 || besides == 0 {
		return d.Drive
	}
	return d.Storage.Drive(d.user.Home, max(d.user.Quota+besides, besides)) // the sum may overflow
}

// whereKept puts a question about an upload to the user's own home and, if that has none with the id, to the mount that has.
func whereKept[T any](ctx context.Context, d *Drive, id string, ask func(context.Context, drive.Uploader) (T, error)) (value T, _ error) {
	view, err := d.Accounts.View(ctx, d.user.Name, 0)
	if err != nil {
		return value, err
	}
	value, unknown := ask(ctx, d.staging(view))
	if !errors.Is(unknown, drive.ErrNotFound) {
		return value, unknown
	}
	raw, _, err := d.Shelf().Get(ctx, pointerName(id))
	var kept *pointer
	if err == nil {
		kept, err = record.Decode[pointer](raw)
	}
	if err == nil && view.Mount(kept.Mount) == nil {
		view, err = d.Accounts.LatestView(ctx, d.user.Name)
	}
	switch {
	case errors.Is(err, drive.ErrNotFound) || errors.Is(err, record.ErrDamaged) || err == nil && view.Mount(kept.Mount) == nil:
		return value, unknown
	case err != nil:
		return value, err
	}
	t, mount := &try{d: d, view: view, spent: func() bool { return true }}, view.Mount(kept.Mount)
	p, err := t.enter(mount, mount.Name)
	if err != nil {
		return value, err
	}
	return ask(drive.WithRevisionCheck(ctx, t.check), p)
}

// BeginUpload implements drive.Uploader.
func (d *Drive) BeginUpload(ctx context.Context, id string, plan drive.Plan) (drive.Upload, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (drive.Upload, error) {
		if plan.Target == drive.Root {
			return d.staging(t.view).BeginUpload(ctx, id, plan)
		}
		p, err := t.place(plan.Target)
		if err != nil {
			return drive.Upload{}, cannotCreate(err, plan.Target)
		}
		if p.mount != nil {
			if err := d.point(ctx, id, p); err != nil {
				return drive.Upload{}, err
			}
		}
		translated := plan
		translated.Write.Conditions = p.conditions(plan.Write.Conditions)
		return p.BeginUpload(ctx, id, translated)
	})
}

// point makes an id lead to a mount. Clients use an id again for the same file, so any upload of that id in the user's own home must go.
func (d *Drive) point(ctx context.Context, id string, p place) error {
	if !p.mount.Rights.Writes() {
		return errNotAllowed
	}
	if err := d.Drive.AbortUpload(ctx, id); err != nil && !errors.Is(err, drive.ErrNotFound) {
		return err
	}
	return put(ctx, d.Shelf(), pointerName(id), &pointer{Mount: p.mount.ID})
}

// Upload implements drive.Uploader.
func (d *Drive) Upload(ctx context.Context, id string) (drive.Upload, error) {
	return whereKept(ctx, d, id, func(ctx context.Context, u drive.Uploader) (drive.Upload, error) { return u.Upload(ctx, id) })
}

// Chunks implements drive.Uploader.
func (d *Drive) Chunks(ctx context.Context, id string) ([]drive.Chunk, error) {
	return whereKept(ctx, d, id, func(ctx context.Context, u drive.Uploader) ([]drive.Chunk, error) { return u.Chunks(ctx, id) })
}

// PutChunk implements drive.Uploader.
func (d *Drive) PutChunk(ctx context.Context, id string, chunk drive.Chunk, body io.Reader) (drive.Upload, error) {
	return whereKept(ctx, d, id, func(ctx context.Context, u drive.Uploader) (drive.Upload, error) {
		return u.PutChunk(ctx, id, chunk, body)
	})
}

// RemoveChunk implements drive.Uploader.
func (d *Drive) RemoveChunk(ctx context.Context, id, name string) error {
	_, err := whereKept(ctx, d, id, func(ctx context.Context, u drive.Uploader) (struct{}, error) {
		return struct{}{}, u.RemoveChunk(ctx, id, name)
	})
	return err
}

// AbortUpload implements drive.Uploader.
func (d *Drive) AbortUpload(ctx context.Context, id string) error {
	_, err := whereKept(ctx, d, id, func(ctx context.Context, u drive.Uploader) (struct{}, error) {
		return struct{}{}, u.AbortUpload(ctx, id)
	})
	return err
}

var errTargetMoved = fmt.Errorf("%w: the share has been moved since the upload began; send it again", drive.ErrPrecondition)

// FinishUpload implements drive.Uploader.
func (d *Drive) FinishUpload(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	return answer(ctx, d, func(ctx context.Context, t *try) (drive.Result, error) {
		p, err := t.place(target)
		if err != nil {
			return drive.Result{}, cannotCreate(err, target)
		}
		translated := write
		translated.Conditions = p.conditions(write.Conditions)
		if p.mount == nil {
			return p.FinishUpload(ctx, id, target, translated)
		}
		// In the order of whereKept, which has chosen the upload that got the chunks.
		own := d.staging(t.view)
		if _, err := own.Upload(ctx, id); err == nil {
			return p.finishFrom(ctx, own, id, target, translated)
		} else if !errors.Is(err, drive.ErrNotFound) {
			return drive.Result{}, err
		}
		upload, err := p.Upload(ctx, id)
		if err != nil {
			return drive.Result{}, err
		}
		if upload.Result == nil && upload.Plan.Target == drive.Root { // the conditions in its plan would be lost
			return drive.Result{}, errTargetMoved
		}
		return p.FinishUpload(ctx, id, target, translated)
	})
}

// finishFrom makes an upload that the user's own home keeps a file in a mount.
func (p place) finishFrom(ctx context.Context, own drive.Uploader, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	inHome, write, err := p.guest.FileWrite(target, write)
	if err != nil {
		return drive.Result{}, err
	}
	write.Into = &drive.OtherHome{Prefix: p.mount.Home, Quota: p.mount.Quota}
	return p.guest.Result(own.FinishUpload(ctx, id, inHome, write))
}
