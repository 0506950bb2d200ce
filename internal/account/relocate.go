package account

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Relocation takes everybody who has one home along to its new prefix. Unlike
// another home given by Set, it is the same home, so their links and sessions stay.
type Relocation struct {
	From, To string
	// Single names the single user whose home it is, if any. They become an
	// administrator, with Password unless they have an account with a password already.
	Single, Password string
}

// CheckRelocation returns the error that Relocate would, and refuses a destination that is somebody else's.
func (d *Directory) CheckRelocation(ctx context.Context, move Relocation) error {
	r, _, err := d.read(ctx)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(r.Accounts, func(a account) bool { return a.Home == move.To && a.Name != move.Single }); i >= 0 && move.From != move.To {
		return fmt.Errorf("%w: %q is the home of %s; choose another prefix", drive.ErrInvalid, "/"+move.To, r.Accounts[i].Name)
	}
	if i := r.index(move.Single); i >= 0 {
		if flaw := r.Accounts[i].unlikeSingle(); flaw != "" {
			return fmt.Errorf("%w: there is an account %s already, which %s", drive.ErrInvalid, r.Accounts[i].Name, flaw)
		}
	}
	return r.relocate(move)
}

// Holders returns the name on each device, session and grant that may open a home.
func (d *Directory) Holders(ctx context.Context, home string) (names []string, _ error) {
	r, _, err := d.read(ctx)
	if err != nil {
		return nil, err
	}
	r.eachHolder(func(h *holder) {
		if h.Home == nil || *h.Home == home {
			names = append(names, h.User)
		}
	})
	return names, nil
}

// unlikeSingle says what a single user would lose by becoming this account, if anything, and the cure.
func (a account) unlikeSingle() string {
	switch {
	case a.Disabled:
		return "is disabled; enable it first"
	case a.ReadOnly:
		return "is read-only; let it write first"
	case a.Generation != 0:
		return "has replaced a removed one, so the single user's links would end; remove it first"
	case a.Tenure != 0:
		return "has had another home, so the single user's links would end; remove it first"
	}
	return ""
}

// Relocate is safe to repeat.
func (d *Directory) Relocate(ctx context.Context, move Relocation) error {
	return d.manage(ctx, func(r *roster) error { return r.relocate(move) })
}

// ForgetHome must be called before a prefix that a home has left is opened again, so that no device of that home opens it.
func (d *Directory) ForgetHome(ctx context.Context, prefix string) error {
	return d.manage(ctx, func(r *roster) error {
		r.eachHolder(func(h *holder) { h.Left = slices.DeleteFunc(h.Left, func(left string) bool { return left == prefix }) })
		return nil
	})
}

// takeAlong is carry for a home that has moved.
func (r *roster) takeAlong(from, to account) {
	r.eachHolder(func(h *holder) {
		if from.owns(*h) && from.Home != to.Home && !slices.Contains(h.Left, from.Home) {
			h.Left = append(h.Left, from.Home)
		}
	})
	r.carry(from, to)
}

func (r *roster) relocate(move Relocation) error {
	for i, was := range r.Accounts {
		if was.Home == move.From {
			r.Accounts[i].Home = move.To
			r.takeAlong(was, r.Accounts[i])
		}
	}
	if move.Single != "" {
		if err := r.promote(move); err != nil {
			return err
		}
	}
	// Only now, since those who share the home would have been nested in between.
	for i, a := range r.Accounts {
		if a.Home != move.To {
			continue
		}
		if err := r.place(i, a.User); err != nil {
			return err
		}
	}
	return nil
}

// promote makes a single user an account.
func (r *roster) promote(move Relocation) error {
	if !r.taken(move.Single) {
		// Their devices, links and locks have this name and no generation, so it stays even if no new account could have it.
		if err := checkSingleName(move.Single); err != nil {
			return fmt.Errorf("%w: %w", drive.ErrInvalid, err)
		}
		if !utf8.ValidString(move.Single) || strings.TrimSpace(move.Single) != move.Single || strings.ContainsFunc(move.Single, unicode.IsControl) {
			return fmt.Errorf("%w: an account's name must be printable UTF-8, with no space at either end, and %q is not", drive.ErrInvalid, move.Single)
		}
		if err := r.insert(User{Name: move.Single, Home: move.To}, ""); err != nil {
			return err
		}
	}
	i := r.index(move.Single)
	a := &r.Accounts[i]
	if a.Name != move.Single || a.Home != move.To {
		return fmt.Errorf("%w: there is an account %s already, with the home %q; remove it first", drive.ErrInvalid, a.Name, "/"+a.Home)
	}
	r.takeAlong(account{User: User{Name: move.Single, Home: move.From}, single: true}, *a)
	if a.Admin = true; a.Hash != "" {
		return nil
	}
	if err := CheckPassword(move.Password); err != nil {
		return fmt.Errorf("%s becomes an account: %w; give one in BUCKETDAV_PASSWORD or with --password-stdin", a.Name, err)
	}
	r.setHash(i, hashPassword(move.Password))
	return nil
}
