package drive

import (
	"iter"
	"mime"
	"path"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
)

// Info describes a file or a folder. Its slices are shared: do not change them.
type Info struct {
	Path     Path
	IsFolder bool
	ID       string // hex; stays through edits and moves
	ETag     string // hex, unquoted
	Size     int64  // of a folder, its whole tree's
	// SizeUnknown marks a folder with parts that are not indexed yet, and so not in Size.
	SizeUnknown bool
	HomeSize    int64 // what the whole home holds, for its quota
	ModTime     time.Time
	Sums        checksum.Sums
	Props       []Prop
	Locks       []Lock // those that cover it, its ancestors' included
}

// Listing is a folder at one moment. It is loaded whole, so iterating cannot fail.
type Listing struct {
	Info
	Entries iter.Seq[Info] // by name
}

// Prop is a custom WebDAV property.
type Prop struct {
	Space string `json:"space,omitempty"`
	Name  string `json:"name"`
	Lang  string `json:"lang,omitempty"`
	XML   string `json:"xml,omitempty"` // inner XML that declares every namespace it uses
}

// Lock is a WebDAV write lock.
type Lock struct {
	Token     string    `json:"token"` // a URI
	Root      Path      `json:"root"`
	Deep      bool      `json:"deep,omitempty"`
	Shared    bool      `json:"shared,omitempty"`
	OwnerXML  string    `json:"owner,omitempty"`
	Principal string    `json:"principal,omitempty"` // the account that may use the token
	Expires   time.Time `json:"expires"`
}

// Span is a byte range. A negative Offset counts from the end, and a Length of 0
// runs to the end, so the zero Span is the whole file.
type Span struct{ Offset, Length int64 }

// ContentType guesses a media type from a file's name.
func ContentType(p Path) string {
	if known := mime.TypeByExtension(path.Ext(p.Name())); known != "" {
		return known
	}
	return "application/octet-stream"
}
