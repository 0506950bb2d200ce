package account

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// WelcomeRoute is that of the page on which somebody chooses their password. An Invitation's token follows it.
const WelcomeRoute = "/web/welcome/"

const (
	inviteTime = 7 * 24 * time.Hour
	resetTime  = 24 * time.Hour
	keptResets = 5
)

// ErrNoInvitation does not say whether a link never was, has expired, or has been used or replaced.
var ErrNoInvitation = fmt.Errorf("%w: this link has expired, or has been used or replaced; ask an administrator for a new one", drive.ErrNotFound)

// Invitation lets whoever has its token choose an account's password, once. A reset link is one too.
type Invitation struct {
	Name, Token string
	Expires     time.Time
}

// invitation is what an account stores of its latest Invitation.
type invitation struct {
	Digest  []byte    `json:"digest"`
	Expires time.Time `json:"expires"`
	// By is the administrator who made it. It is empty for the command.
	By string `json:"by,omitempty"`
}

// Reset records that a reset link has replaced a password, so that nobody can use one unnoticed.
type Reset struct {
	By string    `json:"by,omitempty"`
	At time.Time `json:"at"`
}

func (d *Directory) invite(a *account) Invitation {
	valid := resetTime
	if a.Hash == "" {
		valid = inviteTime
	}
	made := Invitation{Name: a.Name, Token: rand.Text(), Expires: d.stamp().Add(valid)}
	a.Invitation = &invitation{Digest: digest(made.Token), Expires: made.Expires}
	if d.actor != nil {
		a.Invitation.By = d.actor.User.Name
	}
	return made
}

// Invite makes an account that has no password until its invitation is accepted. An administrator
// cannot choose its home, and it gets a new one: any other might hold somebody else's files.
func (d *Directory) Invite(ctx context.Context, user User) (made Invitation, err error) {
	if d.actor != nil {
		user.Home, user.Identity = user.Name+"-"+hex.EncodeToString(randomBytes(4)), Identity{}
	}
	err = d.manage(ctx, func(r *roster) error {
		if err := r.add(user, ""); err != nil {
			return err
		}
		a := &r.Accounts[len(r.Accounts)-1]
		if made = d.invite(a); d.actor != nil {
			a.Minted = a.Home
		}
		return nil
	})
	return made, err
}

// Reinvite returns a reset link, or a new invitation for somebody who has not accepted theirs.
// Any earlier one ends. The password works until the link is used.
func (d *Directory) Reinvite(ctx context.Context, name string) (made Invitation, err error) {
	err = d.edit(ctx, name, func(r *roster, i int) error {
		switch a := &r.Accounts[i]; {
		case a.Disabled:
			return fmt.Errorf("%w: %s is disabled; enable the account first", drive.ErrForbidden, a.Name)
		case d.actor != nil && a.Name == d.actor.User.Name:
			return fmt.Errorf("%w: change your own password under Settings, or ask another administrator", drive.ErrForbidden)
		case d.actor != nil && !r.resettable(*a):
			return errCommandOnly("make a link for this account: its holder could get at files unnoticed")
		default:
			made = d.invite(a)
			return nil
		}
	})
	return made, err
}

// resettable reports whether a link to an account is safe in an administrator's hands. Its use must lock out
// everybody who has those files, so that they notice, and must not lead round an outside provider.
func (r *roster) resettable(a account) bool {
	return !r.sharesHome(a) && a.Identity == Identity{} && (!a.pending() || a.Minted != "" && a.Minted == a.Home)
}

// dropVoidInvitations ends those of disabled accounts, and those that their maker could not make now.
func (r *roster) dropVoidInvitations() {
	for i, a := range r.Accounts {
		if a.Invitation == nil {
			continue
		}
		maker := r.index(a.Invitation.By)
		if a.Disabled || a.Invitation.By != "" && (maker < 0 || !r.Accounts[maker].administers() || !r.resettable(a)) {
			r.Accounts[i].Invitation = nil
		}
	}
}

func (d *Directory) invited(r *roster, token string) int {
	given := digest(token)
	return slices.IndexFunc(r.Accounts, func(a account) bool {
		return d.single == nil && a.Invitation != nil && bytes.Equal(a.Invitation.Digest, given) && a.Invitation.Expires.After(d.Now()) &&
			(a.Invitation.By == "" || r.resettable(a)) // the account may have changed since an administrator made the link
	})
}

// Invited returns a token's account, or ErrNoInvitation. The token stays good, since messengers open links to preview them.
func (d *Directory) Invited(ctx context.Context, token string) (invited Profile, err error) {
	found, err := d.accepts(ctx, func(r *roster) bool {
		i := d.invited(r, token)
		if i >= 0 {
			invited = d.profile(r, r.Accounts[i])
		}
		return i >= 0
	})
	if !found {
		return Profile{}, cmp.Or(err, ErrNoInvitation)
	}
	return invited, nil
}

// Accept sets the password of a token's account, and signs in with it. A second factor stays.
// The devices end, since whoever has used an earlier link may have added one.
func (d *Directory) Accept(ctx context.Context, token, password string) (Entry, error) {
	if _, err := d.Invited(ctx, token); err != nil { // a stranger causes no hashing
		return Entry{}, err
	}
	hash, err := d.hashNew(ctx, password)
	if err != nil {
		return Entry{}, err
	}
	var c Credential
	err = d.update(ctx, func(r *roster) error {
		i := d.invited(r, token)
		if i < 0 {
			return ErrNoInvitation
		}
		if a := &r.Accounts[i]; !a.pending() {
			a.Resets = append(a.Resets[max(len(a.Resets)+1-keptResets, 0):], Reset{By: a.Invitation.By, At: d.stamp()})
			r.dropDevices(*a)
		}
		r.setHash(i, hash)
		c = r.Accounts[i].credential("")
		return nil
	})
	if err != nil {
		return Entry{}, err
	}
	return d.enter(ctx, c)
}
