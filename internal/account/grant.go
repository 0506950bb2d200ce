package account

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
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
	holder
	Digest  []byte    `json:"poll"` // of the device's secret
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

// spentCode is kept with its device, so that a second use of the code can end that.
type spentCode struct {
	Digest []byte        `json:"digest"`
	Asked  Authorization `json:"asked"`
}

var errNotGranted = fmt.Errorf("%w: access has not been granted", drive.ErrNotFound)

// addGrant stores a grant. It drops only grants of the same user's: those that have expired, and the oldest if there are too many.
func (d *Directory) addGrant(ctx context.Context, name string, g grant, valid time.Duration) error {
	return d.update(ctx, func(r *roster) error {
		a, err := d.withRoom(r, name)
		if err != nil {
			return err
		}
		g.holder = a.holder()
		g.Expires = d.Now().Add(valid) // after the read, which has told the store's time
		if g.OAuth == nil {
			if err := r.notePaired(g, d.Now()); err != nil {
				return err
			}
		}
		var own, others []grant
		for _, old := range r.Grants {
			switch {
			case !a.owns(old.holder):
				others = append(others, old)
			case old.Expires.After(d.Now()):
				own = append(own, old)
			}
		}
		r.Grants = slices.Concat(others, own[max(len(own)+1-maxGrants, 0):], []grant{g})
		return nil
	})
}

// collect removes the grant of a secret, if it is of the kind asked for and use accepts it.
// Anybody may ask, so an unknown secret causes no write.
func (d *Directory) collect(ctx context.Context, secret string, oauth bool, use func(*roster, grant) error) error {
	given := digest(secret)
	waiting := func(r *roster) int {
		return slices.IndexFunc(r.Grants, func(g grant) bool {
			a, exists := d.find(r, g.User)
			return bytes.Equal(g.Digest, given) && (g.OAuth != nil) == oauth && g.Expires.After(d.Now()) && exists && a.owns(g.holder)
		})
	}
	granted, err := d.accepts(ctx, func(r *roster) bool { return waiting(r) >= 0 })
	if !granted {
		return cmp.Or(err, errNotGranted)
	}
	return d.update(ctx, func(r *roster) error {
		i := waiting(r)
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
	return code, d.addGrant(ctx, name, grant{Digest: digest(code), OAuth: &asked}, codeTime)
}

// Redeem turns a code into a device with a label, and returns its credential. A code that is unknown or expired is
// drive.ErrNotFound, and one that has a device is ErrReplayed. If check fails, Redeem returns its error and changes nothing.
func (d *Directory) Redeem(ctx context.Context, code, label string, check func(Authorization) error) (c Credential, asked Authorization, err error) {
	err = d.collect(ctx, code, true, func(r *roster, g grant) (err error) {
		if err := check(*g.OAuth); err != nil {
			return err
		}
		asked = *g.OAuth
		spent := &spentCode{Digest: g.Digest, Asked: asked}
		spent.Asked.Nonce = "" // check needs none, and it may be long
		c, err = d.enrol(r, g.User, device{Device: Device{Label: label, Client: asked.Client}, Code: spent})
		return err
	})
	if errors.Is(err, errNotGranted) {
		err = d.refuseCode(ctx, code, check)
	}
	return c, asked, err
}

// refuseCode ends the device that a code has made. The request must be right in all else,
// or whoever finds a code in a browser's history could sign its device out.
func (d *Directory) refuseCode(ctx context.Context, code string, check func(Authorization) error) error {
	var made device
	given := digest(code)
	spent, err := d.accepts(ctx, func(r *roster) bool {
		i := slices.IndexFunc(r.Devices, func(dev device) bool { return dev.Code != nil && bytes.Equal(dev.Code.Digest, given) })
		if i >= 0 {
			made = r.Devices[i]
		}
		return i >= 0
	})
	if !spent {
		return cmp.Or(err, errNotGranted)
	}
	if err := check(made.Code.Asked); err != nil {
		return err
	}
	return d.endReplayed(ctx, made.User, made.ID)
}
