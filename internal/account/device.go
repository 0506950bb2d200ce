package account

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// devicePrefix tells an app password from a chosen one.
	devicePrefix   = "bdav-"
	maxDevices     = 100 // per account
	maxDeviceLabel = 100
)

// Device is an app password, without the password, or an app that has signed in with OAuth.
type Device struct {
	ID      string    `json:"id"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
	// Client is the app's OAuth client id. It is empty for an app password.
	Client string `json:"client,omitempty"`
}

type device struct {
	Device
	holder
	// Digest is a plain SHA-256: the password is random, so there is nothing to stretch. An OAuth device has none.
	Digest []byte `json:"digest,omitempty"`
	// Code is the one that an OAuth device has come from.
	Code *spentCode `json:"code,omitempty"`
}

func (d *Directory) deviceLogin(r *roster, name, password string) (Credential, bool) {
	a, exists := d.find(r, name)
	if !exists || !strings.HasPrefix(password, devicePrefix) {
		return Credential{}, false
	}
	given := digest(password)
	for _, dev := range r.Devices {
		if a.owns(dev.holder) && subtle.ConstantTimeCompare(dev.Digest, given) == 1 {
			return a.credential(dev.ID), true
		}
	}
	return Credential{}, false
}

func (r *roster) devices(a account) []Device {
	var own []Device
	for _, dev := range r.Devices {
		if a.owns(dev.holder) {
			own = append(own, dev.Device)
		}
	}
	return own
}

func (r *roster) dropDevices(a account) {
	r.Devices = slices.DeleteFunc(r.Devices, func(dev device) bool { return a.owns(dev.holder) })
}

func cleanLabel(label string) string {
	runes := []rune(strings.Join(strings.Fields(strings.ToValidUTF8(label, "?")), " "))
	if len(runes) == 0 {
		return "unnamed device"
	}
	return string(runes[:min(len(runes), maxDeviceLabel)])
}

func newID() string { return hex.EncodeToString(randomBytes(6)) }

// withRoom returns an account that may have one more device.
func (d *Directory) withRoom(r *roster, name string) (account, error) {
	a, exists := d.find(r, name)
	if !exists {
		return a, noAccount(name)
	}
	if len(r.devices(a)) >= maxDevices {
		return a, fmt.Errorf("%w: an account may have %d app passwords and signed-in devices; revoke some", drive.ErrLimit, maxDevices)
	}
	return a, nil
}

// enrol adds a device to an account, and returns its credential.
func (d *Directory) enrol(r *roster, name string, dev device) (Credential, error) {
	a, err := d.withRoom(r, name)
	if err != nil {
		return Credential{}, err
	}
	dev.holder, dev.ID, dev.Label, dev.Created = a.holder(), newID(), cleanLabel(dev.Label), d.stamp()
	r.Devices = append(r.Devices, dev)
	return a.credential(dev.ID), nil
}

func (d *Directory) issue(r *roster, name, label string) (password string, err error) {
	password = devicePrefix + strings.ToLower(rand.Text())
	_, err = d.enrol(r, name, device{Digest: digest(password), Device: Device{Label: label}})
	return password, err
}

// AddDevice returns a new app password, which cannot be shown again.
func (d *Directory) AddDevice(ctx context.Context, name, label string) (password string, err error) {
	err = d.update(ctx, func(r *roster) (err error) {
		password, err = d.issue(r, name, label)
		return err
	})
	return password, err
}

// Devices lists an account's devices, oldest first.
func (d *Directory) Devices(ctx context.Context, name string) ([]Device, error) {
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	a, exists := d.find(r, name)
	if !exists {
		return nil, noAccount(name)
	}
	return r.devices(a), nil
}

// Revoke ends a device, with its password or its tokens, and the sessions and URLs under it.
func (d *Directory) Revoke(ctx context.Context, name, id string) error {
	return d.update(ctx, func(r *roster) error {
		a, exists := d.find(r, name)
		i := slices.IndexFunc(r.Devices, func(dev device) bool { return a.owns(dev.holder) && dev.ID == id })
		if !exists || i < 0 {
			return fmt.Errorf("the device %.40q: %w", id, drive.ErrNotFound)
		}
		r.Devices = slices.Delete(r.Devices, i, i+1)
		return nil
	})
}

// InheritDevices gives an account the devices that a single user of its name has from format 1 or 2. Those do not say which home
// they open, so the caller must know that the account's has been served. A home that is another's too, or a name that was, inherits nothing.
func (d *Directory) InheritDevices(ctx context.Context, name string) error {
	return d.edit(ctx, name, func(r *roster, i int) error {
		if a := r.Accounts[i]; !r.sharesHome(a) && !r.wasRemoved(a.Name) {
			r.inherit(a)
		}
		return nil
	})
}
