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

// Pin tells a file's object from a later one with the same ETag, as when the file has been moved away and back.
type Pin struct {
	Stored time.Time `json:"stored,omitzero"`
	Copies int       `json:"copies,omitempty"`
}

func pinOf(entry *manifest.Entry) Pin {
	if !entry.IsFile() {
		return Pin{}
	}
	return Pin{Stored: time.Unix(entry.Object.Stored, 0).UTC(), Copies: entry.Object.Copies}
}

// After reports whether the object came after an earlier Pin's. A rebuilt manifest may have lower values for the same object.
func (p Pin) After(earlier Pin) bool {
	return p.Stored.After(earlier.Stored) || p.Copies > earlier.Copies
}

// Pin returns what is at a path once no job is changing that. It has no ETag if nothing is.
func (h *Home) Pin(ctx context.Context, asked drive.Path) (found drive.Info, pin Pin, err error) {
	err = h.read(ctx, jobs.TreeAt(asked), func(state *manifest.State) error {
		path, entry, err := h.lookUp(state, asked)
		if err = cmp.Or(atRest(state, path), err); err == nil {
			found, pin = h.info(state, path, entry), pinOf(entry)
		}
		return err
	})
	if errors.Is(err, drive.ErrNotFound) {
		err = nil
	}
	return found, pin, err
}
