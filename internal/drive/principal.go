package drive

import (
	"context"
	"strings"
)

// Principal is on whose behalf a request runs: one life of an account, or one link.
// It travels in the context, so it passes through whatever wraps a Drive.
type Principal struct {
	// Name is the one under which it holds locks and uploads. No later account or link has it.
	Name string
	// Owner is, for a link, the name of the account that made it. An account's links share one budget.
	Owner string
	// Check fails with ErrEnded once the access by which the request came in has ended.
	// It is cheap: it reads the store only when the instance's knowledge is too old.
	Check func(context.Context) error
}

// LinkPrefix starts the name of a link as a principal. No account's name has a colon.
const LinkPrefix = "link:"

// Holder is a principal as that which it holds records it.
type Holder struct {
	Name  string `json:"name,omitempty"`
	Owner string `json:"owner,omitempty"`
}

// IsLink reports whether the holder is a link, and not an account.
func (h Holder) IsLink() bool { return strings.HasPrefix(h.Name, LinkPrefix) }

// HolderOf returns whose budget a context's work counts against.
func HolderOf(ctx context.Context) Holder {
	p := PrincipalOf(ctx)
	return Holder{Name: p.Name, Owner: p.Owner}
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

// Unbound returns a context for bookkeeping beside a request. It has no principal, no anchor and no check of revisions, and its reads are current.
func Unbound(ctx context.Context) context.Context {
	ctx = context.WithValue(ctx, lastSeenKey{}, false)
	return WithRevisionCheck(WithAnchor(WithPrincipal(ctx, Principal{}), Found{}), nil)
}
