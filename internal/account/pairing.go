package account

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// pairingTime is how long a device has to be granted access, and then to collect its password.
	pairingTime = 20 * time.Minute
	maxPaired   = 2 * maxDevices // per account
)

var errPaired = fmt.Errorf("%w: this device has been granted access already; if it is not connected, start again on the device", ErrToken)

// paired keeps a Login Flow from being granted twice. It outlasts the flow's token, whatever becomes of the grant, the device or the account.
type paired struct {
	Digest []byte    `json:"poll"`
	User   string    `json:"user"`
	Until  time.Time `json:"until"`
}

func (r *roster) isPaired(poll []byte) bool {
	return slices.ContainsFunc(r.Paired, func(p paired) bool { return bytes.Equal(p.Digest, poll) }) ||
		slices.ContainsFunc(r.Grants, func(g grant) bool { return bytes.Equal(g.Digest, poll) }) // formats 1 and 2 have only these
}

func (r *roster) notePaired(g grant, now time.Time) error {
	if r.isPaired(g.Digest) {
		return errPaired
	}
	r.Paired = slices.DeleteFunc(r.Paired, func(p paired) bool { return p.Until.Before(now) })
	if count(r.Paired, func(p paired) bool { return p.User == g.User }) >= maxPaired {
		return fmt.Errorf("%w: an account may connect %d devices in %s", drive.ErrLimit, maxPaired, pairingTime)
	}
	// The extra minute is for a request that has checked the token just in time.
	r.Paired = append(r.Paired, paired{Digest: g.Digest, User: g.User, Until: g.Expires.Add(time.Minute)})
	return nil
}

// BeginPairing returns a secret for a device to poll with, and a token for its user's
// browser. Anybody may ask, so it stores nothing.
func (d *Directory) BeginPairing(ctx context.Context, label string) (poll, token string, err error) {
	signer, err := d.Signer(ctx, Credential{})
	if err != nil {
		return "", "", err
	}
	poll = rand.Text() + rand.Text()
	return poll, signer.Sign(pairing, string(digest(poll))+cleanLabel(label), pairingTime), nil
}

// PairingLabel returns what the device that asks for access calls itself.
func (d *Directory) PairingLabel(ctx context.Context, token string) (string, error) {
	_, payload, err := d.Verify(ctx, pairing, token)
	if err != nil {
		return "", err
	}
	r, err := d.latest(ctx)
	if err != nil {
		return "", err
	}
	if r.isPaired([]byte(payload[:sha256.Size])) {
		return "", errPaired
	}
	return payload[sha256.Size:], nil
}

// Grant lets the device behind a token collect an app password of a user's. A token can be granted once.
func (d *Directory) Grant(ctx context.Context, token, name string) error {
	_, payload, err := d.Verify(ctx, pairing, token)
	if err != nil {
		return err
	}
	return d.addGrant(ctx, name, grant{Digest: []byte(payload[:sha256.Size]), Label: payload[sha256.Size:]}, pairingTime)
}

// Collect returns the granted app password, once. Until then and afterwards it is drive.ErrNotFound.
func (d *Directory) Collect(ctx context.Context, poll string) (name, password string, err error) {
	err = d.collect(ctx, poll, false, func(r *roster, g grant) (err error) {
		name = g.User
		password, err = d.issue(r, name, g.Label)
		return err
	})
	return name, password, err
}
