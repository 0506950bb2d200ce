package account

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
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

// Signer makes tokens that stand for one credential, and end with it.
type Signer struct {
	credential Credential
	key        []byte
	now        time.Time
}

// Signer returns the maker of a credential's tokens, or of nobody's. It fails if the credential has ended.
func (d *Directory) Signer(ctx context.Context, c Credential) (*Signer, error) {
	r, err := d.current(ctx)
	if err == nil && r.Key == nil {
		if err = d.update(ctx, func(*roster) error { return nil }); err == nil {
			r, err = d.latest(ctx)
		}
	}
	switch {
	case err != nil:
		return nil, err
	case len(r.Key) == 0:
		return nil, ErrToken
	case c != Credential{}:
		if err := d.check(r, c); err != nil {
			return nil, err
		}
	}
	return &Signer{credential: c, key: r.Key, now: d.Now()}, nil
}

// Sign returns a token of URL-safe characters that carries a payload, readably, for some time.
func (s *Signer) Sign(purpose Purpose, payload string, valid time.Duration) string {
	c := s.credential
	ids := strings.TrimSuffix(c.Device+"."+c.Session, ".")
	claims := strings.Join([]string{strconv.FormatInt(s.now.Add(valid).Unix(), 10), c.User.Name, ids, payload}, "\x00")
	return base64.RawURLEncoding.EncodeToString(append(s.mac(purpose, claims), claims...))
}

func (s *Signer) mac(purpose Purpose, claims string) []byte {
	mac := hmac.New(sha256.New, s.key)
	mac.Write(s.credential.secret[:])
	if tenure := s.credential.User.Tenure; tenure != 0 { // a path or an id means something else in another home
		fmt.Fprintf(mac, "tenure %d\x00", tenure)
	}
	mac.Write([]byte(string(purpose) + "\x00" + claims))
	return mac.Sum(nil)
}

// Verify returns the credential that a token stands for, with the account as it is now, and its payload.
func (d *Directory) Verify(ctx context.Context, purpose Purpose, token string) (Credential, string, error) {
	raw, err := base64.RawURLEncoding.Strict().DecodeString(token)
	if err != nil || len(raw) < sha256.Size {
		return Credential{}, "", ErrToken
	}
	claims := string(raw[sha256.Size:])
	fields := strings.SplitN(claims, "\x00", 4)
	expires, err := strconv.ParseInt(fields[0], 10, 64)
	if err != nil || len(fields) != 4 {
		return Credential{}, "", ErrToken
	}
	var s Signer
	valid, err := d.accepts(ctx, func(r *roster) bool {
		s = Signer{key: r.Key}
		live := true
		if name := fields[1]; name != "" {
			deviceID, sessionID, _ := strings.Cut(fields[2], ".")
			s.credential, live = d.resume(r, name, deviceID, sessionID)
		}
		return live && len(s.key) > 0 && hmac.Equal(s.mac(purpose, claims), raw[:sha256.Size])
	})
	if !valid || d.Now().Unix() > expires { // only now has the store told its time
		return Credential{}, "", cmp.Or(err, ErrToken)
	}
	return s.credential, fields[3], nil
}
