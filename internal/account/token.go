package account

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Purpose keeps a token that was made for one thing from passing for another.
type Purpose string

// The purposes of tokens.
const (
	Session  Purpose = "session"
	Form     Purpose = "form"
	Download Purpose = "download"
	Access   Purpose = "access"
	Refresh  Purpose = "refresh"
	pairing  Purpose = "pairing"
)

// ErrToken refuses a token that is forged or expired, or whose password has changed or been revoked.
var ErrToken = errors.New("the link or session is not valid any more")

// Signer makes tokens that stand for one user's login.
type Signer struct {
	user   User
	key    []byte
	secret string
	now    time.Time
}

// secret is what an account's sessions stand on. They end when it changes.
func (a account) secret() string {
	if a.Identity == (Identity{}) {
		return a.Hash
	}
	return strings.Join([]string{a.Hash, a.Identity.Issuer, a.Identity.Subject, strconv.Itoa(a.Generation)}, "\x00")
}

// signer returns nil if the user's login has ended. The zero User is nobody.
func (d *Directory) signer(r *roster, user User) *Signer {
	s := &Signer{key: r.Key, now: d.Now()}
	if user.Name != "" {
		a, exists := d.find(r, user.Name)
		a.Device, s.secret = user.Device, a.secret()
		if user.Device != "" {
			exists, s.secret = exists && slices.ContainsFunc(r.Devices, func(dev device) bool { return dev.ID == user.Device && dev.User == user.Name }), ""
		}
		if s.user = a.User; !exists {
			return nil
		}
	}
	if len(s.key) == 0 {
		return nil
	}
	return s
}

// Signer returns the maker of a user's tokens.
func (d *Directory) Signer(ctx context.Context, user User) (*Signer, error) {
	r, err := d.current(ctx)
	if err == nil && r.Key == nil && user.Device == "" { // a device is stored together with the key
		err = d.update(ctx, func(*roster) error { return nil })
	}
	if err != nil {
		return nil, err
	}
	var s *Signer
	if live, err := d.accepts(ctx, func(r *roster) bool { s = d.signer(r, user); return s != nil }); !live {
		return nil, cmp.Or(err, ErrToken)
	}
	return s, nil
}

// Sign returns a token of URL-safe characters that carries a payload, readably, for some time.
func (s *Signer) Sign(purpose Purpose, payload string, valid time.Duration) string {
	claims := strings.Join([]string{strconv.FormatInt(s.now.Add(valid).Unix(), 10), s.user.Name, s.user.Device, payload}, "\x00")
	return base64.RawURLEncoding.EncodeToString(append(s.mac(purpose, claims), claims...))
}

func (s *Signer) mac(purpose Purpose, claims string) []byte {
	mac := hmac.New(sha256.New, s.key)
	mac.Write(digest(s.secret))
	mac.Write([]byte(string(purpose) + "\x00" + claims))
	return mac.Sum(nil)
}

// Verify returns the user that a token stands for, as they are now, and its payload.
func (d *Directory) Verify(ctx context.Context, purpose Purpose, token string) (User, string, error) {
	raw, err := base64.RawURLEncoding.Strict().DecodeString(token)
	if err != nil || len(raw) < sha256.Size {
		return User{}, "", ErrToken
	}
	claims := string(raw[sha256.Size:])
	fields := strings.SplitN(claims, "\x00", 4)
	expires, err := strconv.ParseInt(fields[0], 10, 64)
	if err != nil || len(fields) != 4 {
		return User{}, "", ErrToken
	}
	var s *Signer
	valid, err := d.accepts(ctx, func(r *roster) bool {
		s = d.signer(r, User{Name: fields[1], Device: fields[2]})
		return s != nil && hmac.Equal(s.mac(purpose, claims), raw[:sha256.Size])
	})
	if !valid || d.Now().Unix() > expires { // only now has the store told its time
		return User{}, "", cmp.Or(err, ErrToken)
	}
	return s.user, fields[3], nil
}
