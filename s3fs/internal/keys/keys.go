// Package keys maps the paths of one home to the keys of the bucket, and back.
package keys

import (
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	// Homes starts the keys of all homes' state objects.
	Homes = drive.StateFolder + "/homes/"
	// Head is the name of the head among one home's state objects.
	Head = "head"
	// Probe ends the keys of the empty objects on which the move of a home tries its writes.
	// Like Hadoop's markers, they are shown to no client. Nor are they part of any history.
	Probe = ".bucketdav-probe_$folder$"
)

// Home is the key prefix of a home's files. It is empty or ends in a slash.
type Home string

// State returns the prefix of the home's state objects. A hash keeps one home's state from lying inside another's.
func (h Home) State() string { return Homes + manifest.Derive("home", string(h)).String() + "/" }

// File returns the key of the file at path.
func (h Home) File(path drive.Path) string { return string(h) + path.Escaped() }

// Folder returns the key of a folder's marker, which starts the keys of all that the folder holds.
func (h Home) Folder(path drive.Path) string {
	if path == drive.Root {
		return string(h)
	}
	return h.File(path) + "/"
}

// Of returns the key of an entry's object.
func (h Home) Of(path drive.Path, entry *manifest.Entry) string {
	if entry.IsFolder() {
		return h.Folder(path)
	}
	return h.File(path)
}

// Path returns the file or folder that a key names, or false if that is nothing in this home.
func (h Home) Path(key string) (drive.Path, bool) {
	text, inside := strings.CutPrefix(key, string(h))
	path, usable := drive.PathOfKey(strings.TrimSuffix(text, "/"))
	return path, inside && usable && path != drive.Root && !h.Reserved(path)
}

// Reserved reports whether a path lies among bucketdav's own state objects.
func (h Home) Reserved(path drive.Path) bool {
	return h == "" && drive.Path(drive.StateFolder).Contains(path)
}

// CheckName refuses a path at which nothing can be made.
func (h Home) CheckName(path drive.Path, folder bool) error {
	if h.Reserved(path) {
		return fmt.Errorf("%w: the name %s is reserved for bucketdav's own state", drive.ErrForbidden, drive.StateFolder)
	}
	if name := drive.Path(path.Name()).Escaped(); len(name) > drive.MaxNameBytes {
		return fmt.Errorf("%w: the name is too long: it takes %d bytes, and the limit is %d", drive.ErrInvalid, len(name), drive.MaxNameBytes)
	}
	return h.CheckLength(path, folder)
}

// CheckLength refuses a path that is too long or too deep.
func (h Home) CheckLength(path drive.Path, folder bool) error {
	key := h.File(path)
	if folder {
		key += "/"
	}
	if len(key) > drive.MaxKeyBytes {
		return fmt.Errorf("%w: the path is too long: its key takes %d bytes, and the limit is %d", drive.ErrInvalid, len(key), drive.MaxKeyBytes)
	}
	if depth := strings.Count(string(path), "/") + 1; depth > drive.MaxDepth {
		return fmt.Errorf("%w: the path is %d levels deep, and the limit is %d", drive.ErrInvalid, depth, drive.MaxDepth)
	}
	return nil
}

// Fits reports whether the store could be asked about a path.
func (h Home) Fits(path drive.Path, folder bool) bool { return h.CheckName(path, folder) == nil }
