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

// pairingTime is how long a device has to be granted access, and then to collect its password.
const pairingTime = 20 * time.Minute

// grant is a user's consent that waits for its device.
type grant struct {
	Poll    []byte    `json:"poll"` // the digest of the device's secret
	User    string    `json:"user"`
	Label   string    `json:"label"`
	Expires time.Time `json:"expires"`
}

// BeginPairing returns a secret for a device to poll with, and a token for its user's
// browser. Anybody may ask, so it stores nothing.
func (d *Directory) BeginPairing(ctx context.Context, label string) (poll, token string, err error) {
	signer, err := d.Signer(ctx, User{})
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
	return payload[sha256.Size:], nil
}

// Grant lets the device behind a token collect an app password of a user's.
func (d *Directory) Grant(ctx context.Context, token, name string) error {
	_, payload, err := d.Verify(ctx, pairing, token)
	if err != nil {
		return err
	}
	g := grant{Poll: []byte(payload[:sha256.Size]), User: name, Label: payload[sha256.Size:], Expires: d.now().Add(pairingTime)}
	return d.update(ctx, func(r *roster) error {
		r.Grants = slices.DeleteFunc(r.Grants, func(other grant) bool { return bytes.Equal(other.Poll, g.Poll) })
		if len(r.Grants) >= maxDevices {
			return fmt.Errorf("%w: too many devices are waiting to collect their passwords", drive.ErrLimit)
		}
		r.Grants = append(r.Grants, g)
		return nil
	})
}

// Collect returns the granted app password, once. Until then and afterwards it is drive.ErrNotFound.
func (d *Directory) Collect(ctx context.Context, poll string) (name, password string, err error) {
	mine := func(g grant) bool { return bytes.Equal(g.Poll, digest(poll)) }
	notGranted := fmt.Errorf("%w: access has not been granted", drive.ErrNotFound)
	known, err := d.current(ctx, doubtAge)
	if err != nil {
		return "", "", err
	}
	if !slices.ContainsFunc(known.Grants, mine) {
		return "", "", notGranted
	}
	err = d.update(ctx, func(r *roster) (err error) {
		i := slices.IndexFunc(r.Grants, mine)
		if i < 0 {
			return notGranted
		}
		name = r.Grants[i].User
		password, err = d.issue(r, name, r.Grants[i].Label)
		r.Grants = slices.Delete(r.Grants, i, i+1)
		return err
	})
	return name, password, err
}
