package account

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// SessionTime is how long a sign-in on the page lasts.
	SessionTime = 7 * 24 * time.Hour
	maxSessions = 50 // per account; the oldest gives way
)

// SignIn is the session of one browser.
type SignIn struct {
	ID      string    `json:"id"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
}

type session struct {
	SignIn
	holder
	// Device is set if an app password was typed into the form.
	Device string `json:"device,omitempty"`
}

func (d *Directory) expired(s session) bool { return d.Now().Sub(s.Created) > SessionTime }

// StartSession returns the token that a browser shows in place of a credential, and the credential which that stands for.
func (d *Directory) StartSession(ctx context.Context, c Credential, label string) (token string, started Credential, err error) {
	started, id := c, newID()
	err = d.As(c).update(ctx, func(r *roster) error {
		a, _ := d.find(r, c.User.Name)
		r.Sessions = slices.DeleteFunc(r.Sessions, d.expired)
		// An app password makes room among its own sessions, so that it cannot end those of the account's password.
		rival := func(s session) bool { return a.owns(s.holder) && (s.Device == "") == (c.Device == "") }
		if count(r.Sessions, rival) >= maxSessions {
			oldest := slices.IndexFunc(r.Sessions, rival)
			r.Sessions = slices.Delete(r.Sessions, oldest, oldest+1)
		}
		r.Sessions = append(r.Sessions, session{SignIn: SignIn{ID: id, Label: cleanLabel(label), Created: d.stamp()}, holder: a.holder(), Device: c.Device})
		return nil
	})
	switch {
	case err == nil:
		started.Session = id
	case !errors.Is(err, drive.ErrFull) && !errors.Is(err, drive.ErrRefused):
		return "", Credential{}, err
	}
	// Where the store takes no writes, people must still get at their files. That session is not listed.
	signer, err := d.Signer(ctx, started)
	if err != nil {
		return "", Credential{}, err
	}
	return signer.Sign(Session, "", SessionTime), started, nil
}

func count[T any](all []T, counts func(T) bool) (n int) {
	for _, one := range all {
		if counts(one) {
			n++
		}
	}
	return n
}

func (d *Directory) sessions(r *roster, a account) []SignIn {
	var own []SignIn
	for _, s := range r.Sessions {
		if a.owns(s.holder) && !d.expired(s) {
			own = append(own, s.SignIn)
		}
	}
	return own
}

// EndSession ends one session of an account.
func (d *Directory) EndSession(ctx context.Context, name, id string) error {
	return d.endSessions(ctx, name, func(s session) bool { return s.ID == id }, fmt.Errorf("the session %.40q: %w", id, drive.ErrNotFound))
}

// EndOtherSessions ends all sessions of an account but one. With an empty id it spares none.
func (d *Directory) EndOtherSessions(ctx context.Context, name, id string) error {
	return d.endSessions(ctx, name, func(s session) bool { return s.ID != id }, nil)
}

func (d *Directory) endSessions(ctx context.Context, name string, ends func(session) bool, ifNone error) error {
	return d.update(ctx, func(r *roster) error {
		a, exists := d.find(r, name)
		if !exists {
			return noAccount(name)
		}
		before := len(r.Sessions)
		if r.Sessions = slices.DeleteFunc(r.Sessions, func(s session) bool { return a.owns(s.holder) && ends(s) }); len(r.Sessions) == before {
			return ifNone
		}
		return nil
	})
}
