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
}

func (d *Directory) expired(s session) bool { return d.Now().Sub(s.Created) > SessionTime }

// StartSession returns the token that a browser shows in place of a credential, and the credential which that stands for.
func (d *Directory) StartSession(ctx context.Context, c Credential, label string) (token string, started Credential, err error) {
	// The session of an app password ends with that, and is not listed. Nor is one that the store has no room for: people must still get at their files.
	if started = c; c.Device == "" {
		started.Session, err = d.As(c).listSession(ctx, label)
	}
	if err != nil && !errors.Is(err, drive.ErrFull) && !errors.Is(err, drive.ErrRefused) {
		return "", Credential{}, err
	}
	signer, err := d.Signer(ctx, started)
	if err != nil {
		return "", Credential{}, err
	}
	return signer.Sign(Session, "", SessionTime), started, nil
}

func (d *Directory) listSession(ctx context.Context, label string) (id string, err error) {
	id = newID()
	err = d.update(ctx, func(r *roster) error {
		a, _ := d.find(r, d.actor.User.Name)
		own := func(s session) bool { return a.owns(s.holder) }
		if r.Sessions = slices.DeleteFunc(r.Sessions, d.expired); count(r.Sessions, own) >= maxSessions {
			oldest := slices.IndexFunc(r.Sessions, own)
			r.Sessions = slices.Delete(r.Sessions, oldest, oldest+1)
		}
		r.Sessions = append(r.Sessions, session{SignIn: SignIn{ID: id, Label: cleanLabel(label), Created: d.stamp()}, holder: a.holder()})
		return nil
	})
	if err != nil {
		return "", err
	}
	return id, nil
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
	return d.update(ctx, func(r *roster) error {
		a, exists := d.find(r, name)
		i := slices.IndexFunc(r.Sessions, func(s session) bool { return a.owns(s.holder) && s.ID == id })
		if !exists || i < 0 {
			return fmt.Errorf("the session %.40q of %.70q: %w", id, name, drive.ErrNotFound)
		}
		r.Sessions = slices.Delete(r.Sessions, i, i+1)
		return nil
	})
}

// SignOutEverywhere is SignOut for whoever acts, and returns a credential for a new session.
// A single user has no epoch, so only their listed sessions end.
func (d *Directory) SignOutEverywhere(ctx context.Context) (c Credential, err error) {
	if d.actor == nil || d.actor.Device != "" {
		return Credential{}, errNoOwnPassword
	}
	if d.single == nil {
		return d.editActor(ctx, func(r *roster, i int) error {
			r.signOut(i)
			return nil
		})
	}
	err = d.update(ctx, func(r *roster) error {
		a, _ := d.find(r, d.single.Name)
		r.Sessions, c = slices.DeleteFunc(r.Sessions, func(s session) bool { return a.owns(s.holder) }), a.credential("")
		return nil
	})
	return c, err
}
