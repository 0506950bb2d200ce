package drive

import (
	"context"
	"time"
)

// Jobs lets an operator see and end a home's unfinished work.
type Jobs interface {
	// Jobs lists the unfinished moves, copies, deletes and metadata rewrites, oldest first.
	Jobs(ctx context.Context) ([]Job, error)
	// RetryJob works on a job now, with a fresh count of turns. An unknown id is ErrNotFound.
	RetryJob(ctx context.Context, id string) error
	// AbandonJob ends a job without starting on any more files. Each file that
	// the job has not reached is listed where its object is.
	AbandonJob(ctx context.Context, id string) error
}

// Job describes unfinished work.
type Job struct {
	ID    string    `json:"id"`
	Kind  string    `json:"kind"` // move, copy, remove or stamp
	Path  Path      `json:"path"`
	From  Path      `json:"from,omitempty"`
	Since time.Time `json:"since,omitzero"`
	// Running is set while an instance holds the job's lease.
	Running bool `json:"running"`
	// Undoing is set once the job only lists its remaining files where they are.
	Undoing bool `json:"undoing,omitempty"`
	// Failures counts the turns in a row that got nowhere, and Cause says why the last one did.
	Failures int    `json:"failures"`
	Cause    string `json:"cause,omitempty"`
}
