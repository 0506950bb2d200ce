package object

import (
	"context"
	"encoding/base64"
	"maps"
	"strings"

	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// maxMetadata is S3's limit on an object's metadata. Some stores count each name's prefix too.
const (
	maxMetadata    = 2048
	metadataPrefix = "x-amz-meta-"
)

// Origin is where a move has brought an object from. The copy has the same id as its
// source, so if the move's job is lost, this is how a rebuild keeps the two apart.
type Origin struct {
	Key string
	// Derived is set if the id followed from the old name, because the source had no label.
	Derived bool
}

// OriginOf returns the Origin of an entry that moves away from a key.
func OriginOf(key string, entry *manifest.Entry) Origin {
	return Origin{Key: key, Derived: entry.Object.Foreign || entry.Object.ETag == ""}
}

const derivedMark = "*"

func (o Origin) String() string {
	text := base64.RawURLEncoding.EncodeToString([]byte(o.Key))
	if o.Derived {
		return derivedMark + text
	}
	return text
}

// SharesID reports whether an object is the copy of a move whose source is still there, under the same id.
func (s *Store) SharesID(ctx context.Context, o bucket.Object) (bool, error) {
	label, sealed := ReadLabel(o)
	if !sealed {
		return false, nil
	}
	text, derived := strings.CutPrefix(o.Attributes.Metadata[keyOrigin], derivedMark)
	key, _ := base64.RawURLEncoding.DecodeString(text)
	if len(key) == 0 {
		return false, nil
	}
	source, err := s.Look(ctx, string(key))
	if err != nil {
		return false, err
	}
	if source == nil {
		if derived && strings.HasSuffix(string(key), "/") {
			return s.Bucket.Holds(ctx, string(key))
		}
		return false, nil
	}
	if sourceLabel, sealed := ReadLabel(*source); sealed {
		return sourceLabel.ID == label.ID, nil
	}
	return derived, nil
}

// Relabel returns the attributes for a copy of an entry's object at key. It keeps all of kept,
// which may be nil. Where the label has no room beside that, it adds only the mtime, or nothing.
func Relabel(entry *manifest.Entry, key string, kept *bucket.Attributes, origin Origin) (_ bucket.Attributes, labelled bool) {
	attributes := LabelOf(entry).Attributes(key, kept)
	if kept != nil && entry.Hidden() { // with a label, a rebuild would take it for a file
		return *kept, false
	}
	if origin.Key != "" {
		addIfRoom(attributes.Metadata, keyOrigin, origin.String())
	}
	if kept == nil || metadataSize(attributes.Metadata) <= maxMetadata {
		return attributes, true
	}
	attributes.Metadata = maps.Clone(kept.Metadata)
	addIfRoom(attributes.Metadata, keyMtime, formatMtime(entry.ModTime))
	return attributes, false
}

func addIfRoom(metadata map[string]string, key, value string) {
	if metadataSize(metadata)+len(metadataPrefix)+len(key)+len(value) <= maxMetadata {
		metadata[key] = value
	}
}

func metadataSize(metadata map[string]string) int {
	size := 0
	for key, value := range metadata {
		size += len(metadataPrefix) + len(key) + len(value)
	}
	return size
}
