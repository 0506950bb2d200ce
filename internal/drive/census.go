package drive

import (
	"context"
	"slices"
)

// Inquiry asks which of some principals have ended in a home, or can no longer write there.
type Inquiry struct {
	Home       string
	Principals []string
	// InCommit forbids reading the home's files, so a link whose file has gone passes for alive.
	InCommit bool
	// Reading spares a share's recipient who can still read there.
	Reading bool
}

// Census answers an Inquiry from the store as it is now.
// A principal of which it cannot be sure is left out, since what an ended principal holds is destroyed.
type Census func(ctx context.Context, inquiry Inquiry) (ended []string, err error)

type censusKey struct{}

// WithCensus returns a context in which a drive releases the locks and uploads of principals that have ended.
func WithCensus(ctx context.Context, census Census) context.Context {
	return context.WithValue(ctx, censusKey{}, census)
}

// CensusOf returns nil for a context in which every principal is taken to live.
func CensusOf(ctx context.Context) Census {
	census, _ := ctx.Value(censusKey{}).(Census)
	return census
}

// Ended puts an inquiry, whose principals may repeat, to the context's census.
func Ended(ctx context.Context, inquiry Inquiry) ([]string, error) {
	census := CensusOf(ctx)
	inquiry.Principals = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(inquiry.Principals))), func(name string) bool { return name == "" })
	if census == nil || len(inquiry.Principals) == 0 {
		return nil, nil
	}
	// The census reads the home too, and that must not ask it in turn.
	return census(Unbound(WithCensus(ctx, nil)), inquiry)
}
