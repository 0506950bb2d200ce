package account

import (
	"context"
	"time"
)

// Profile is what may be shown of an account, to its owner and to administrators.
type Profile struct {
	User
	// Single is set for the one user of a gateway without accounts, whose password is a setting.
	Single      bool
	HasPassword bool
	// Pending is set until its invitation is accepted. LinkExpires is when that, or a reset link, runs out; it is zero if none works.
	Pending      bool
	LinkExpires  time.Time
	SecondFactor bool
	// RecoveryCodes counts the unused ones.
	RecoveryCodes int
	// Resets has the latest uses of reset links, oldest first.
	Resets []Reset
	// Resettable says that an administrator may make it a reset link, or a new invitation.
	Resettable bool
}

func (a account) pending() bool { return a.Hash == "" && a.Identity == Identity{} }

func (d *Directory) profile(r *roster, a account) Profile {
	p := Profile{User: a.User, Single: a.single, HasPassword: a.Hash != "", Pending: a.pending(), Resets: a.Resets, Resettable: r.resettable(a)}
	if a.Invitation != nil && a.Invitation.Expires.After(d.Now()) {
		p.LinkExpires = a.Invitation.Expires
	}
	if a.Factor != nil {
		p.SecondFactor, p.RecoveryCodes = true, len(a.Factor.Recovery)
	}
	return p
}

// Profile returns one account, with its sessions, oldest first.
func (d *Directory) Profile(ctx context.Context, name string) (Profile, []SignIn, error) {
	r, err := d.latest(ctx)
	if err != nil {
		return Profile{}, nil, err
	}
	a, exists := d.find(r, name)
	if !exists {
		return Profile{}, nil, noAccount(name)
	}
	return d.profile(r, a), d.sessions(r, a), nil
}

// Profiles returns every account, oldest first. It is for administrators.
func (d *Directory) Profiles(ctx context.Context) ([]Profile, error) {
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	if err := d.mayManage(r); err != nil {
		return nil, err
	}
	profiles := make([]Profile, len(r.Accounts))
	for i, a := range r.Accounts {
		profiles[i] = d.profile(r, a)
	}
	return profiles, nil
}
