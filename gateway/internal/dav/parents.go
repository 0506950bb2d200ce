package dav

import (
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// MakeParents makes the missing folders above an upload's target, if the request asks for that as Nextcloud's apps do.
func MakeParents(c *call.Call, target drive.Path) error {
	if c.R.Header.Get("X-NC-WebDAV-Auto-Mkcol") != "1" {
		return nil
	}
	return makeFolder(c, target.Parent())
}

func makeFolder(c *call.Call, path drive.Path) error {
	_, err := c.Drive.Stat(c.Context(), path)
	if !errors.Is(err, drive.ErrNotFound) || path == drive.Root {
		return err
	}
	if err := makeFolder(c, path.Parent()); err != nil {
		return err
	}
	_, err = c.Drive.Mkdir(c.Context(), path, time.Time{}, drive.Conditions{Principal: c.Principal()})
	if errors.Is(err, drive.ErrExists) { // a parallel upload has made it
		return nil
	}
	return err
}
