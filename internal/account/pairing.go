package account

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"time"
)

// pairingTime is how long a device has to be granted access, and then to collect its password.
const pairingTime = 20 * time.Minute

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
	return payload[sha256.Size:], nil
}

// Grant lets the device behind a token collect an app password of a user's.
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
