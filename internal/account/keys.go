package account

import (
	"cmp"
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
)

// makeKeys adds the keys that a roster lacks. They are made with a write, never at start-up.
func (r *roster) makeKeys() error {
	if r.Key == nil {
		r.Key = randomBytes(32)
	}
	if r.IDKey != nil {
		return nil
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err == nil {
		r.IDKey, err = key.Bytes()
	}
	return err
}

// IDKey returns the key that signs ID tokens. It is nil until the accounts are first written, as every sign-in does.
func (d *Directory) IDKey(ctx context.Context) (*ecdsa.PrivateKey, error) {
	var raw []byte
	if made, err := d.accepts(ctx, func(r *roster) bool { raw = r.IDKey; return raw != nil }); !made {
		return nil, err
	}
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), raw)
	if err != nil {
		return nil, fmt.Errorf("read the key for ID tokens: %w", err)
	}
	return key, nil
}

// DeviceKey returns the credential of a user's OAuth device, with a key for its tokens of one
// purpose. Once the device has been revoked it fails with ErrToken, so nothing has that key.
func (d *Directory) DeviceKey(ctx context.Context, purpose Purpose, name, id string) (c Credential, key []byte, err error) {
	live, err := d.accepts(ctx, func(r *roster) (live bool) {
		c, live = d.resume(r, name, id, "")
		key = r.Key
		return live && id != ""
	})
	if !live {
		return Credential{}, nil, cmp.Or(err, ErrToken)
	}
	key, err = deviceKey(key, purpose, id)
	return c, key, err
}

// SigningKey returns what DeviceKey does while a credential's device lives. If that has just ended, what it signs opens nothing.
func (d *Directory) SigningKey(ctx context.Context, purpose Purpose, c Credential) ([]byte, error) {
	var key []byte
	if made, err := d.accepts(ctx, func(r *roster) bool { key = r.Key; return key != nil }); !made {
		return nil, cmp.Or(err, ErrToken)
	}
	return deviceKey(key, purpose, c.Device)
}

func deviceKey(master []byte, purpose Purpose, id string) ([]byte, error) {
	return hkdf.Key(sha256.New, master, nil, string(purpose)+" "+id, sha256.Size)
}
