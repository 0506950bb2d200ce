package account

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/secret"
)

// Login checks a password or an app password. Client is the address that it comes from.
// An error other than ErrDenied and ErrDisabled says nothing about the password.
func (d *Directory) Login(ctx context.Context, name, password, client string) (Credential, error) {
	c, err := d.prove(ctx, name, password, client)
	if c.needsCode {
		return Credential{}, ErrSecondFactor
	}
	return c, err
}

// SignIn is Login for the page, which can go on to ask for a code.
func (d *Directory) SignIn(ctx context.Context, name, password, client string) (Entry, error) {
	// A session is checked against the stored accounts, so it must not start from an older copy.
	if _, err := d.recheck(ctx, time.Now()); err != nil {
		return Entry{}, err
	}
	c, err := d.prove(ctx, name, password, client)
	if err != nil {
		return Entry{}, err
	}
	return d.enter(ctx, c)
}

func (d *Directory) prove(ctx context.Context, name, password, client string) (Credential, error) {
	c, err := d.identify(ctx, name, password, client)
	switch {
	case err != nil:
	case c.User.Disabled:
		err = ErrDisabled
	default:
		err = d.Check(ctx, c) // the throttle may have held it for long
	}
	if err != nil {
		return Credential{}, err
	}
	return c, nil
}

// identify finds out whose password has been given.
func (d *Directory) identify(ctx context.Context, name, password, client string) (Credential, error) {
	arrived := time.Now()
	if d.single == nil || name != d.single.Name {
		name = strings.TrimSpace(secret.FromANSI(name)) // a phone's keyboard adds a space
	}
	known, stored := new(roster), d.single == nil || strings.HasPrefix(password, devicePrefix)
	if stored {
		var err error
		if known, err = d.current(ctx); err != nil {
			return Credential{}, err
		}
	}
	c, ok := d.deviceLogin(known, name, password)
	if ok {
		return c, nil
	}
	a := d.claimed(known, name)
	g := guess{target: "name " + strings.ToUpper(cmp.Or(a.Name, name)), hash: a.Hash, password: password, client: client}
	c, err := d.logins.tryPassword(ctx, g, a.credential(""), func(ctx context.Context, p *place) (Credential, bool, error) {
		if ok, err := d.checkOwn(ctx, p, a, g); ok || err != nil || !stored {
			return a.credential(""), ok, err
		}
		// Another instance may just have made the account, the password or the app password.
		known, err := d.recheck(ctx, arrived)
		if err != nil {
			return Credential{}, false, err
		}
		latest := d.claimed(known, name)
		if c, ok := d.deviceLogin(known, name, password); ok || latest.Hash == a.Hash {
			return c, ok, nil
		}
		ok, err := d.checkOwn(ctx, p, latest, g)
		return latest.credential(""), ok, err
	})
	return c, err
}

// claimed returns the account that a login names, or one that no password opens.
func (d *Directory) claimed(r *roster, name string) account {
	if a, exists := d.find(r, name); exists {
		return a
	}
	return account{}
}

// checkOwn checks an account's own password. It takes as long for the zero account.
func (d *Directory) checkOwn(ctx context.Context, p *place, a account, g guess) (ok bool, err error) {
	if d.single == nil {
		ok, err = p.verify(ctx, a.Hash, g.password)
	} else {
		ok = (sameSecret(g.password, a.Hash) || sameSecret(secret.FromANSI(g.password), a.Hash)) && a.Name != ""
	}
	if g.hash = a.Hash; ok {
		d.logins.remember(ctx, g)
	}
	return ok, err
}

// HashPassword returns what to store for a password that guards something other than an account.
func (d *Directory) HashPassword(ctx context.Context, password string) (string, error) {
	if len(password) > maxPassword {
		return "", fmt.Errorf("%w: a password may have %d bytes", drive.ErrInvalid, maxPassword)
	}
	// One at a time, and by turns, so that nobody can fill the queue in which logins wait.
	if err := d.logins.choosing.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer d.logins.choosing.Release(1)
	if err := d.logins.hashing.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer d.logins.hashing.Release(1)
	return hashPassword(password), nil
}

// CheckPassword compares a password with what HashPassword returned. A wrong one is ErrDenied, and
// slows further tries as a failed login does: those from the client's address, and those at the same hash.
func (d *Directory) CheckPassword(ctx context.Context, hash, password, client string) error {
	g := guess{target: "hash " + hash, hash: hash, password: password, client: client}
	_, err := d.logins.tryPassword(ctx, g, Credential{}, func(ctx context.Context, p *place) (Credential, bool, error) {
		ok, err := p.verify(ctx, hash, password)
		if ok {
			d.logins.remember(ctx, g)
		}
		return Credential{}, ok, err
	})
	return err
}
