package link

import (
	"context"
	"io"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// uploadID keeps a visitor's uploads apart from those of the home's accounts, or refuses one who cannot write.
func (c confined) uploadID(id string) (string, error) {
	if c.rights&(Create|Update) == 0 {
		return "", errNotAllowed
	}
	return "visitor\x00" + c.item.ID + "\x00" + id, nil
}

// upload leaves out the plan, which has paths of the home.
func (c confined) upload(upload drive.Upload, err error) (drive.Upload, error) {
	if err != nil {
		return drive.Upload{}, c.fail(err)
	}
	upload.Plan = drive.Plan{}
	if upload.Failure != "" {
		upload.Failure = "the upload was refused"
	}
	if upload.Result != nil {
		result, _ := c.result(*upload.Result, nil)
		upload.Result = &result
	}
	return upload, nil
}

func (c confined) BeginUpload(ctx context.Context, id string, plan drive.Plan) (drive.Upload, error) {
	id, err := c.uploadID(id)
	if err != nil {
		return drive.Upload{}, err
	}
	if plan.Target == drive.Root {
		// Conditions are about a target, and come again with it at the end.
		plan.Write.Conditions = drive.Conditions{Principal: plan.Write.Conditions.Principal}
	} else if plan.Target, plan.Write, err = c.fileWrite(plan.Target, plan.Write); err != nil {
		return drive.Upload{}, err
	}
	return c.upload(c.home.BeginUpload(ctx, id, plan))
}

func (c confined) Upload(ctx context.Context, id string) (drive.Upload, error) {
	id, err := c.uploadID(id)
	if err != nil {
		return drive.Upload{}, err
	}
	return c.upload(c.home.Upload(ctx, id))
}

func (c confined) Chunks(ctx context.Context, id string) ([]drive.Chunk, error) {
	id, err := c.uploadID(id)
	if err != nil {
		return nil, err
	}
	chunks, err := c.home.Chunks(ctx, id)
	return chunks, c.fail(err)
}

func (c confined) PutChunk(ctx context.Context, id string, chunk drive.Chunk, body io.Reader) (drive.Upload, error) {
	id, err := c.uploadID(id)
	if err != nil {
		return drive.Upload{}, err
	}
	return c.upload(c.home.PutChunk(ctx, id, chunk, body))
}

func (c confined) RemoveChunk(ctx context.Context, id, name string) error {
	id, err := c.uploadID(id)
	if err != nil {
		return err
	}
	return c.fail(c.home.RemoveChunk(ctx, id, name))
}

func (c confined) FinishUpload(ctx context.Context, id string, target drive.Path, write drive.Write) (drive.Result, error) {
	id, err := c.uploadID(id)
	if err != nil {
		return drive.Result{}, err
	}
	if target, write, err = c.fileWrite(target, write); err != nil {
		return drive.Result{}, err
	}
	return c.result(c.home.FinishUpload(ctx, id, target, write))
}

func (c confined) ReadUpload(ctx context.Context, id string) (io.ReadCloser, int64, error) {
	id, err := c.uploadID(id)
	if err != nil {
		return nil, 0, err
	}
	content, size, err := c.home.ReadUpload(ctx, id)
	return content, size, c.fail(err)
}

func (c confined) AbortUpload(ctx context.Context, id string) error {
	id, err := c.uploadID(id)
	if err != nil {
		return err
	}
	return c.fail(c.home.AbortUpload(ctx, id))
}
