// Package ledger is the record of the homes that have been moved to another prefix:
//
//	.bucketdav/records/moves
//
// It outlives their manifests. It says which prefixes are closed when a head is lost, and
// whose old versions lie under which keys. Only the last move in it can be unfinished.
package ledger

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const (
	key = drive.StateFolder + "/records/moves"
	// maxSwaps is how often a change is tried while other writers come first.
	maxSwaps = 8
)

// Move is one move of a home. Its times are whole seconds of the store's clock.
type Move struct {
	// ID is also the Life of the head at To.
	ID   manifest.Token `json:"id"`
	From keys.Home      `json:"from"`
	To   keys.Home      `json:"to"`
	// Single names the single user who becomes an account by it, if any.
	Single string `json:"single,omitempty"`

	// Began is set once the move can only go forward. What the home held is older, and what the move writes is not.
	Began time.Time `json:"began,omitzero"`
	// Life and Commits are those of the closed head at From, and Root is the id of its top folder.
	Life    manifest.Token `json:"life,omitempty"`
	Commits int            `json:"commits,omitempty"`
	Root    manifest.Token `json:"root,omitempty"`
	Progress
	// Ended is set once all files and folders have moved. What the move wrote is older, and what is written afterwards is not.
	Ended    time.Time `json:"ended,omitzero"`
	Finished bool      `json:"finished,omitempty"`
	// Freed is set once From may be a home again.
	Freed bool `json:"freed,omitempty"`

	// Holder may make requests for the move until shortly before Expires. With none, no request can arrive after Expires.
	Holder  manifest.Token `json:"holder,omitempty"`
	Expires time.Time      `json:"expires,omitzero"`
}

// Progress is how far the objects are.
type Progress struct {
	// Done counts the files and folders that have moved, and Last is the old key of the latest.
	Done int    `json:"done,omitempty"`
	Last string `json:"last,omitempty"`
	// Remarks are the first of those for the report, and Unnamed counts the others.
	Remarks []Remark `json:"remarks,omitempty"`
	Unnamed int      `json:"unnamed,omitempty"`
}

// Remark names an object that has not simply moved.
type Remark struct {
	Key    string `json:"key"`
	Detail string `json:"detail"`
}

// Ledger is the record.
type Ledger struct {
	Moves []Move `json:"moves"`
}

// Read returns the ledger in the state bucket. A damaged one is an error, since it keeps prefixes closed and homes' old versions apart.
func Read(ctx context.Context, state *bucket.Bucket) (*Ledger, error) {
	l, _, err := read(ctx, state)
	return l, err
}

func read(ctx context.Context, state *bucket.Bucket) (*Ledger, string, error) {
	l, etag, err := bucket.Load[Ledger](ctx, state, key)
	if errors.Is(err, bucket.ErrNotFound) {
		return new(Ledger), "", nil
	}
	if errors.Is(err, record.ErrDamaged) {
		err = fmt.Errorf("%w; restore it from a backup or an old version, or delete it if no server has a prefix that a home has left", err)
	}
	return l, etag, err
}

// Update stores a change. After a lost reply the change may be run on its own result.
func Update(ctx context.Context, state *bucket.Bucket, change func(*Ledger) error) error {
	for range maxSwaps {
		// Wait first, so that an expiry which the change sets is fresh when it is sent.
		state.AwaitTurn(ctx, key)
		l, etag, err := read(ctx, state)
		if err == nil {
			err = change(l)
		}
		if err == nil {
			_, err = bucket.Save(ctx, state, key, l, bucket.Replacing(etag))
		}
		if !errors.Is(err, bucket.ErrPrecondition) {
			return err
		}
	}
	return fmt.Errorf("%w: others keep changing %s; try again", drive.ErrBusy, key)
}

// Unfinished returns the move that is under way or was interrupted, or nil.
func (l *Ledger) Unfinished() *Move {
	if last := len(l.Moves) - 1; last >= 0 && !l.Moves[last].Finished {
		return &l.Moves[last]
	}
	return nil
}

// Latest returns the last move from or to a prefix, or nil.
func (l *Ledger) Latest(home keys.Home) *Move {
	for i, m := range slices.Backward(l.Moves) {
		if m.From == home || m.To == home {
			return &l.Moves[i]
		}
	}
	return nil
}

// Closure says whether the moves keep a home closed, whatever its head says.
func (l *Ledger) Closure(home keys.Home) manifest.Closure {
	for _, m := range slices.Backward(l.Moves) {
		switch {
		case m.Began.IsZero(), m.From != home && m.To != home:
		case m.Ended.IsZero():
			return manifest.Moving
		case m.From == home && !m.Freed:
			return manifest.Moved
		default:
			return manifest.Open
		}
	}
	return manifest.Open
}

// NewHead returns the head of a home that has none. It is closed if the lost one was, and keeps the id of a moved top folder.
func (l *Ledger) NewHead(home keys.Home) *manifest.Head {
	head := manifest.NewHead(string(home))
	for _, m := range l.Moves {
		switch {
		case m.Began.IsZero():
		case m.To == home:
			head.Root.ID = m.Root
		case m.From == home:
			head = manifest.NewHead(string(home))
		}
	}
	head.Closed = l.Closure(home)
	// A new home inside the one that is moving would show some of its files.
	if m := l.Unfinished(); m != nil && !m.Began.IsZero() && (overlap(home, m.From) || overlap(home, m.To)) {
		head.Closed = manifest.Moving
	}
	return head
}

func overlap(a, b keys.Home) bool {
	return strings.HasPrefix(string(a), string(b)) || strings.HasPrefix(string(b), string(a))
}
