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

// Device is an app password, without the password.
type Device struct {
	ID      string    `json:"id"`
	Label   string    `json:"label"`
	Created time.Time `json:"created"`
}

type device struct {
	Device
	User string `json:"user"`
	// Digest is a plain SHA-256: the password is random, so there is nothing to stretch.
	Digest []byte `json:"digest"`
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

func (d *Directory) issue(r *roster, name, label string) (password string, err error) {
	if _, exists := d.find(r, name); !exists {
		return "", fmt.Errorf("the account %q: %w", name, drive.ErrNotFound)
	}
	if len(r.devices(name)) >= maxDevices {
		return "", fmt.Errorf("%w: an account may have %d app passwords; revoke some", drive.ErrLimit, maxDevices)
	}
	password = devicePrefix + strings.ToLower(rand.Text())
	r.Devices = append(r.Devices, device{User: name, Digest: digest(password), Device: Device{
		ID: hex.EncodeToString(randomBytes(6)), Label: cleanLabel(label), Created: d.now().UTC().Truncate(time.Second),
	}})
	return password, nil
}

// AddDevice returns a new app password, which cannot be shown again.
func (d *Directory) AddDevice(ctx context.Context, name, label string) (password string, err error) {
	err = d.update(ctx, func(r *roster) (err error) {
		password, err = d.issue(r, name, label)
		return err
	})
	return password, err
}

// Devices lists an account's app passwords, oldest first.
func (d *Directory) Devices(ctx context.Context, name string) ([]Device, error) {
	r, err := d.current(ctx, 0)
	if err != nil {
		return nil, err
	}
	if _, exists := d.find(r, name); !exists {
		return nil, fmt.Errorf("the account %q: %w", name, drive.ErrNotFound)
	}
	return r.devices(name), nil
}

// Revoke ends an app password, and the URLs signed under it.
func (d *Directory) Revoke(ctx context.Context, name, id string) error {
	return d.update(ctx, func(r *roster) error {
		i := slices.IndexFunc(r.Devices, func(dev device) bool { return dev.User == name && dev.ID == id })
		if i < 0 {
			return fmt.Errorf("the app password %.40q: %w", id, drive.ErrNotFound)
		}
		r.Devices = slices.Delete(r.Devices, i, i+1)
		return nil
	})
}
