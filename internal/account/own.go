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

// Confirm checks the password of the acting account. One that signs in only at an outside provider has none to give.
func (d *Directory) Confirm(ctx context.Context, proof Proof) error {
	_, err := d.confirm(ctx, proof)
	return err
}

func (d *Directory) confirm(ctx context.Context, proof Proof) (account, error) {
	if d.actor == nil || d.actor.Device != "" || d.single != nil {
		return account{}, errNoOwnPassword
	}
	r, err := d.current(ctx)
	if err == nil {
		err = d.check(r, *d.actor)
	}
	if err != nil {
		return account{}, err
	}
	a, _ := d.find(r, d.actor.User.Name)
	if a.Hash != "" {
		err = d.CheckPassword(ctx, a.Hash, proof.Password, proof.Client)
	}
	if errors.Is(err, ErrDenied) {
		err = ErrWrongPassword
	}
	return a, err
}

// confirmOwn is Confirm for what only an account with a password can do.
func (d *Directory) confirmOwn(ctx context.Context, proof Proof) error {
	a, err := d.confirm(ctx, proof)
	if err == nil && a.Hash == "" {
		return errNoOwnPassword
	}
	return err
}

// editOwn changes the acting account, if it has a password and the proof is that.
func (d *Directory) editOwn(ctx context.Context, proof Proof, change func(r *roster, i int) error) (Credential, error) {
	if err := d.confirmOwn(ctx, proof); err != nil {
		return Credential{}, err
	}
	return d.editActor(ctx, change)
}

// editActor returns the acting account's credential after a change. That has no session.
// The actor's credential stands on the hash, so this fails if the password has changed since it was confirmed.
func (d *Directory) editActor(ctx context.Context, change func(r *roster, i int) error) (c Credential, err error) {
	err = d.update(ctx, func(r *roster) error {
		i := r.index(d.actor.User.Name)
		err := change(r, i)
		c = r.Accounts[i].credential("")
		return err
	})
	return c, err
}

// ChangePassword is SetPassword for the acting account. It returns the credential of the new password.
func (d *Directory) ChangePassword(ctx context.Context, proof Proof, password string) (Credential, error) {
	if err := d.confirmOwn(ctx, proof); err != nil { // first, since that is throttled and hashing is not
		return Credential{}, err
	}
	hash, err := d.hashNew(ctx, password)
	if err != nil {
		return Credential{}, err
	}
	return d.editActor(ctx, func(r *roster, i int) error {
		r.setHash(i, hash)
		r.Accounts[i].Factor.forgive()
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
