package drive

import (
	"fmt"
	"net/url"
	"strings"
)

// Limits on paths.
const (
	MaxNameBytes = 255  // what disks, MinIO and versitygw take
	MaxKeyBytes  = 1024 // what S3 takes, the home's prefix included
	MaxDepth     = 128
)

// StateFolder lies at the top of a bucket and holds all state objects. No home can see or write it.
const StateFolder = ".bucketdav"

// Path names something in a home: its segments joined by slashes, with none at
// either end. The root is empty. Segments are arbitrary bytes, not always UTF-8.
type Path string

// Root is the home itself.
const Root Path = ""

// ParsePath takes decoded text. It drops empty segments, and refuses dot
// segments rather than resolve them, so no Path leaves its home.
func ParsePath(text string) (Path, error) {
	segments := strings.FieldsFunc(text, func(r rune) bool { return r == '/' })
	if len(segments) > MaxDepth {
		return Root, fmt.Errorf("%w: the path is %d levels deep, and the limit is %d", ErrInvalid, len(segments), MaxDepth)
	}
	for _, name := range segments {
		if name == "." || name == ".." || strings.ContainsRune(name, 0) {
			return Root, fmt.Errorf("%w: %.80q cannot be a name", ErrInvalid, name)
		}
	}
	return Path(strings.Join(segments, "/")), nil
}

// Name returns the last segment.
func (p Path) Name() string { return string(p[strings.LastIndexByte(string(p), '/')+1:]) }

// Parent returns the folder that holds p. The root is its own parent.
func (p Path) Parent() Path { return p[:max(strings.LastIndexByte(string(p), '/'), 0)] }

// Join appends a name or a relative path.
func (p Path) Join(name string) Path {
	if p == Root || name == "" {
		return p + Path(name)
	}
	return p + "/" + Path(name)
}

// URLEncoded escapes every byte but the slashes and those that no client or proxy treats specially.
func (p Path) URLEncoded() string {
	return queryToPath.Replace(url.QueryEscape(string(p)))
}

var queryToPath = strings.NewReplacer("+", "%20", "%2F", "/")

// Segments returns the names from the top down.
func (p Path) Segments() []string {
	if p == Root {
		return nil
	}
	return strings.Split(string(p), "/")
}

// Contains reports whether other is p or lies beneath it.
func (p Path) Contains(other Path) bool {
	return p == Root || strings.HasPrefix(string(other), string(p)) && (len(other) == len(p) || other[len(p)] == '/')
}

// Overlaps reports whether either path contains the other.
func (p Path) Overlaps(other Path) bool { return p.Contains(other) || other.Contains(p) }

// Rebase returns where p, which from contains, lies once from has moved to to.
func (p Path) Rebase(from, to Path) Path {
	return to.Join(strings.TrimPrefix(string(p[len(from):]), "/"))
}
