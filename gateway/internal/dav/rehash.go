package dav

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// reportChecksum answers Nextcloud's request to compute a checksum again, which rclone makes
// after setting an mtime. Checksums are never dropped here, so only a missing one is computed.
func reportChecksum(c *call.Call, algorithm checksum.Algorithm) error {
	if !slices.Contains(checksum.Algorithms[:], algorithm) {
		return fmt.Errorf("%w: the X-Recalculate-Hash header must be sha1, md5 or adler32", drive.ErrInvalid)
	}
	info, err := c.Drive.Stat(c.Context(), c.Path)
	if err == nil && info.Sums.Get(algorithm) == "" {
		var file drive.Download
		if file, err = c.Drive.Open(c.Context(), c.Path, drive.Span{}); err != nil {
			return err
		}
		_, err = io.Copy(io.Discard, file)
		if err = errors.Join(err, file.Close()); err == nil {
			info, err = c.Drive.Stat(c.Context(), c.Path)
		}
	}
	if err != nil {
		return err
	}
	if digest := info.Sums.Get(algorithm); digest != "" {
		c.W.Header().Set(header.Checksum, string(algorithm)+":"+digest)
	}
	c.W.WriteHeader(http.StatusNoContent)
	return nil
}
