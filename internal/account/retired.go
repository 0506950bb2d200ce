package account

import (
	"context"
	"slices"
	"strings"
	"time"
)

// Retired returns those of some accounts, named as principals, that can no longer write in a home. It needs proof
// of that in the latest accounts: a name that they do not know may be that of another gateway's single user.
func (d *Directory) Retired(ctx context.Context, home string, principals []string) ([]string, error) {
	if d.single != nil || len(principals) == 0 {
		return nil, nil
	}
	r, err := d.recheck(ctx, time.Now())
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(principals), func(principal string) bool { return !r.retired(principal, home) }), nil
}

func (r *roster) retired(principal, home string) bool {
	name, _, _ := strings.Cut(principal, "/")
	i := r.index(name)
	if i < 0 || r.Accounts[i].Principal() != principal {
		return r.nextGeneration(name) != 0
	}
	a := r.Accounts[i]
	if a.Home != home {
		return a.Tenure > 0
	}
	return a.Disabled || a.ReadOnly
}
