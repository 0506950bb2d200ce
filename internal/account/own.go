package account

import (
	"context"
	"errors"
	"fmt"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// ErrWrongPassword refuses a change for which somebody who is signed in must give their password again.
var ErrWrongPassword = fmt.Errorf("%w: that is not your present password", drive.ErrForbidden)

var errNoOwnPassword = fmt.Errorf("%w: this takes a sign-in with the password of an account", drive.ErrForbidden)

// Proof is the password of whoever is signed in, with the address that it comes from.
// It keeps somebody who finds an open browser from taking the account over.
type Proof struct{ Password, Client string }

// editOwn changes the acting account, and returns its credential afterwards. That has no session.
func (d *Directory) editOwn(ctx context.Context, proof Proof, change func(r *roster, i int) error) (c Credential, err error) {
	if d.actor == nil || d.actor.Device != "" || d.single != nil {
		return Credential{}, errNoOwnPassword
	}
	r, err := d.current(ctx)
	if err != nil {
		return Credential{}, err
	}
	if err := d.check(r, *d.actor); err != nil {
		return Credential{}, err
	}
	a, _ := d.find(r, d.actor.User.Name)
	if a.Hash == "" {
		return Credential{}, errNoOwnPassword
	}
	if err := d.CheckPassword(ctx, a.Hash, proof.Password, proof.Client); errors.Is(err, ErrDenied) {
		return Credential{}, ErrWrongPassword
	} else if err != nil {
		return Credential{}, err
	}
	// The credential stands on the hash, so update refuses if that is no longer the one that was checked.
	err = d.update(ctx, func(r *roster) error {
		i := r.index(a.Name)
		err := change(r, i)
		c = r.Accounts[i].credential("")
		return err
	})
	return c, err
}

// ChangePassword is SetPassword for the acting account. It returns the credential of the new password.
func (d *Directory) ChangePassword(ctx context.Context, proof Proof, password string) (Credential, error) {
	hash, err := d.hashNew(ctx, password)
	if err != nil {
		return Credential{}, err
	}
	return d.editOwn(ctx, proof, func(r *roster, i int) error {
		r.setHash(i, hash)
		return nil
	})
}

// hashNew returns what to store for an account's new password.
func (d *Directory) hashNew(ctx context.Context, password string) (string, error) {
	if err := CheckPassword(password); err != nil {
		return "", err
	}
	return d.HashPassword(ctx, password)
}
