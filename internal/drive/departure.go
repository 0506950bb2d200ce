package drive

import (
	"context"
	"iter"
	"time"
)

// Departure is a file or a folder that leaves a path: it is deleted, replaced by a move or a copy, or moved.
type Departure struct {
	// ID is the same each time that one departure is reported.
	ID   string
	At   time.Time
	Info Info // as it was, at the path that it leaves
	// To is where it moves, and Root if it is deleted or replaced.
	To Path
	// Entries yields its tree as it was, each folder after its entries, and itself last.
	Entries iter.Seq2[Departed, error]
	// Stayed is set only in a later report of a deletion, which has just its ID besides. The store has kept these paths.
	Stayed []Path
}

// Departed is one file or folder of a Departure.
type Departed struct {
	Info
	// ObjectETag is the store's ETag of its object, and empty for a folder without a marker.
	ObjectETag string
}

// Witness is told of each departure before any of its objects is deleted or moved, by the
// instance that does that work. It may be told again after a crash, and must allow for that.
// An error postpones the work. If the store then refuses to delete some of the objects, the witness is told once more, unless a fault prevents that.
type Witness func(ctx context.Context, departure Departure) error
