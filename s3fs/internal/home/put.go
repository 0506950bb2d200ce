package home

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/jobs"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// Put implements drive.Writer.
func (h *Home) Put(ctx context.Context, asked drive.Path, body io.Reader, write drive.Write) (drive.Result, error) {
	// The commit checks everything again, so a small body is not worth a round trip here.
	admission, err := h.admit(ctx, asked, write, h.endsAtQuota(write) || write.Size > h.objects.PutLimit)
	if err != nil {
		return drive.Result{}, err
	}
	if h.endsAtQuota(write) {
		body = &quotaReader{reader: body, left: admission.Room}
	}
	path, key := admission.Path, h.Key(admission.Path)
	draft, err := h.objects.Receive(ctx, key, body, write.Size, admission.Label.Attributes(key, nil))
	var result drive.Result
	if err == nil {
		defer draft.Close(ctx)
		draft.Label = admission.Label
		result, err = h.place(ctx, path, draft, write)
	} else {
		err = object.Explain(path, err)
	}
	if errors.Is(err, bucket.ErrNoUpload) {
		err = fmt.Errorf("%w: the store has dropped the upload of %q; send it again", drive.ErrBusy, "/"+path)
	}
	return result, err
}

// endsAtQuota reports a body of unknown length that only the room which is left bounds.
func (h *Home) endsAtQuota(write drive.Write) bool { return h.quota > 0 && write.Size == drive.Unknown }

// Admission is the result of checking a write before its body is read.
type Admission struct {
	// Path is where the file goes: the path that was asked for, as the tree spells it.
	Path drive.Path
	// Label is the metadata that the file will have, as far as that is known.
	Label object.Label
	// Room is the largest size that the quota allows it, if there is one.
	Room int64
}

// Admit refuses a write that would be refused if its content were already here.
func (h *Home) Admit(ctx context.Context, path drive.Path, write drive.Write) (Admission, error) {
	return h.admit(ctx, path, write, true)
}

func (h *Home) admit(ctx context.Context, asked drive.Path, write drive.Write, fresh bool) (admission Admission, err error) {
	if write.Size > object.MaxSize {
		return admission, fmt.Errorf("%w: a file may have 5 TiB", drive.ErrTooLarge)
	}
	path, err := h.spell(ctx, asked)
	if err == nil {
		err = h.keys.CheckName(path, false)
	}
	if err != nil {
		return admission, err
	}
	ask := func(state *manifest.State) error {
		old, err := h.checkPut(ctx, state, path, write.Size, write.Conditions)
		if err != nil {
			return err
		}
		admission = Admission{Path: path, Room: h.quota - state.Usage().Bytes + state.Freed(path, old), Label: object.Label{
			ID: manifest.NewID(), ETag: manifest.NewToken(), ModTime: h.orNow(write.ModTime), Size: write.Size, Sums: write.Sums,
		}}
		if old != nil {
			admission.Label.ID, admission.Label.Inherited = old.ID, true
		}
		return nil
	}
	within, read := jobs.NameAt(path), h.precheck
	if h.endsAtQuota(write) || len(write.Conditions.If) > 0 {
		within = jobs.TreeAt(drive.Root)
	}
	if fresh {
		read = h.read
	}
	err = read(ctx, within, ask)
	return admission, err
}

// checkPut returns the file that a write replaces, or the reason to refuse it.
func (h *Home) checkPut(ctx context.Context, state *manifest.State, path drive.Path, size int64, conditions drive.Conditions) (*manifest.Entry, error) {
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
	if old == nil {
		if err := h.roomForEntries(ctx, state, 1); err != nil {
			return nil, err
		}
	}
	if size == drive.Unknown && old == nil {
		size = 1
	}
	return old, h.room(state, size-state.Freed(path, old))
}

// Publish verifies a draft and makes it the file at the path of its Admission. Repeating it with the same Label.ETag changes nothing.
func (h *Home) Publish(ctx context.Context, path drive.Path, draft *object.Draft, request drive.Write) (drive.Result, error) {
	return h.PublishOver(ctx, path, draft, request, nil)
}

// PublishOver is Publish that replaces no object which came after a Pin's, if one is given.
func (h *Home) PublishOver(ctx context.Context, path drive.Path, draft *object.Draft, request drive.Write, pin *Pin) (drive.Result, error) {
	if err := draft.Sums.Verify(request.Sums); err != nil {
		return drive.Result{}, err
	}
	return h.publish(ctx, h.fileWrite(ctx, path, draft, request, pin))
}

func (h *Home) fileWrite(ctx context.Context, path drive.Path, draft *object.Draft, request drive.Write, pin *Pin) write {
	modTime := cmp.Or(request.ModTime, draft.Label.ModTime)
	plan := func(state *manifest.State) (old, entry *manifest.Entry, err error) {
		if old, err = state.Find(path); err != nil || old.IsFile() && old.ETag == draft.Label.ETag {
			return old, nil, err
		}
		if old, err = h.checkPut(ctx, state, path, draft.Size, request.Conditions); err != nil {
			return nil, nil, err
		}
		if pin != nil && pinOf(old).After(*pin) {
			return nil, nil, refuse(drive.ErrPrecondition, path)
		}
		entry = &manifest.Entry{ID: draft.Label.ID, ETag: draft.Label.ETag, Size: draft.Size, ModTime: modTime.UTC(), Sums: draft.Sums}
		switch {
		case old != nil:
			entry.ID = old.ID
		case draft.Label.Inherited: // that file has gone since, perhaps to another path
			entry.ID = manifest.NewID()
		}
		return old, entry, nil
	}
	access := accessTo(ctx, request.Conditions, path)
	access.File = path
	return write{path: path, draft: draft, access: access, plan: plan, claimable: h.claimable(request.Conditions) && !draft.Labelled()}
}
