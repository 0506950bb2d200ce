package account

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	codeTime  = 10 * time.Minute
	maxGrants = 10 // per account
)

// grant is a user's consent that waits for its device. Collecting it removes
// it from the roster, so it works once whatever any instance's clock says.
type grant struct {
	Digest  []byte    `json:"poll"` // of the device's secret
	User    string    `json:"user"`
	Label   string    `json:"label,omitempty"`
	Expires time.Time `json:"expires"`
	// OAuth is nil for a device that collects an app password.
	OAuth *Authorization `json:"oauth,omitempty"`
}

// Authorization is what an OAuth client has asked for.
type Authorization struct {
	Client      string `json:"client"`
	RedirectURI string `json:"redirectUri"`
	Challenge   string `json:"challenge"` // PKCE, S256
	Nonce       string `json:"nonce,omitempty"`
}

var errNotGranted = fmt.Errorf("%w: access has not been granted", drive.ErrNotFound)

// addGrant stores a grant. It drops only grants of the same user's: those that have expired, and the oldest if there are too many.
func (d *Directory) addGrant(ctx context.Context, g grant, valid time.Duration) error {
	return d.update(ctx, func(r *roster) error {
		if err := d.checkRoom(r, g.User); err != nil {
			return err
		}
		g.Expires = d.Now().Add(valid) // after the read, which has told the store's time
		var own, others []grant
		for _, old := range r.Grants {
			switch {
			case bytes.Equal(old.Digest, g.Digest):
			case old.User != g.User:
				others = append(others, old)
			case old.Expires.After(d.Now()):
				own = append(own, old)
			}
		}
		r.Grants = slices.Concat(others, own[max(len(own)+1-maxGrants, 0):], []grant{g})
		return nil
	})
}

func (r *roster) dropGrants(name string) {
	r.Grants = slices.DeleteFunc(r.Grants, func(g grant) bool { return g.User == name })
}

// collect removes the grant of a secret, if it is of the kind asked for and use accepts it.
// Anybody may ask, so an unknown secret causes no write.
func (d *Directory) collect(ctx context.Context, secret string, oauth bool, use func(*roster, grant) error) error {
	given := digest(secret)
	waiting := func(g grant) bool {
		return bytes.Equal(g.Digest, given) && (g.OAuth != nil) == oauth && g.Expires.After(d.Now())
	}
	granted, err := d.accepts(ctx, func(r *roster) bool { return slices.ContainsFunc(r.Grants, waiting) })
	if !granted {
		return cmp.Or(err, errNotGranted)
	}
	return d.update(ctx, func(r *roster) error {
		i := slices.IndexFunc(r.Grants, waiting)
		if i < 0 {
			return errNotGranted
		}
		g := r.Grants[i]
		r.Grants = slices.Delete(r.Grants, i, i+1)
		return use(r, g)
	})
}

// Authorize records a user's consent to an OAuth client, and returns the code that the client redeems.
func (d *Directory) Authorize(ctx context.Context, name string, asked Authorization) (code string, err error) {
	code = rand.Text() + rand.Text()
	return code, d.addGrant(ctx, grant{Digest: digest(code), User: name, OAuth: &asked}, codeTime)
}

// Redeem turns a code into a device with a label, and returns the user as that device. A code that is
// unknown, expired or used is drive.ErrNotFound. If check fails, Redeem returns its error and changes nothing.
func (d *Directory) Redeem(ctx context.Context, code, label string, check func(Authorization) error) (user User, asked Authorization, err error) {
	err = d.collect(ctx, code, true, func(r *roster, g grant) (err error) {
		if err := check(*g.OAuth); err != nil {
			return err
		}
		a, _ := d.find(r, g.User) // enrol refuses a missing account
		user, asked = a.User, *g.OAuth
		user.Device, err = d.enrol(r, device{User: g.User, Device: Device{Label: label, Client: asked.Client}})
		return err
	})
	return user, asked, err
}
