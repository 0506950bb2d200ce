package s3fs

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/rehome"
)

// Mover is for the command that moves a home to another prefix.
func (s *Store) Mover() drive.Mover { return rehome.New(s.homeConfig) }

// openShelf acknowledges no record that a move of its home could leave behind. It checks after the write, since a home that is
// still open then is copied later. It checks before too, so that a closed home shows no change that it will not keep.
// No record on the sync path is written through it.
type openShelf struct {
	drive.Shelf
	home *home.Home
}

func (s openShelf) Swap(ctx context.Context, name string, data []byte, revision string) (string, error) {
	if err := s.home.CheckOpen(ctx); err != nil {
		return "", err
	}
	if err := drive.Authorize(ctx); err != nil {
		return "", err
	}
	revision, err := s.Shelf.Swap(ctx, name, data, revision)
	if err != nil {
		return "", err
	}
	return revision, s.home.CheckOpen(ctx)
}
