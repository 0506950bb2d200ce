package s3fs

import (
	"context"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/history"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
)

func (s *Store) history(h *home.Home) *history.History {
	return history.New(h, s.state(), s.shelf(h), &s.versioning)
}

func (s *Store) witness(ctx context.Context, h *home.Home, departure drive.Departure) error {
	return s.history(h).RecordDeparture(ctx, departure)
}
