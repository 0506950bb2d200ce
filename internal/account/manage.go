package account

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	maxAccounts = 1000
	// MinPassword is the least length of an account's password, in bytes.
	MinPassword = 8
	maxPassword = 1024
)

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@+-]{0,63}$`)

// CleanHome returns a home as a key prefix. A slash alone, or nothing, is the bucket's root.
func CleanHome(home string) (string, error) {
	trimmed := strings.Trim(home, "/")
	if trimmed == "" {
		return "", nil
	}
	path, usable := drive.PathOfKey(trimmed)
	if !usable || len(trimmed) > drive.MaxNameBytes {
		return "", fmt.Errorf("%w: the home %q must be a plain key prefix of at most %d bytes", drive.ErrInvalid, home, drive.MaxNameBytes)
	}
	if drive.Path(drive.StateFolder).Contains(path) {
		return "", fmt.Errorf("%w: %s holds bucketdav's own state, and cannot be a home", drive.ErrInvalid, drive.StateFolder)
	}
	return trimmed + "/", nil
}

// place validates a user and puts them at an index of the accounts.
func (r *roster) place(i int, user User) (err error) {
	if user.Home, err = CleanHome(user.Home); err != nil {
		return err
	}
	if user.Quota < 0 {
		return fmt.Errorf("%w: a quota cannot be negative", drive.ErrInvalid)
	}
	if err := user.Identity.check(); err != nil {
		return err
	}
	if j := r.indexOf(user.Identity); j >= 0 && j != i {
		return fmt.Errorf("%w: that subject already signs in as %s", drive.ErrInvalid, r.Accounts[j].Name)
	}
	if err := r.checkApartFromTeams(user.Home); err != nil {
		return err
	}
	for j, other := range r.Accounts {
		if j != i && other.Home != user.Home && nested(other.Home, user.Home) {
			return fmt.Errorf("%w: the home %q and %s's home %q are nested; homes must be the same or apart, and `bucketdav user move` moves one",
				drive.ErrInvalid, "/"+user.Home, other.Name, "/"+other.Home)
		}
	}
	r.Accounts[i].User = user
	return nil
}

// CheckPassword refuses a password that no account can have.
func CheckPassword(password string) error {
	if len(password) < MinPassword || len(password) > maxPassword {
		return fmt.Errorf("%w: a password must have %d to %d bytes", drive.ErrInvalid, MinPassword, maxPassword)
	}
	return nil
}

func (r *roster) taken(name string) bool {
	return r.index(name) >= 0
}

func (r *roster) wasRemoved(name string) bool {
	return slices.ContainsFunc(r.Removed, func(removed string) bool { return strings.EqualFold(removed, name) })
}

func (r *roster) sharesHome(a account) bool {
	return slices.ContainsFunc(r.Accounts, func(other account) bool { return other.Home == a.Home && other.Name != a.Name })
}

// nextGeneration tells a new account from every removed one of its name. It is 0 if there
// surely was none, so that a single user who becomes an account keeps their links, locks and uploads.
func (r *roster) nextGeneration(name string) int {
	if len(r.Removed) == r.Removals && !r.wasRemoved(name) {
		return 0
	}
	return r.Removals
}

// CheckName refuses a name that no account can have.
func CheckName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%w: the name %q must start with a letter from a to z or a digit, go on with those or . _ @ + -, and have at most 64 characters", drive.ErrInvalid, name)
	}
	return nil
}

func (r *roster) add(user User, hash string) error {
	if err := CheckName(user.Name); err != nil {
		return err
	}
	user.Generation = r.nextGeneration(user.Name)
	return r.insert(user, hash)
}

func (r *roster) insert(user User, hash string) error {
	switch {
	case r.taken(user.Name):
		return fmt.Errorf("the account %q %w", user.Name, drive.ErrExists)
	case len(r.Accounts) >= maxAccounts:
		return fmt.Errorf("%w: a bucket may have %d accounts", drive.ErrLimit, maxAccounts)
	}
	r.Accounts = append(r.Accounts, account{Hash: hash})
	return r.place(len(r.Accounts)-1, user)
}

// Add makes an account. One with an outside identity needs no password.
func (d *Directory) Add(ctx context.Context, user User, password string) error {
	return d.add(ctx, user, password, false)
}

// AddFirst is Add for a bucket that has no account yet. If it has one, the error is drive.ErrExists.
func (d *Directory) AddFirst(ctx context.Context, user User, password string) error {
	return d.add(ctx, user, password, true)
}

func (d *Directory) add(ctx context.Context, user User, password string, first bool) error {
	var hash string
	if password != "" || user.Identity == (Identity{}) {
		if err := CheckPassword(password); err != nil {
			return err
		}
		hash = hashPassword(password)
	}
	return d.manage(ctx, func(r *roster) error {
		if first && len(r.Accounts) > 0 {
			return fmt.Errorf("an account %w", drive.ErrExists)
		}
		return r.add(user, hash)
	})
}

// ErrNotAdmin refuses somebody who may not manage accounts.
var ErrNotAdmin = fmt.Errorf("%w: only an administrator can do this, and not with an app password or an app's token", drive.ErrForbidden)

var errLastAdmin = fmt.Errorf("%w: this is the last administrator; make another one first", drive.ErrForbidden)

func errCommandOnly(what string) error {
	return fmt.Errorf("%w: only the command `bucketdav user` can %s", drive.ErrForbidden, what)
}

// mayManage goes by the roster, since the role may have been taken away since the login.
func (d *Directory) mayManage(r *roster) error {
	if d.actor == nil {
		return nil
	}
	if a, _ := d.find(r, d.actor.User.Name); !a.Admin || d.actor.Device != "" {
		return ErrNotAdmin
	}
	return nil
}

// manage is update for what only an administrator, or whoever has the bucket's keys, may do.
func (d *Directory) manage(ctx context.Context, change func(*roster) error) error {
	return d.update(ctx, func(r *roster) error {
		if err := d.mayManage(r); err != nil {
			return err
		}
		if err := change(r); err != nil {
			return err
		}
		r.dropVoidInvitations()
		if d.actor != nil && !slices.ContainsFunc(r.Accounts, account.administers) {
			return errLastAdmin
		}
		return nil
	})
}

// administers leaves out an account that is only invited, and so cannot sign in.
func (a account) administers() bool {
	return a.Admin && !a.Disabled && !a.pending()
}

func (d *Directory) edit(ctx context.Context, name string, change func(r *roster, i int) error) error {
	return d.manage(ctx, func(r *roster) error {
		i := r.index(name)
		if i < 0 {
			return noAccount(name)
		}
		return change(r, i)
	})
}

// Set changes an account's home, quota, access, role or outside identity, or disables it.
func (d *Directory) Set(ctx context.Context, name string, change func(*User)) error {
	return d.edit(ctx, name, func(r *roster, i int) error {
		was := r.Accounts[i]
		user := was.User
		change(&user)
		if err := r.place(i, user); err != nil {
			return err
		}
		is := &r.Accounts[i]
		moved, relinked := is.Home != was.Home, is.Identity != was.Identity
		if d.actor != nil && (moved || relinked) { // either would show an administrator another's files
			return errCommandOnly("change a home or an outside identity")
		}
		if moved {
			is.Tenure++
			r.carry(was, *is)
			r.dropSharesOf(is.Name)
		}
		if moved || relinked || is.Disabled && !was.Disabled {
			r.signOut(i)
		}
		return nil
	})
}

// SetPassword signs the account out of the page. Its devices stay.
func (d *Directory) SetPassword(ctx context.Context, name, password string) error {
	if err := CheckPassword(password); err != nil {
		return err
	}
	hash := hashPassword(password)
	return d.edit(ctx, name, func(r *roster, i int) error {
		r.setHash(i, hash)
		r.Accounts[i].Factor.forgive()
		return nil
	})
}

// SignOut ends all sessions of an account, also those that are not listed. Its devices stay.
func (d *Directory) SignOut(ctx context.Context, name string) error {
	return d.edit(ctx, name, func(r *roster, i int) error {
		r.signOut(i)
		return nil
	})
}

func (r *roster) setHash(i int, hash string) {
	a := &r.Accounts[i]
	a.Hash, a.Invitation = hash, nil
	r.signOut(i)
	for j, other := range r.Accounts { // whoever knew the old password may have made reset links
		if other.Invitation != nil && other.Invitation.By == a.Name && !other.pending() {
			r.Accounts[j].Invitation = nil
		}
	}
}

// Remove removes an account with its devices, but none of its files.
func (d *Directory) Remove(ctx context.Context, name string) error {
	return d.edit(ctx, name, func(r *roster, i int) error {
		r.signOut(i)
		a := r.Accounts[i]
		r.Accounts = slices.Delete(r.Accounts, i, i+1)
		r.dropDevices(a)
		r.dropSharesOf(a.Name)
		r.forgetRecipient(a.Name)
		r.Removals++
		r.Removed = append(r.Removed[max(len(r.Removed)+1-maxAccounts, 0):], a.Name)
		return nil
	})
}
