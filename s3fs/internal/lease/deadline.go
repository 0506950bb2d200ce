package lease

import (
	"context"
	"time"
)

// Detach returns a context that outlasts a client that hangs up, but not the invocation's deadline.
func Detach(ctx context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithDeadline(context.WithoutCancel(ctx), deadline)
	}
	return context.WithCancel(context.WithoutCancel(ctx))
}

// SoftDeadline returns when to stop starting work, so as to record it and answer before the context's deadline.
func SoftDeadline(ctx context.Context, most time.Duration) time.Time {
	if deadline, ok := ctx.Deadline(); ok {
		most = min(most, time.Until(deadline)/2)
	}
	return time.Now().Add(most)
}

// DeadlineWithin reports whether the context's deadline is nearer than some time.
func DeadlineWithin(ctx context.Context, left time.Duration) bool {
	deadline, ok := ctx.Deadline()
	return ok && time.Until(deadline) < left
}
