package home

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// Put implements drive.Writer.
func (h *Home) Put(ctx context.Context, path drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	// The claim checks everything again, so a small body is not worth a round trip here.
	admission, err := h.admit(ctx, path, write, h.quota > 0 || write.Size > h.PutLimit)
	if err != nil {
		return drive.Result{}, err
	}
	if h.quota > 0 && write.Size == drive.Unknown {
		body = &quotaReader{reader: body, left: admission.Room}
	}
	label := admission.Label
	draft, err := h.objects.Receive(ctx, h.Key(path), body, write.Size, label.Attributes(h.Key(path), nil))
	if err != nil {
		return drive.Result{}, badKey(err)
	}
	defer draft.Close(ctx)
	draft.Label = label
	return h.Publish(ctx, path, draft, write)
}

// Admission is the leave to start on a file.
type Admission struct {
	// Label is the metadata that the file will have, as far as that is known.
	Label object.Label
	// Room is the largest size that the quota allows it, if there is one.
	Room int64
}

// Admit refuses a write that would be refused if its content were already here.
func (h *Home) Admit(ctx context.Context, path drive.Path, write drive.Write) (Admission, error) {
	return h.admit(ctx, path, write, true)
}

func (h *Home) admit(ctx context.Context, path drive.Path, write drive.Write, fresh bool) (admission Admission, err error) {
	if err := h.checkName(path, false); err != nil {
		return admission, err
	}
	if write.Size > object.MaxSize {
		return admission, fmt.Errorf("%w: a file may have 5 TiB", drive.ErrTooLarge)
	}
	ask := func(state *manifest.State) error {
		old, err := h.checkPut(state, path, write.Size, write.Conditions)
		if err != nil {
			return err
		}
		admission = Admission{Room: h.quota - state.Used() + old.Bytes(), Label: object.Label{
			ID: manifest.NewToken(), ETag: manifest.NewToken(), ModTime: h.orNow(write.ModTime), Size: write.Size, Sums: write.Sums,
		}}
		if old != nil {
			admission.Label.ID = old.ID
		}
		return nil
	}
	within, read := nameAt(path), h.precheck
	if h.quota > 0 || len(write.Conditions.If) > 0 {
		within = treeAt(drive.Root)
	}
	if fresh {
		read = h.read
	}
	err = read(ctx, within, ask)
	return admission, err
}

// Room refuses a file of some size, at a path that is not known yet, if the quota has no room for it.
func (h *Home) Room(ctx context.Context, size int64) error {
	return h.read(ctx, treeAt(drive.Root), func(state *manifest.State) error { return h.room(state, size) })
}

func (h *Home) orNow(t time.Time) time.Time {
	if t.IsZero() {
		return h.Now().Truncate(time.Second)
	}
	return t.UTC()
}

// checkPut returns the file that a write replaces, or the reason to refuse it.
func (h *Home) checkPut(state *manifest.State, path drive.Path, size int64, conditions drive.Conditions) (*manifest.Entry, error) {
	old, err := occupant(state, path)
	if err != nil {
		return nil, err
	}
	if old.IsFolder() {
		return nil, refuse(drive.ErrIsFolder, path)
	}
	if err := state.Check(path, conditions, manifest.Target{Path: path, Binds: old == nil}); err != nil {
		if old == nil && errors.Is(err, drive.ErrPrecondition) {
			err = &missingError{path: path, error: err}
		}
		return nil, err
	}
	if size == drive.Unknown && old == nil {
		size = 1
	}
	return old, h.room(state, size-old.Bytes())
}

// Publish verifies a draft and makes it the file at path. Repeating it with the same Label.ETag changes nothing.
func (h *Home) Publish(ctx context.Context, path drive.Path, draft *object.Draft, write drive.Write) (drive.Result, error) {
	if err := draft.Sums.Verify(write.Sums); err != nil {
		return drive.Result{}, err
	}
	modTime := cmp.Or(write.ModTime, draft.Label.ModTime)
	return h.publish(ctx, path, draft, write.Conditions, func(state *manifest.State) (old, entry *manifest.Entry, err error) {
		if old, err = state.Find(path); err != nil || old.IsFile() && old.ETag == draft.Label.ETag {
			return old, nil, err
		}
		if old, err = h.checkPut(state, path, draft.Size, write.Conditions); err != nil {
			return nil, nil, err
		}
		entry = &manifest.Entry{ID: draft.Label.ID, ETag: draft.Label.ETag, Size: draft.Size, ModTime: modTime.UTC(), Sums: draft.Sums}
		if old != nil {
			entry.ID = old.ID
		}
		return old, entry, nil
	})
}

func badKey(err error) error {
	if errors.Is(err, bucket.ErrKey) {
		return fmt.Errorf("%w: %w", drive.ErrInvalid, bucket.ErrKey)
	}
	return err
}

// quotaReader stops a body of unknown length where the quota does.
type quotaReader struct {
	reader io.Reader
	left   int64
}

func (q *quotaReader) Read(p []byte) (int, error) {
	n, err := q.reader.Read(p)
	if q.left -= int64(n); q.left < 0 && n > 0 {
		return 0, fmt.Errorf("%w: the body is larger than the room that is left", drive.ErrQuota)
	}
	return n, err
}
