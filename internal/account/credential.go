package account

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// ErrChanged ends a request whose account has been given another home, made read-only or signed out. The next request is judged anew.
var ErrChanged = fmt.Errorf("%w: the account has just been changed; try again", drive.ErrEnded)

// errEnded is a refused login too, so that the client asks for another.
var errEnded = endedError{}

type endedError struct{}

func (endedError) Error() string { return "the access by which this request came in has ended" }
func (endedError) Is(kind error) bool {
	return errors.Is(kind, drive.ErrEnded) || errors.Is(kind, ErrDenied)
}

// Credential says who was let in, by which secret, in which life of the account, to which home.
// Only a Directory makes one. The zero Credential is nobody's.
type Credential struct {
	// User is the account as it was then.
	User User
	// Device is the id of the app password or the OAuth device that was used, and Session that of the browser's sign-in.
	Device, Session string

	secret [sha256.Size]byte
	epoch  int
	// needsCode says that the password alone opens nothing.
	needsCode bool
}

// secret is what the logins of an account stand on, unless they have a device. They end when it changes.
// Its parts are left out where they are unset, which keeps the tokens of earlier releases valid.
func (a account) secret() string {
	parts := []string{a.Hash}
	if a.Identity != (Identity{}) {
		parts = append(parts, a.Identity.Issuer, a.Identity.Subject, strconv.Itoa(a.Generation))
	}
	if a.Epoch != 0 {
		parts = append(parts, "epoch "+strconv.Itoa(a.Epoch))
	}
	return strings.Join(parts, "\x00")
}

func (a account) credential(device string) Credential {
	secret := a.secret()
	if device != "" {
		secret = ""
	}
	return Credential{User: a.User, Device: device, secret: sha256.Sum256([]byte(secret)), epoch: a.Epoch, needsCode: device == "" && a.Factor != nil}
}

// resume returns the credential that a token names, as it is in a roster, and whether that still opens anything.
func (d *Directory) resume(r *roster, name, deviceID, sessionID string) (Credential, bool) {
	a, exists := d.find(r, name)
	c := a.credential(deviceID)
	c.Session = sessionID
	return c, exists && a.Name == name && !a.Disabled &&
		(deviceID == "" || slices.ContainsFunc(r.Devices, func(dev device) bool { return dev.ID == deviceID && a.owns(dev.holder) })) &&
		(sessionID == "" || slices.ContainsFunc(r.Sessions, func(s session) bool { return s.ID == sessionID && a.owns(s.holder) && !d.expired(s) }))
}

// check is the one test of a credential.
func (d *Directory) check(r *roster, c Credential) error {
	now, live := d.resume(r, c.User.Name, c.Device, c.Session)
	switch was, is := c.User, now.User; {
	case !live || is.Generation != was.Generation || now.secret != c.secret && !d.onlySignedOut(r, c):
		return errEnded
	case now.secret != c.secret || is.Home != was.Home || is.Tenure != was.Tenure || is.ReadOnly && !was.ReadOnly:
		return ErrChanged
	}
	return nil
}

// onlySignedOut reports that a credential's password still holds. A 401 would make a sync client ask for another.
func (d *Directory) onlySignedOut(r *roster, c Credential) bool {
	a, _ := d.find(r, c.User.Name)
	a.Epoch = c.epoch
	now := a.credential("")
	return now.secret == c.secret && !now.needsCode
}

// Check fails with drive.ErrEnded if a credential no longer holds. It goes by the instance's
// copy of the accounts, so it may be MaxAge late, and reads the store no more often than that.
func (d *Directory) Check(ctx context.Context, c Credential) error {
	if d.single != nil && c.Device == "" && c.Session == "" {
		return d.check(new(roster), c) // nothing that is stored can end it
	}
	r, err := d.current(ctx)
	if err != nil {
		return err
	}
	return d.check(r, c)
}

// As returns a handle that acts for whoever has a credential. Each of its changes checks
// the credential against the very accounts that it changes, and managing others takes an administrator.
func (d *Directory) As(c Credential) *Directory { return &Directory{shared: d.shared, actor: &c} }
