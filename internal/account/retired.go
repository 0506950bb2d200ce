package account

import (
	"context"
	"slices"
	"strings"
	"time"
)

// Roll tells which accounts can no longer write in a home. It needs proof of that: a name that
// the accounts do not know may be that of another gateway's single user. The zero Roll has none.
type Roll struct{ roster *roster }

// Roll returns the accounts as they are now.
func (d *Directory) Roll(ctx context.Context) (Roll, error) {
	if d.single != nil {
		return Roll{}, nil
	}
	r, err := d.recheck(ctx, time.Now())
	return Roll{roster: r}, err
}

func (r Roll) find(principal string) (_ account, found bool) {
	name, _, _ := strings.Cut(principal, "/")
	// A link knows only its account's name and generation, and so always numbers it.
	if i := r.roster.index(name); i >= 0 && (r.roster.Accounts[i].Principal() == principal || r.roster.Accounts[i].numbered() == principal) {
		return r.roster.Accounts[i], true
	}
	return account{User: User{Name: name}}, false
}

// Retired reports whether an account, named as a principal, has been removed, disabled, made read-only or given another home.
// In a home that is shared with it, it also has once it may no longer write there.
func (r Roll) Retired(principal, home string) bool {
	if r.roster == nil {
		return false
	}
	mount, principal := splitPrincipal(principal)
	writesHere := func(s seat) bool { return s.Home == home && s.Rights.Writes() && (mount == "" || s.ID == mount) }
	switch user, found := r.find(principal); {
	case !found:
		return mount != "" || user.Name != principal || r.roster.wasRemoved(user.Name) // no single user has a number
	case mount != "" || user.Home != home && user.Reseated != 0:
		return user.Disabled || !slices.ContainsFunc(user.Seats, writesHere)
	case user.Home != home:
		return user.Tenure > 0
	default:
		return user.Disabled || user.ReadOnly
	}
}

// Reads reports whether a principal names a mount that its account can still read.
func (r Roll) Reads(principal string) bool {
	mount, principal := splitPrincipal(principal)
	if r.roster == nil {
		return true
	}
	user, found := r.find(principal)
	return found && !user.Disabled && slices.ContainsFunc(user.Seats, func(s seat) bool { return s.ID == mount && s.Rights != 0 })
}

// Moved reports whether an account has had another home since some tenure, even if it is back.
func (r Roll) Moved(principal string, tenure int) bool {
	if r.roster == nil {
		return false
	}
	user, found := r.find(principal)
	return found && user.Tenure > tenure
}
