package confine

import (
	"context"
	"io"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// UploadID keeps the uploads apart from those of the home's accounts, or refuses a guest who cannot write.
func (d Drive) UploadID(id string) (string, error) {
	if !d.Rights.Writes() {
		return "", d.Refusal
	}
	return d.UploadPrefix + "\x00" + id, nil
}

// upload leaves out of the plan what has paths of the home.
func (d Drive) upload(upload drive.Upload, err error) (drive.Upload, error) {
	if err != nil {
		return drive.Upload{}, d.Fail(err)
	}
	upload.Plan.Target, upload.Plan.Write.Conditions = d.forGuest(upload.Plan.Target), drive.Conditions{}
	if upload.Failure != "" {
		upload.Failure = "the upload was refused"
	}
	if upload.Result != nil {
		result, _ := d.Result(*upload.Result, nil)
		upload.Result = &result
	}
	return upload, nil
}

// BeginUpload implements drive.Uploader.
func (d Drive) BeginUpload(ctx context.Context, id string, plan drive.Plan) (drive.Upload, error) {
	id, err := d.UploadID(id)
	if err != nil {
		return drive.Upload{}, err
	}
	if plan.Target == drive.Root {
		// Conditions are about a target, and come again with it at the end.
		plan.Write.Conditions = drive.Conditions{Principal: plan.Write.Conditions.Principal}
	} else if plan.Target, plan.Write, err = d.FileWrite(plan.Target, plan.Write); err != nil {
		return drive.Upload{}, err
	}
	return d.upload(d.Home.BeginUpload(d.Anchored(ctx), id, plan))
}

// Upload implements drive.Uploader.
func (d Drive) Upload(ctx context.Context, id string) (drive.Upload, error) {
	id, err := d.UploadID(id)
	if err != nil {
		return drive.Upload{}, err
	}
	return d.upload(d.Home.Upload(ctx, id))
}

// Chunks implements drive.Uploader.
func (d Drive) Chunks(ctx context.Context, id string) ([]drive.Chunk, error) {
	id, err := d.UploadID(id)
	if err != nil {
		return nil, err
	}
	chunks, err := d.Home.Chunks(ctx, id)
	return chunks, d.Fail(err)
}

// PutChunk implements drive.Uploader.
func (d Drive) PutChunk(ctx context.Context, id string, chunk drive.Chunk, body io.Reader) (drive.Upload, error) {
	id, err := d.UploadID(id)
	if err != nil {
		return drive.Upload{}, err
	}
	return d.upload(d.Home.PutChunk(ctx, id, chunk, body))
}

// RemoveChunk implements drive.Uploader.
func (d Drive) RemoveChunk(ctx context.Context, id, name string) error {
	id, err := d.UploadID(id)
	if err != nil {
		return err
	}
	return d.Fail(d.Home.RemoveChunk(ctx, id, name))
}

// FinishUpload implements drive.Uploader.
func (d Drive) FinishUpload(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	id, err := d.UploadID(id)
	if err != nil {
		return drive.Result{}, err
	}
	if target, write, err = d.FileWrite(target, write); err != nil {
		return drive.Result{}, err
	}
	return d.Result(d.Home.FinishUpload(d.Anchored(ctx), id, target, write))
}

// ReadUpload implements drive.Uploader.
func (d Drive) ReadUpload(ctx context.Context, id string) (io.ReadCloser, int64, error) {
	id, err := d.UploadID(id)
	if err != nil {
		return nil, 0, err
	}
	content, size, err := d.Home.ReadUpload(ctx, id)
	return content, size, d.Fail(err)
}

// AbortUpload implements drive.Uploader.
func (d Drive) AbortUpload(ctx context.Context, id string) error {
	id, err := d.UploadID(id)
	if err != nil {
		return err
	}
	return d.Fail(d.Home.AbortUpload(ctx, id))
}
