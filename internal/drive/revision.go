package drive

import "context"

// Reviser lets a home tell every instance at once that its shares have changed. An instance
// reads the accounts only now and then, but the home's head for each request.
type Reviser interface {
	// Revise raises the home's revision to that of the accounts, unless it is higher already.
	Revise(ctx context.Context, revision int64) error
}

// RevisionCheck is told a home's revision before each answer and each change. Its error refuses that. It must not use the home.
type RevisionCheck func(ctx context.Context, home string, revision int64) error

type revisionCheckKey struct{}

// WithRevisionCheck returns a context whose reads and writes ask check, or nobody if that is nil.
func WithRevisionCheck(ctx context.Context, check RevisionCheck) context.Context {
	return context.WithValue(ctx, revisionCheckKey{}, check)
}

// CheckRevision asks the context's RevisionCheck, if it has one.
func CheckRevision(ctx context.Context, home string, revision int64) error {
	if check, _ := ctx.Value(revisionCheckKey{}).(RevisionCheck); check != nil {
		return check(ctx, home, revision)
	}
	return nil
}
