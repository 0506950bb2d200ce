// Package manifest is the index of a home as pure values: the tree, its ids, ETags and
// sizes, the locks, the unfinished jobs, and folding into pages. It does no I/O:
// pages come from a Loader. Nothing that it returns or is given may be changed
// afterwards; a change copies the entries on its path.
package manifest

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Token is an id, an ETag or the name of a page. Zero is none.
type Token uint64

// NewToken returns a random Token.
func NewToken() Token {
	var random [8]byte
	_, _ = rand.Read(random[:]) // never fails
	return Token(max(binary.BigEndian.Uint64(random[:]), 1))
}

// Derive returns the Token that every instance computes from the same facts.
func Derive(facts ...string) Token {
	sum := sha256.Sum256([]byte(strings.Join(facts, "\x00")))
	return Token(max(binary.BigEndian.Uint64(sum[:]), 1))
}

// String returns 16 hex digits.
func (t Token) String() string {
	var raw [8]byte
	binary.BigEndian.PutUint64(raw[:], uint64(t))
	return hex.EncodeToString(raw[:])
}

// MarshalText writes hex: JSON tools round numbers this large.
func (t Token) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads hex.
func (t *Token) UnmarshalText(text []byte) error {
	value, err := strconv.ParseUint(string(text), 16, 64)
	if err != nil {
		return fmt.Errorf("token: %w", err)
	}
	*t = Token(value)
	return nil
}

// Entry is a file or a folder.
type Entry struct {
	Name    drive.Path    `json:"name,omitempty"` // one segment
	ID      Token         `json:"id,omitempty"`
	ETag    Token         `json:"etag,omitempty"`
	Size    int64         `json:"size,omitempty"` // of a folder, its whole tree's
	ModTime time.Time     `json:"mtime,omitzero"`
	Sums    checksum.Sums `json:"sums,omitzero"`
	Object  Object        `json:"object,omitzero"` // of a folder, its marker, if it has one
	Props   []drive.Prop  `json:"props,omitempty"`
	Marks   drive.Marks   `json:"marks,omitempty"`
	Folder  *Folder       `json:"folder,omitempty"`
	// Created is a Unix time, and is left out while it equals Object.Stored.
	Created int64 `json:"created,omitempty"`
	// Gone marks an inline entry that only hides one in the folder's pages.
	Gone bool `json:"gone,omitempty"`
}

// Object is how to recognise an entry's object in a listing of the bucket.
type Object struct {
	ETag string `json:"etag,omitempty"`
	// Stored is a Unix time no earlier than the object's LastModified.
	Stored int64 `json:"stored,omitempty"`
	// Copies counts how often a file's object has been copied to keep up with its entry. It tells two objects of one second apart.
	Copies int `json:"copies,omitempty"`
	// Foreign objects have attributes of another tool's, which a copy must read first to keep.
	Foreign bool `json:"foreign,omitempty"`
	// Archived objects cannot be read or copied until they are restored.
	Archived bool `json:"archived,omitempty"`
	// Opaque objects are known from a listing alone, because the store refuses to describe them.
	Opaque bool `json:"opaque,omitempty"`
}

// Folder holds a folder's entries: those in its pages, overlaid by those inline.
type Folder struct {
	Page   Token    `json:"page,omitempty"`
	Inline []*Entry `json:"inline,omitempty"` // by name
	// Unindexed folders may hold objects that have no entry yet.
	Unindexed bool `json:"unindexed,omitempty"`
	// Outdated folders are Unindexed, and their entries, at any depth, may be wrong too.
	Outdated bool `json:"outdated,omitempty"`
	// UnindexedBelow counts the unindexed folders beneath this one.
	UnindexedBelow int `json:"unindexedBelow,omitempty"`
	// Unregistered folders may hold entries, at any depth, whose ids the Index lacks. UnregisteredBelow counts those beneath this one.
	Unregistered      bool `json:"unregistered,omitempty"`
	UnregisteredBelow int  `json:"unregisteredBelow,omitempty"`
	// Count is the sum of its entries' counts. Formats 1 and 2 kept none, so it lacks what the folder held then.
	Count int64 `json:"count,omitempty"`
	// Dated is the Unix time at which the folder's ModTime was last set. No earlier change moves that.
	Dated int64 `json:"dated,omitempty"`
	// Marked is the part of the folder's ETag that changes to marks have added.
	Marked Token `json:"marked,omitempty"`
}

// IsFolder reports whether e exists and is a folder.
func (e *Entry) IsFolder() bool { return e != nil && e.Folder != nil }

// IsFile reports whether e exists and is a file.
func (e *Entry) IsFile() bool { return e != nil && e.Folder == nil }

// Partial reports whether e's tree has unindexed folders.
func (e *Entry) Partial() bool { return e.unindexed() > 0 }

// Edit returns a copy of e that may be changed, Folder included.
func (e *Entry) Edit() *Entry {
	edited := *e
	if e.Folder != nil {
		folder := *e.Folder
		edited.Folder = &folder
	}
	return &edited
}

// Bytes is Size, and 0 for no entry.
func (e *Entry) Bytes() int64 {
	if e == nil {
		return 0
	}
	return e.Size
}

// EntryBytes is how much of a quota, or of custom properties, stands for one entry.
const EntryBytes = 1 << 10

// Count is the number of entries in e's tree, with one more for each EntryBytes of an entry's custom properties.
func (e *Entry) Count() int64 {
	if e == nil || e.Gone {
		return 0
	}
	count := 1 + int64(propBytes(e.Props))/EntryBytes
	if e.IsFolder() {
		count += e.Folder.Count
	}
	return count
}

// ObjectETag is Object.ETag, and empty for no entry.
func (e *Entry) ObjectETag() string {
	if e == nil {
		return ""
	}
	return e.Object.ETag
}

// CreatedAt returns the Unix time at which the entry's name came into the home.
func (e *Entry) CreatedAt() int64 { return cmp.Or(e.Created, e.Object.Stored, e.ModTime.Unix()) }

// Succeeding returns the entry with what it inherits from an earlier version of the same file, if there is one.
// Under another id it is another file, which gets only what clients have attached to the name.
func (e *Entry) Succeeding(old *Entry) *Entry {
	if !e.IsFile() || !old.IsFile() {
		return e
	}
	e = e.Edit()
	if e.Props, e.Marks = old.Props, old.Marks&drive.Favourite; e.ID == old.ID {
		e.Marks, e.Created = old.Marks, old.CreatedAt()
	}
	return e
}

// Hidden reports whether the entry is another tool's stand-in for a folder, such as Hadoop's. It is
// no file to clients, but stays in the tree so that it moves and goes with the folder that holds it.
func (e *Entry) Hidden() bool {
	return e.IsFile() && e.Size == 0 && e.Object.Foreign && strings.HasSuffix(string(e.Name), "_$folder$")
}

// Bare returns a folder without its entries, and a file as it is.
func (e *Entry) Bare() *Entry {
	if e.IsFolder() {
		e = e.Edit()
		e.Size, e.Folder = 0, &Folder{Dated: e.Folder.Dated}
	}
	return e
}

func (e *Entry) version() Token {
	if e == nil || e.Gone {
		return 0
	}
	return e.ETag
}

func (e *Entry) unindexed() int {
	switch {
	case !e.IsFolder():
		return 0
	case e.Folder.Unindexed:
		return e.Folder.UnindexedBelow + 1
	}
	return e.Folder.UnindexedBelow
}

// weight is about the room that e takes inline, counted in plain entries.
func (e *Entry) weight() int {
	size := len(e.Name) + propBytes(e.Props)
	return 1 + size/256 + e.inlineWeight()
}

func (e *Entry) inlineWeight() int {
	if e.Folder == nil {
		return 0
	}
	total := 0
	for _, child := range e.Folder.Inline {
		total += child.weight()
	}
	return total
}
