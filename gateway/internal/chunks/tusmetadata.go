package chunks

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// tusMetadata is what this server uses of an Upload-Metadata header.
type tusMetadata struct {
	path  string
	sums  checksum.Sums
	mtime time.Time
}

// parseTusMetadata reads comma-separated keys, each with a space and a base64 value, or alone.
func parseTusMetadata(text string) (metadata tusMetadata, err error) {
	var name string
	for pair := range strings.SplitSeq(text, ",") {
		key, encoded, _ := strings.Cut(strings.TrimSpace(pair), " ")
		raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.TrimSpace(encoded), "="))
		switch value := string(raw); {
		case err != nil || value == "":
		case key == "filename":
			metadata.path = value
		case key == "name":
			name = value
		case key == "mtime":
			metadata.mtime, err = drive.ParseUnixTime(value)
		case key == "checksum":
			metadata.sums, err = checksum.Parse(strings.Replace(value, " ", ":", 1))
		}
		if err != nil {
			return tusMetadata{}, fmt.Errorf("%w: %.40q in the Upload-Metadata header: %v", drive.ErrInvalid, key, err) //nolint:errorlint // one kind is enough
		}
	}
	metadata.path = cmp.Or(metadata.path, name)
	return metadata, nil
}
