package account

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base32"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/hotp"
	"github.com/pquerna/otp/totp"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	secondStep     Purpose = "second step"
	secondStepTime         = 10 * time.Minute

	// These are what every authenticator app understands.
	codePeriod  = 30 * time.Second
	codeDigits  = otp.DigitsSix
	factorBytes = 20

	recoveryCodes  = 10
	recoveryLength = 16 // letters of five bits each

	// Six digits are soon guessed, so wrong codes are counted in the store, for all instances.
	freeCodes       = 5
	firstCodeWait   = 30 * time.Second
	longestCodeWait = time.Hour
)

var factorEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)

// ErrSecondFactor refuses a right password, where there is no way to ask for a code.
var ErrSecondFactor = secondFactorError{}

type secondFactorError struct{}

func (secondFactorError) Error() string {
	return "this account has a second factor, so its password works only on the web page; sign in through the browser, or use an app password"
}
func (secondFactorError) Unwrap() error { return ErrDenied }

// ErrWrongCode refuses a code that is wrong, too old, or has been used.
var ErrWrongCode = fmt.Errorf("%w: that code is wrong, or has been used; check that the phone's clock is right, and try the next", drive.ErrForbidden)

// factor is an account's second factor.
type factor struct {
	Secret string `json:"secret"`
	// LastStep is the period of the latest code that was taken. No code works twice.
	LastStep uint64 `json:"lastStep"`
	// Recovery has the digests of the unused recovery codes.
	Recovery [][]byte  `json:"recovery"`
	Failures int       `json:"failures,omitempty"`
	RetryAt  time.Time `json:"retryAt,omitzero"`
}

// takeCode accepts the code of the present period, or of one next to it.
func (f *factor) takeCode(code string, now time.Time) bool {
	present := uint64(now.Unix() / int64(codePeriod/time.Second))
	for step := max(present-1, f.LastStep+1); step <= present+1; step++ {
		if right, _ := hotp.ValidateCustom(code, step, f.Secret, hotp.ValidateOpts{Digits: codeDigits}); right {
			f.LastStep = step
			f.forgive()
			return true
		}
	}
	return false
}

// forgive ends the wait of a factor, if there is one. A reset link must not: its maker could then guess without end.
func (f *factor) forgive() {
	if f != nil {
		f.Failures, f.RetryAt = 0, time.Time{}
	}
}

func (f *factor) fail(now time.Time) {
	if f.Failures++; f.Failures >= freeCodes {
		f.RetryAt = now.Add(min(firstCodeWait<<min(f.Failures-freeCodes, 10), longestCodeWait))
	}
}

func (f *factor) takeRecoveryCode(code string) bool {
	i := slices.IndexFunc(f.Recovery, func(stored []byte) bool { return bytes.Equal(stored, digest(code)) })
	if i >= 0 {
		f.Recovery = slices.Delete(f.Recovery, i, i+1)
	}
	return i >= 0
}

// renewRecovery returns new recovery codes, in place of all earlier ones.
func (f *factor) renewRecovery() (codes []string) {
	f.Recovery = nil
	for range recoveryCodes {
		code := strings.ToLower(rand.Text()[:recoveryLength])
		f.Recovery = append(f.Recovery, digest(code))
		codes = append(codes, code[:4]+"-"+code[4:8]+"-"+code[8:12]+"-"+code[12:])
	}
	return codes
}

// plainCode drops the spaces and dashes that make a code readable.
func plainCode(typed string) string {
	return strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(typed, "-", " ")), ""))
}

// NewFactorSecret returns a secret for an authenticator app. Nothing is stored until TurnOnFactor.
func NewFactorSecret() string { return factorEncoding.EncodeToString(randomBytes(factorBytes)) }

// FactorURL returns what an authenticator app scans. It lists the secret under a site and an account's name.
func FactorURL(secret, site, name string) (string, error) {
	raw, err := factorBytesOf(secret)
	if err != nil {
		return "", err
	}
	key, err := totp.Generate(totp.GenerateOpts{Issuer: site, AccountName: name, Secret: raw, Period: uint(codePeriod / time.Second), Digits: codeDigits})
	if err != nil {
		return "", fmt.Errorf("describe the second factor: %w", err)
	}
	return key.URL(), nil
}

func factorBytesOf(secret string) ([]byte, error) {
	raw, err := factorEncoding.DecodeString(secret)
	if err != nil || len(raw) != factorBytes {
		return nil, fmt.Errorf("%w: the second factor's secret is damaged; start again", drive.ErrInvalid)
	}
	return raw, nil
}

// TurnOnFactor gives the acting account a second factor, if the code shows that its app has the secret.
// It signs the account out of the page, and returns its new credential and its recovery codes.
func (d *Directory) TurnOnFactor(ctx context.Context, proof Proof, secret, code string) (c Credential, recovery []string, err error) {
	if _, err := factorBytesOf(secret); err != nil {
		return Credential{}, nil, err
	}
	c, err = d.editOwn(ctx, proof, func(r *roster, i int) error {
		f := &factor{Secret: secret}
		switch {
		case r.Accounts[i].Factor != nil:
			return fmt.Errorf("%w: the second factor is on already; to change phones, turn it off first", drive.ErrForbidden)
		case !f.takeCode(plainCode(code), d.Now()):
			return ErrWrongCode
		}
		r.Accounts[i].Factor, recovery = f, f.renewRecovery()
		r.signOut(i)
		return nil
	})
	return c, recovery, err
}

var errNoFactor = fmt.Errorf("%w: the account has no second factor", drive.ErrInvalid)

// RenewRecoveryCodes returns new recovery codes for the acting account. Its earlier ones end.
func (d *Directory) RenewRecoveryCodes(ctx context.Context, proof Proof) (recovery []string, err error) {
	_, err = d.editOwn(ctx, proof, func(r *roster, i int) error {
		if r.Accounts[i].Factor == nil {
			return errNoFactor
		}
		recovery = r.Accounts[i].Factor.renewRecovery()
		return nil
	})
	return recovery, err
}

// TurnOffFactor takes the acting account's second factor away.
func (d *Directory) TurnOffFactor(ctx context.Context, proof Proof) error {
	_, err := d.editOwn(ctx, proof, dropFactor)
	return err
}

// RemoveFactor is for somebody who has lost their phone and their recovery codes. It takes the
// bucket's keys: with this and a reset link, an administrator could get into any account.
func (d *Directory) RemoveFactor(ctx context.Context, name string) error {
	if d.actor != nil {
		return errCommandOnly("remove another's second factor")
	}
	return d.edit(ctx, name, dropFactor)
}

func dropFactor(r *roster, i int) error {
	if r.Accounts[i].Factor == nil {
		return errNoFactor
	}
	r.Accounts[i].Factor = nil
	return nil
}

// Entry is how far a sign-in on the page has got. It has a Credential or, if a code is needed first, a Ticket for GiveCode.
type Entry struct {
	Credential Credential
	Ticket     string
}

func (d *Directory) enter(ctx context.Context, c Credential) (Entry, error) {
	if !c.needsCode {
		return Entry{Credential: c}, nil
	}
	signer, err := d.Signer(ctx, c)
	if err != nil {
		return Entry{}, err
	}
	return Entry{Ticket: signer.Sign(secondStep, "", secondStepTime)}, nil
}

// GiveCode finishes a sign-in with a code from the app, or with a recovery code. A ticket that is too old is ErrToken.
func (d *Directory) GiveCode(ctx context.Context, ticket, typed string) (Credential, error) {
	c, _, err := d.Verify(ctx, secondStep, ticket)
	if err != nil {
		return Credential{}, err
	}
	code, right := plainCode(typed), false
	err = d.As(c).update(ctx, func(r *roster) error {
		f, now := r.Accounts[r.index(c.User.Name)].Factor, d.Now()
		switch {
		case f == nil:
			return ErrToken
		case len(code) != codeDigits.Length(): // a recovery code cannot be guessed, so it never waits
			if right = f.takeRecoveryCode(code); !right {
				return ErrWrongCode
			}
		case now.Before(f.RetryAt):
			return fmt.Errorf("%w: too many wrong codes have been tried; wait %s, or use a recovery code",
				drive.ErrForbidden, f.RetryAt.Sub(now).Truncate(time.Second)+time.Second)
		default:
			if right = f.takeCode(code, now); !right {
				f.fail(now)
			}
		}
		return nil
	})
	if err == nil && !right {
		err = ErrWrongCode
	}
	if err != nil {
		return Credential{}, err
	}
	return c, nil
}
