package drive

import (
	"context"
	"slices"
)

// Census returns those of some principals that have ended in a home, or can no longer write there. It asks the store afresh.
// One of which it cannot be sure is left out, since what an ended principal holds is destroyed.
type Census func(ctx context.Context, home string, principals []string) (ended []string, err error)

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

// Ended puts some principals, which may repeat, to the context's census.
func Ended(ctx context.Context, home string, principals []string) ([]string, error) {
	census := CensusOf(ctx)
	principals = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(principals))), func(name string) bool { return name == "" })
	if census == nil || len(principals) == 0 {
		return nil, nil
	}
	// The census reads the home too, and that must not ask it in turn.
	return census(WithPrincipal(WithCensus(ctx, nil), Principal{}), home, principals)
}
