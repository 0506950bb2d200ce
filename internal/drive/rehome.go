package drive

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

// The refusals of a closed home. Clients take ErrBusy for a reason to wait, and never for an absence.
var (
	ErrHomeMoving = fmt.Errorf("%w: this home is being moved; try again once `bucketdav user move` has finished", ErrBusy)
	ErrHomeMoved  = fmt.Errorf("%w: this home has moved; if this lasts, restart the server without BUCKETDAV_USER and --prefix", ErrBusy)
)

// Mover moves whole homes to other prefixes, one at a time. It is for a command, and no gateway uses it.
type Mover interface {
	// MoveHome moves a home with its objects and its state. A failure before the move has begun opens
	// the home again or, if the store is out of reach, leaves that to any next call. After a later one, call it again to go on.
	MoveHome(ctx context.Context, plan MovePlan) (MoveReport, error)
	// GiveUp opens the home of a move that was interrupted before it began. It fails if the move has begun.
	GiveUp(ctx context.Context) error
	Moves(ctx context.Context) (Moves, error)
	// FreeHome opens a prefix that a home has left, as an empty home.
	FreeHome(ctx context.Context, prefix string) error
}

// HomeMove names two key prefixes, each of which is empty or ends in a slash.
type HomeMove struct {
	From, To string
	// Single is that of the plan.
	Single string
	// Begun is set once the move can only go forward.
	Begun, Finished bool
	// Freed is set once From may be a home again.
	Freed bool
	// Report is that of a finished move, or nil.
	Report *MoveReport
}

// Closes reports whether the move has left From closed.
func (m HomeMove) Closes() bool { return m.Finished && !m.Freed }

// Refusal returns the error for what has to wait until the move has finished.
func (m HomeMove) Refusal() error {
	advice := "run `bucketdav user move` again with that home's user and that destination"
	if !m.Begun {
		advice += ", or with --give-up"
	}
	return fmt.Errorf("%w: the move of %q to %q is unfinished; %s", ErrBusy, "/"+m.From, "/"+m.To, advice)
}

// Moves are those on record, oldest first.
type Moves []HomeMove

// Last returns the latest move, and whether that is unfinished.
func (moves Moves) Last() (_ HomeMove, unfinished bool) {
	if len(moves) == 0 {
		return HomeMove{}, false
	}
	last := moves[len(moves)-1]
	return last, !last.Finished
}

// HasLeft reports whether a prefix is closed because its home has moved.
func (moves Moves) HasLeft(prefix string) bool {
	return slices.ContainsFunc(moves, func(move HomeMove) bool { return move.From == prefix && move.Closes() })
}

// MovePlan describes a move. Its functions are called one at a time.
type MovePlan struct {
	From, To string
	// Single names the single user whom Switch makes an account, if any. It is kept for a run that resumes the move.
	Single string
	// Others are the homes of other people. Those that lie inside From must be empty.
	Others []string
	// Switch sends the home's users to its new place, just before that opens. It must be safe to repeat.
	Switch   func(ctx context.Context) error
	Progress func(MoveProgress)
}

// MoveReport names what a finished move has left at an old key, or has not found.
type MoveReport struct {
	Remarks []MoveRemark
	// More counts the objects that would not move and are not named.
	More int
}

// MoveRemark is fit to show.
type MoveRemark struct{ Key, Detail string }

// MoveProgress says how far one stage of a move is. Total is 0 where that is not known.
type MoveProgress struct {
	Stage       MoveStage
	Done, Total int
}

// MoveStage is fit to show.
type MoveStage string

// The stages of a move.
const (
	MoveWaiting  MoveStage = "waiting for an earlier run to end"
	MoveListing  MoveStage = "listing"
	MoveChecking MoveStage = "checking"
	MoveCopying  MoveStage = "moving"
)

// ObstacleError refuses a move that has changed nothing.
type ObstacleError struct {
	// First has some of the obstacles, by key.
	First []Finding
	Count int
}

func (e *ObstacleError) Error() string {
	lines := []string{"nothing has been moved, because of these keys"}
	for _, obstacle := range e.First {
		lines = append(lines, fmt.Sprintf("%q: %s", obstacle.Key, obstacle.Detail))
	}
	if more := e.Count - len(e.First); more > 0 {
		lines = append(lines, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(lines, "\n")
}
