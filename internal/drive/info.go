package drive

import (
	"fmt"
	"iter"
	"math"
	"strconv"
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
	// ModTime of a folder is the one set last, or the time of any later change beneath it.
	ModTime time.Time
	// Created is when the name first came into the home. Edits and moves keep it.
	Created time.Time
	// Stored is, to a second or two, when a file's object was last written.
	Stored time.Time
	// StoreETag is the store's ETag of that object, or of a folder's marker.
	StoreETag string
	Sums      checksum.Sums
	Props     []Prop
	Marks     Marks
	// Marked is what changes to marks have added to a folder's ETag.
	Marked uint64
	// Foreign is set if another tool has made it, so that its id may follow from its name alone.
	Foreign bool
	Locks   []Lock // those that cover it, its ancestors' included
	// Share is nil in the user's own home.
	Share *Share
}

// FileID returns the id as the positive number by which phones know a file.
func (i Info) FileID() int64 {
	id, _ := strconv.ParseUint(i.ID, 16, 64) // always hex
	return max(int64(id&math.MaxInt64), 1)
}

// UnmarkedETag is an ETag for those who are not shown the marks. Conditions take it in the place of the ETag.
func (i Info) UnmarkedETag() string {
	if i.Marked == 0 {
		return i.ETag
	}
	etag, _ := strconv.ParseUint(i.ETag, 16, 64) // always hex
	return fmt.Sprintf("%016x", etag-i.Marked)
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
	Token     string `json:"token"` // a URI
	Root      Path   `json:"root"`
	Deep      bool   `json:"deep,omitempty"`
	Shared    bool   `json:"shared,omitempty"`
	OwnerXML  string `json:"owner,omitempty"`
	Principal string `json:"principal,omitempty"` // who may use the token
	// LinkOwner is the account whose link that is, if it is a link.
	LinkOwner string    `json:"linkOwner,omitempty"`
	Expires   time.Time `json:"expires"`
	Kind      LockKind  `json:"kind,omitempty"`
	// Since is set for all but WebDAV's locks.
	Since time.Time `json:"since,omitzero"`
}

// LockScheme starts the token of every lock.
const LockScheme = "opaquelocktoken:"

// LockKind tells the other locks from WebDAV's own, which have none.
type LockKind string

// The kinds of lock.
const (
	// ByHand and WhileOpen lock a document: by a person's choice, or because a program has it open.
	// Their holder writes without the token, and the folders above get new ETags when they begin and end.
	ByHand    LockKind = "manual"
	WhileOpen LockKind = "open"
	// WhileCrossing keeps a folder as it is while it is moved or copied to another home.
	WhileCrossing LockKind = "crossing"
)

// OnDocument reports whether the lock is of one of the two kinds for documents.
func (l Lock) OnDocument() bool { return l.Kind == ByHand || l.Kind == WhileOpen }

// Holder returns whose budget the lock counts against.
func (l Lock) Holder() Holder { return Holder{Name: l.Principal, Owner: l.LinkOwner} }

// Span is a byte range. A negative Offset counts from the end, and a Length of 0
// runs to the end, so the zero Span is the whole file.
type Span struct{ Offset, Length int64 }
