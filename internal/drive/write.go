package drive

import (
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/checksum"
)

// Unknown stands for a size or an offset that the client did not give.
const Unknown int64 = -1

// Write is what a client says about a file that it sends.
type Write struct {
	Size       int64         `json:"size"`           // or Unknown
	ModTime    time.Time     `json:"mtime,omitzero"` // zero is now
	Sums       checksum.Sums `json:"sums,omitzero"`  // to verify
	Conditions Conditions    `json:"conditions,omitzero"`
	// Place, if set, lets the caller of Put choose the path once the body has arrived. It may call store again
	// after a refusal. It is not called for a body that is too large for memory, which goes to the path given to Put.
	Place func(store func(Path) (Result, error)) (Result, error) `json:"-"`
	// Into, if set, has FinishUpload make the file in another home than the one that keeps the chunks. The target and the conditions are that home's.
	Into *OtherHome `json:"into,omitempty"`
}

// OtherHome names a home by its prefix.
type OtherHome struct {
	Prefix string `json:"prefix"`
	Quota  int64  `json:"quota,omitempty"`
}

// Result is what a write left at its destination.
type Result struct {
	Info
	Created bool
}

// Transfer shapes a move or a copy. The conditions' subject is the source.
type Transfer struct {
	Overwrite  bool       `json:"overwrite,omitempty"`
	Shallow    bool       `json:"shallow,omitempty"` // copy a folder without its entries
	ModTime    time.Time  `json:"mtime,omitzero"`    // zero keeps the source's
	Conditions Conditions `json:"conditions,omitzero"`
	// Into has the destination as its subject, if that lies in another share or home than the source. Within one home only its Found counts.
	Into Conditions `json:"into,omitzero"`
}

// Patch changes what is known about a file or a folder, but no content.
type Patch struct {
	ModTime time.Time // zero keeps it
	// Sums are only compared with the content's, and never stored.
	Sums  checksum.Sums
	Props []PropChange // in order
	// Unmark has the marks to clear, and Mark those to set after that.
	Mark, Unmark Marks
}

// OnlyMarks reports whether the patch changes marks and nothing else.
func (p Patch) OnlyMarks() bool {
	return p.Mark|p.Unmark != 0 && p.ModTime.IsZero() && len(p.Props) == 0
}

// PropChange sets or removes one custom property.
type PropChange struct {
	Prop
	Remove bool
}

// AnyETag is the wildcard of IfMatch and IfNoneMatch.
const AnyETag = "*"

// Conditions must all hold for a write to happen; else it is ErrPrecondition.
// ETags are unquoted.
type Conditions struct {
	// Found, if set, must still be at its path. It is the subject or a folder above it.
	// Whatever has found a file by its id, or long before, gives it.
	Found Found `json:"found,omitzero"`

	IfMatch         []string  `json:"ifMatch,omitempty"`
	IfNoneMatch     []string  `json:"ifNoneMatch,omitempty"`
	UnmodifiedSince time.Time `json:"unmodifiedSince,omitzero"`
	// If holds if it is empty or one list holds. Every token in it counts as submitted.
	If []IfList `json:"if,omitempty"`
	// Principal is the account that writes.
	Principal string `json:"principal,omitempty"`
}

// Found is a file or a folder, with the path at which it was seen.
type Found struct {
	Path Path   `json:"path"`
	ID   string `json:"id"`
	// Marks, which it must still have, tell it from a later one whose name has given it the same id.
	Marks Marks `json:"marks,omitempty"`
}

// Found returns the condition that this file or folder is still where it was seen.
func (i Info) Found() Found { return Found{Path: i.Path, ID: i.ID} }

// IfList is one parenthesised list of WebDAV's If header. It holds if all its terms do.
type IfList struct {
	// Path is the list's tag or, without one, the request's own path.
	Path Path `json:"path"`
	// Foreign marks a tag outside the home: a resource with no ETag and no locks.
	Foreign bool     `json:"foreign,omitempty"`
	Terms   []IfTerm `json:"terms"`
}

// IfTerm tests for a lock token or, if Token is empty, for an ETag.
type IfTerm struct {
	Not   bool   `json:"not,omitempty"`
	Token string `json:"token,omitempty"`
	ETag  string `json:"etag,omitempty"`
}

// Submit returns an If header's lists with a lock token named in them, without changing whether they hold.
func Submit(lists []IfList, subject Path, token string) []IfList {
	has, lacks := IfTerm{Token: token}, IfTerm{Token: token, Not: true}
	if len(lists) == 0 { // one of these two always holds
		return []IfList{{Path: subject, Terms: []IfTerm{has}}, {Path: subject, Terms: []IfTerm{lacks}}}
	}
	return append(slices.Clip(lists), IfList{Path: subject, Terms: []IfTerm{has, lacks}}) // and this one never does
}

// OnlyTokens returns conditions that always hold, but for Found, and that submit the same lock tokens.
// They are for the later steps of a change whose conditions have been checked.
func (c Conditions) OnlyTokens() Conditions {
	kept := Conditions{Found: c.Found, Principal: c.Principal}
	for _, list := range c.If {
		for _, term := range list.Terms {
			if term.Token != "" {
				kept.If = Submit(kept.If, list.Path, term.Token)
			}
		}
	}
	return kept
}
