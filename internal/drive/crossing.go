package drive

import (
	"context"
	"errors"
)

// Crosser moves and copies to other homes.
type Crosser interface {
	// Cross copies a file or a tree inside the store and then, for a move, deletes the source unless that has changed.
	// The copies have new ids, and no marks. A refusal midway is a PartialError, which leaves the source whole and the copies beside it.
	//
	// If time runs out or a fault passes, it fails with ErrDeferred, and maintenance or a repeat goes on.
	// Meanwhile the source is whole, and the destination may be listed with a part of it.
	Cross(ctx context.Context, crossing Crossing) (Result, error)
}

// Crossing is a move or a copy from a drive to another home.
type Crossing struct {
	Move bool `json:"move,omitempty"`
	From Path `json:"from"`
	// To is a path in Home, which has Quota.
	To    Path   `json:"to"`
	Home  string `json:"home"`
	Quota int64  `json:"quota,omitempty"`
	Transfer
}

// ErrAtDestination comes beside a refusal of the home that a crossing leads to. Any path in that is one of that home's.
var ErrAtDestination = errors.New("at the destination")
