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
	User string `json:"user"`
	// Digest is a plain SHA-256: the password is random, so there is nothing to stretch. An OAuth device has none.
	Digest []byte `json:"digest,omitempty"`
}

func (d *Directory) deviceLogin(r *roster, name, password string) (User, bool) {
	a, exists := d.find(r, name)
	if !exists || !strings.HasPrefix(password, devicePrefix) {
		return User{}, false
	}
	given := digest(password)
	for _, dev := range r.Devices {
		if dev.User == name && subtle.ConstantTimeCompare(dev.Digest, given) == 1 {
			a.Device = dev.ID
			return a.User, true
		}
	}
	return User{}, false
}

func (r *roster) devices(name string) []Device {
	var own []Device
	for _, dev := range r.Devices {
		if dev.User == name {
			own = append(own, dev.Device)
		}
	}
	return own
}

func cleanLabel(label string) string {
	runes := []rune(strings.Join(strings.Fields(strings.ToValidUTF8(label, "?")), " "))
	if len(runes) == 0 {
		return "unnamed device"
	}
	return string(runes[:min(len(runes), maxDeviceLabel)])
}

func (d *Directory) checkRoom(r *roster, name string) error {
	if _, exists := d.find(r, name); !exists {
		return noAccount(name)
	}
	if len(r.devices(name)) >= maxDevices {
		return fmt.Errorf("%w: an account may have %d app passwords and signed-in devices; revoke some", drive.ErrLimit, maxDevices)
	}
	return nil
}

// enrol adds a device, and returns its id.
func (d *Directory) enrol(r *roster, dev device) (string, error) {
	if err := d.checkRoom(r, dev.User); err != nil {
		return "", err
	}
	dev.ID, dev.Label, dev.Created = hex.EncodeToString(randomBytes(6)), cleanLabel(dev.Label), d.Now().UTC().Truncate(time.Second)
	r.Devices = append(r.Devices, dev)
	return dev.ID, nil
}

func (d *Directory) issue(r *roster, name, label string) (password string, err error) {
	password = devicePrefix + strings.ToLower(rand.Text())
	_, err = d.enrol(r, device{User: name, Digest: digest(password), Device: Device{Label: label}})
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
	if _, exists := d.find(r, name); !exists {
		return nil, noAccount(name)
	}
	return r.devices(name), nil
}

// Revoke ends a device, with its password or its tokens and the URLs signed under it.
func (d *Directory) Revoke(ctx context.Context, name, id string) error {
	return d.update(ctx, func(r *roster) error {
		i := slices.IndexFunc(r.Devices, func(dev device) bool { return dev.User == name && dev.ID == id })
		if i < 0 {
			return fmt.Errorf("the device %.40q: %w", id, drive.ErrNotFound)
		}
		r.Devices = slices.Delete(r.Devices, i, i+1)
		return nil
	})
}
