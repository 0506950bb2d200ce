package manifest

import (
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Head is the one mutable object of a home.
type Head struct {
	// Life tells a rebuilt manifest from the one before it.
	Life Token `json:"life"`
	// Bucket is the files' bucket that the head describes, and Written a time by which it was
	// sent to the store. A head that was stored much later is a copy. Format 1 has neither.
	Bucket    string     `json:"bucket,omitempty"`
	Written   time.Time  `json:"written,omitzero"`
	ReadLease *ReadLease `json:"readLease,omitempty"`
	Closed    Closure    `json:"closed,omitempty"`
	// Revision is that of the accounts when the shares of this home, or those seen in it, last changed.
	Revision int64 `json:"revision,omitempty"`

	Root *Entry `json:"root"`
	IDs  Index  `json:"ids,omitzero"`
	// HasIndex tells this format from 1 and 2.
	HasIndex bool `json:"hasIndex"`

	Locks []drive.Lock `json:"locks,omitempty"`
	Jobs  []Job        `json:"jobs,omitempty"`
	// Commits names the latest commits, so that a writer whose reply was lost can look for its own.
	Commits Recent `json:"commits"`
	// JobPaths names the paths of the latest jobs that removed or moved objects, so
	// that a reconciler can tell which parts of a listing are out of date.
	JobPaths Recent `json:"jobbed,omitzero"`
}

// ReadLease lets one instance answer reads from this head without asking the store.
type ReadLease struct {
	ID     Token `json:"id"` // of this one grant
	Holder Token `json:"holder"`
	// Length counts from before the head was sent.
	Length time.Duration `json:"length"`
	// Revoked is set by an instance that waits for the lease to run out.
	Revoked bool `json:"revoked,omitempty"`
}

// NewHead returns the head of a home about which nothing is known.
func NewHead(home string) *Head {
	return &Head{Life: NewToken(), HasIndex: true, Root: &Entry{
		ID: Derive("root", home), ETag: NewToken(), ModTime: drive.NoTime, Marks: drive.Recovered, Folder: &Folder{Unindexed: true},
	}}
}

const recentLength = 64

// Recent is the end of an endless list.
type Recent struct {
	Count int     `json:"count"`
	Last  []Token `json:"last,omitempty"`
}

// With returns the list with one more item.
func (r Recent) With(item Token) Recent {
	kept := r.Last[max(len(r.Last)+1-recentLength, 0):]
	return Recent{Count: r.Count + 1, Last: append(slices.Clone(kept), item)}
}

// Since returns the items after the first count, or false if not all are still known.
func (r Recent) Since(count int) ([]Token, bool) {
	newer := r.Count - count
	if newer < 0 || newer > len(r.Last) {
		return nil, false
	}
	return r.Last[len(r.Last)-newer:], true
}

// State is a head with the means to read its pages, at one moment. It is a value:
// assign it to keep a copy that later changes do not touch.
type State struct {
	Head
	// Now is a time that the store's clock has certainly reached.
	Now       time.Time
	ownClaims []Token
	load      Loader
	changed   bool
}

// NewState starts from a head, less the locks, fences and reservations that have run out.
// Locks on documents stay until ExpireLocks, since their end changes ETags.
func NewState(head *Head, load Loader, now time.Time) *State {
	s := &State{Head: *head, Now: now, load: load}
	s.Locks = without(s.Locks, func(l drive.Lock) bool { return !l.Expires.After(now) && !l.OnDocument() })
	s.Jobs = without(s.Jobs, func(j Job) bool { return j.Kind.Idle() && j.Expired(now) })
	return s
}

// Changed reports whether anything has been changed since NewState or Accept.
func (s *State) Changed() bool { return s.changed }

// Accept keeps the changes so far, but no longer counts them as worth a commit.
func (s *State) Accept() { s.changed = false }

// Touch makes the state worth a commit as it is.
func (s *State) Touch() { s.changed = true }

// without never changes its argument.
func without[T any](items []T, drop func(T) bool) []T {
	if !slices.ContainsFunc(items, drop) {
		return items
	}
	return slices.DeleteFunc(slices.Clone(items), drop)
}
