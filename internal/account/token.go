package account

import (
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

// signer returns nil if the user's login has ended. The zero User is nobody.
func (d *Directory) signer(r *roster, user User) *Signer {
	s := &Signer{key: r.Key, now: d.now()}
	if user.Name != "" {
		a, exists := d.find(r, user.Name)
		a.Device, s.secret = user.Device, a.Hash
		if user.Device != "" {
			exists, s.secret = exists && slices.ContainsFunc(r.devices(user.Name), func(dev Device) bool { return dev.ID == user.Device }), ""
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
	r, err := d.current(ctx, MaxAge)
	if err == nil && r.Key == nil {
		if err = d.update(ctx, func(*roster) error { return nil }); err == nil {
			r, err = d.current(ctx, MaxAge)
		}
	}
	if err != nil {
		return nil, err
	}
	if s := d.signer(r, user); s != nil {
		return s, nil
	}
	return nil, ErrToken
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
	if err != nil || len(fields) != 4 || d.now().Unix() > expires {
		return User{}, "", ErrToken
	}
	for _, age := range []time.Duration{MaxAge, doubtAge} {
		r, err := d.current(ctx, age)
		if err != nil {
			return User{}, "", err
		}
		if s := d.signer(r, User{Name: fields[1], Device: fields[2]}); s != nil && hmac.Equal(s.mac(purpose, claims), raw[:sha256.Size]) {
			return s.user, fields[3], nil
		}
	}
	return User{}, "", ErrToken
}
