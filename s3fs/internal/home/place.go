package home

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// place publishes a draft at the path of its Admission or, if it is in memory, wherever the write's Place wants it.
func (h *Home) place(ctx context.Context, admitted drive.Path, draft *object.Draft, write drive.Write) (drive.Result, error) {
	if write.Place == nil || draft.Labelled() {
		return h.Publish(ctx, admitted, draft, write)
	}
	if err := draft.Sums.Verify(write.Sums); err != nil {
		return drive.Result{}, err
	}
	return write.Place(func(path drive.Path) (drive.Result, error) {
		admission, err := h.admit(ctx, path, write, false)
		if err != nil {
			return drive.Result{}, err
		}
		draft.Aim(h.Key(admission.Path), admission.Label)
		return h.Publish(ctx, admission.Path, draft, write)
	})
}
