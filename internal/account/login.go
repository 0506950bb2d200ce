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
// An error other than ErrDenied says nothing about the password.
func (d *Directory) Login(ctx context.Context, name, password, client string) (Credential, error) {
	arrived := time.Now()
	if d.single == nil || name != d.single.Name {
		name = secret.FromANSI(name)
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
	if a.Name != "" && d.logins.verified.Contains(d.logins.key(a.Name, a.Hash, password, client)) {
		return a.credential(""), nil
	}
	err := d.logins.try(ctx, "name "+string(digest(strings.ToUpper(cmp.Or(a.Name, name)))), client, func() (ok bool, err error) {
		c = a.credential("")
		if ok, err = d.checkOwn(ctx, a, password, client); ok || err != nil || !stored {
			return ok, err
		}
		// Another instance may just have made the account, the password or the app password.
		if known, err = d.recheck(ctx, arrived); err != nil {
			return false, err
		}
		if c, ok = d.deviceLogin(known, name, password); ok {
			return true, nil
		}
		latest := d.claimed(known, name)
		if c = latest.credential(""); latest.Hash == a.Hash {
			return false, nil
		}
		return d.checkOwn(ctx, latest, password, client)
	})
	if err == nil {
		err = d.Check(ctx, c) // the throttle may have held it for long
	}
	if err != nil {
		return Credential{}, err
	}
	return c, nil
}

// claimed returns the account that a login names, or one that no password opens.
func (d *Directory) claimed(r *roster, name string) account {
	if a, exists := d.find(r, name); exists && !a.Disabled {
		return a
	}
	return account{}
}

// checkOwn checks an account's own password. It takes as long for the zero account.
func (d *Directory) checkOwn(ctx context.Context, a account, password, client string) (bool, error) {
	key := d.logins.key(a.Name, a.Hash, password, client)
	if d.single == nil {
		return d.logins.verify(ctx, key, a.Hash, password)
	}
	ok := (sameSecret(password, a.Hash) || sameSecret(secret.FromANSI(password), a.Hash)) && a.Name != ""
	if ok {
		d.logins.verified.Add(key, struct{}{})
	}
	return ok, nil
}

// HashPassword returns what to store for a password that guards something other than an account.
func (d *Directory) HashPassword(ctx context.Context, password string) (string, error) {
	if len(password) > maxPassword {
		return "", fmt.Errorf("%w: a password may have %d bytes", drive.ErrInvalid, maxPassword)
	}
	if err := d.logins.hashing.Acquire(ctx, 1); err != nil {
		return "", err
	}
	defer d.logins.hashing.Release(1)
	return hashPassword(password), nil
}

// CheckPassword compares a password with what HashPassword returned. A wrong one is ErrDenied, and
// slows further tries as a failed login does: those from the client's address, and those at the same hash.
func (d *Directory) CheckPassword(ctx context.Context, hash, password, client string) error {
	key := d.logins.key("", hash, password, client)
	if d.logins.verified.Contains(key) {
		return nil
	}
	return d.logins.try(ctx, "hash "+hash, client, func() (bool, error) { return d.logins.verify(ctx, key, hash, password) })
}
