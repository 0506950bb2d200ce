package share

import (
	"context"
	"errors"
	"time"
)

// What this package keeps on a home's shelf.
const (
	shelfFolder   = "shares/"
	pointerFolder = shelfFolder + "uploads/"
	probeFolder   = shelfFolder + "probes/"

	// keptFor outlasts any upload that is worth resuming.
	keptFor = 30 * 24 * time.Hour
)

// Sweep follows a scan of a home. It records what has become of the items that are shared there,
// renames the mounts whose names another tool has taken, and removes old records.
func (s Service) Sweep(ctx context.Context, prefix string) error {
	shares, err := s.Accounts.SharesIn(ctx, prefix)
	if err != nil {
		return err
	}
	_, err = s.tidy(ctx, prefix, shares)
	users, usersErr := s.Accounts.Users(ctx)
	for _, user := range users {
		if user.Home == prefix {
			err = errors.Join(err, s.newDrive(user).settleNames(ctx))
		}
	}
	shelf := s.Storage.Drive(prefix, 0).Shelf()
	records, listErr := shelf.List(ctx, shelfFolder)
	var old []string
	for _, stored := range records {
		if shelf.Now().Sub(stored.Stored) > keptFor {
			old = append(old, stored.Name)
		}
	}
	if len(old) > 0 {
		listErr = shelf.Delete(ctx, old...)
	}
	return errors.Join(err, usersErr, listErr)
}
