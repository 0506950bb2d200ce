package upload

import (
	"cmp"
	"context"
	"errors"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// prepared is an upload's file, ready to be published.
type prepared struct {
	chunks []chunk
	path   drive.Path
	write  drive.Write
	// occupant was at the target beforehand. If that is the upload's own file, there is no draft.
	occupant drive.Info
	draft    *object.Draft
}

// prepare makes a draft from the chunks. Broken says that the assembly's multipart upload is gone.
func (e *Engine) prepare(ctx context.Context, s *session, step lastStep, broken bool) (file prepared, err error) {
	if file.chunks, err = e.list(ctx, s, ""); err != nil {
		return file, err
	}
	// After a crash just short of the receipt, the file is there, and its conditions no longer hold.
	if file.occupant, err = e.occupant(ctx, step.Target); err != nil || file.occupant.ETag == s.Generation.String() {
		return file, err
	}
	file.write = step.Write
	if file.write.Size, err = total(file.chunks, s.Plan, file.write.Size); err != nil {
		return file, err
	}
	admission, err := e.into.Admit(ctx, step.Target, file.write)
	if err != nil {
		return file, err
	}
	label, key, size := admission.Label, e.into.Key(admission.Path), file.write.Size
	file.path, label.ETag = admission.Path, s.Generation

	if size <= e.staged.PutLimit {
		reader := e.read(ctx, pieces(file.chunks, 0, 0, size))
		defer func() { _ = reader.Close() }()
		if file.draft, err = e.into.Objects().Read(ctx, key, reader, size, label.Attributes(key, nil)); err == nil {
			file.draft.Label = label
		}
	} else if err = e.assembleRest(ctx, s, admission.Path, label, file.chunks, broken); err == nil {
		file.draft, err = e.draftOf(ctx, s, key, label)
	}
	return file, err
}

// publish makes the file. It must not do so twice unknown to the client, which could undo what others have done since.
// A repeat of the step that came before the look at the occupant shows in the session. A later one has replaced the occupant.
func (e *Engine) publish(ctx context.Context, s *session, step lastStep, file prepared) (drive.Result, error) {
	if file.draft == nil {
		return drive.Result{Info: file.occupant}, nil
	}
	defer file.draft.Close(ctx)
	var pin *home.Pin
	if step.run != 0 {
		if err := e.checkTarget(ctx, s, step, file.path); err != nil {
			return drive.Result{}, err
		}
		pin = &step.Pin
	}
	if err := e.noteLanding(ctx, s, step.run); err != nil {
		return drive.Result{}, err
	}
	file.write.Conditions = onlyOver(file.occupant, file.write.Conditions)
	result, err := e.into.PublishOver(ctx, file.path, file.draft, file.write, pin)
	if errors.Is(err, drive.ErrPrecondition) {
		err = errChanging // the next round tests the client's own conditions
	}
	return result, err
}

// checkTarget keeps maintenance from replacing what another tool has written since the client's request.
// The store's condition cannot tell that from the expected object if their content is equal.
func (e *Engine) checkTarget(ctx context.Context, s *session, step lastStep, path drive.Path) error {
	if err := e.into.Notice(ctx, []string{e.into.Key(path)}); err != nil {
		return err
	}
	return e.pin(ctx, s, &step)
}

// noteLanding checks that the upload is still open. A run of maintenance also stores that it is about to make the file.
// After that any other run fails, and so does the client's next request.
func (e *Engine) noteLanding(ctx context.Context, s *session, run manifest.Token) error {
	if run != 0 {
		if s.Deferred == nil || cmp.Or(s.LandedBy, run) != run {
			return errMayHaveLanded
		}
		s.LandedBy = run
		return e.save(ctx, s)
	}
	current, err := e.reload(ctx, s)
	if err != nil || current.LandedBy == 0 {
		return err
	}
	if current.Deferred == nil {
		current.LandedBy = 0
		_ = e.save(ctx, current) // or else the client is told once more
	}
	return errMayHaveLanded
}

func (e *Engine) assembleRest(ctx context.Context, s *session, target drive.Path, label object.Label, chunks []chunk, broken bool) (err error) {
	a, size := &s.Assembly, label.Size
	if broken || !a.begun() || !a.madeOf(chunks, s.Plan, size) || a.Target != drive.Root && a.Upload.Key != e.into.Key(target) || a.Staged != "" && a.Size != size {
		if err := e.restart(ctx, s, target, label); err != nil {
			return err
		}
	}
	for waiting := chunks[a.Cursor.Count:]; a.Size < size && err == nil; {
		end := e.wholeParts(s, size)
		if size-end < e.staged.Part || end == a.Size {
			end = size
		}
		waiting, err = e.extend(ctx, s, waiting, end)
	}
	return err
}

// draftOf returns a draft for key from an assembly that has all the file's bytes.
func (e *Engine) draftOf(ctx context.Context, s *session, key string, label object.Label) (*object.Draft, error) {
	a := &s.Assembly
	hasher, err := checksum.Resume(a.Hash)
	if err != nil {
		return nil, err
	}
	sums := hasher.Sums()
	if err := sums.Verify(label.Sums); err != nil {
		return nil, err
	}
	if a.Target != drive.Root {
		draft := e.into.Objects().Adopt(a.Upload, a.Parts)
		draft.Label, draft.Size, draft.Sums = a.Label, a.Size, sums
		return draft, nil
	}
	if a.Staged == "" {
		written, err := e.state.Complete(ctx, a.Upload, a.Parts, bucket.Condition{})
		if err != nil {
			return nil, err
		}
		a.Staged = written.ETag
		if err := e.save(ctx, s); err != nil {
			return nil, err
		}
	}
	label.Sums = sums
	draft, err := e.into.Objects().Duplicate(ctx, bucket.Source{In: e.state, Key: e.stagingKey(s), ETag: a.Staged}, a.Size, key, label)
	// The staged file may be gone, or the store may copy only within a bucket, which stores say in many ways.
	// The chunks are still there. Assembling them at the target needs no copy, and meets any other cause again.
	if err != nil && ctx.Err() == nil {
		e.staged.Log.InfoContext(ctx, "cannot copy an assembled upload; assembling it again at its destination", "cause", err)
		err = bucket.ErrNoUpload
	}
	return draft, err
}
