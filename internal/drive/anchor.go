package drive

import "context"

type anchorKey struct{}

// WithAnchor does for reads what Conditions.Found does for writes. Under the context that it returns, each method of
// a Reader fails with ErrPrecondition unless the anchor is still at its path, in the very view from which it would answer.
// A write fails likewise, before any other refusal could tell what is at that path now.
func WithAnchor(ctx context.Context, anchor Found) context.Context {
	return context.WithValue(ctx, anchorKey{}, anchor)
}

// AnchorOf returns the anchor of a context's reads, if they have one.
func AnchorOf(ctx context.Context) (Found, bool) {
	anchor, _ := ctx.Value(anchorKey{}).(Found)
	return anchor, anchor.ID != ""
}
