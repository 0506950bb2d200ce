package drive

import "context"

// Principal is on whose behalf a request runs: one life of an account, or one link.
// It travels in the context, so it passes through whatever wraps a Drive.
type Principal struct {
	// Name is the one under which it holds locks and uploads. No later account or link has it.
	Name string
	// Check fails with ErrEnded once the access by which the request came in has ended.
	// It is cheap: it reads the store only when the instance's knowledge is too old.
	Check func(context.Context) error
}

type principalKey struct{}

// WithPrincipal returns a context whose work is done for a principal.
func WithPrincipal(ctx context.Context, p Principal) context.Context {
	return context.WithValue(ctx, principalKey{}, p)
}

// PrincipalOf returns the zero Principal for a command, for maintenance, and before a login.
func PrincipalOf(ctx context.Context) Principal {
	p, _ := ctx.Value(principalKey{}).(Principal)
	return p
}

// Authorize is called just before a change is decided, and fails if the request's access has ended.
// What only completes a decided change does not ask again, or an acknowledged write would stay half done.
func Authorize(ctx context.Context) error {
	if check := PrincipalOf(ctx).Check; check != nil {
		return check(ctx)
	}
	return nil
}
