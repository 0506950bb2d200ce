package link

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
)

// PassFor is how long a pass stands for a link's password.
const PassFor = 12 * time.Hour

// ErrNoLink does not say whether a link never was, has expired, was revoked or has lost its file.
var ErrNoLink = fmt.Errorf("%w: this link does not exist, or no longer works", drive.ErrNotFound)

// ErrPassword refuses a visitor who has not given the link's password.
var ErrPassword = passwordError{}

type passwordError struct{}

func (passwordError) Error() string { return "this link needs its password" }
func (passwordError) Unwrap() error { return account.ErrDenied }

// Credentials are what a visitor has besides the token. All may be empty.
type Credentials struct {
	Password string
	// Pass is what Visit.Pass has returned earlier.
	Pass string
	// Client is the visitor's address. Wrong passwords slow further tries from there.
	Client string
}

// Visit is a link that has been opened for one request.
type Visit struct {
	// Located has the rights that the link has now, which are no more than its owner's.
	Located
	Account account.User
	// Drive has the shared folder as its root, or a root that holds only the shared file.
	Drive drive.Drive

	now      time.Time
	accounts Accounts
	register register
	// shares and mount are set for a link in a mount.
	shares *share.Service
	mount  *account.Mount
}

// Open returns a visit, ErrNoLink or ErrPassword. It leaves the record of links as it is.
func (s *Service) Open(ctx context.Context, token string, credentials Credentials) (*Visit, error) {
	v, err := s.find(ctx, token)
	if err != nil {
		return nil, err
	}
	if v.Rights = v.grants(v.Account, v.mount, v.now); v.Rights == 0 {
		return nil, ErrNoLink
	}
	// Before the file is looked for, which may index the whole home.
	if err := s.admit(ctx, v, credentials); err != nil {
		return nil, err
	}
	if v.File, err = v.findFile(ctx); err != nil {
		return nil, err
	}
	if !v.File.Marks.Has(drive.Linked) { // a rebuild has lost the marks, without which a save by a move would end the link
		v.register.updateMark(ctx, v.File, []Link{v.Link})
	}
	v.Drive = v.confined()
	return v, nil
}

func (s *Service) find(ctx context.Context, token string) (*Visit, error) {
	if !IsToken(token) {
		return nil, ErrNoLink
	}
	users, err := s.accounts.Users(ctx)
	if err != nil {
		return nil, err
	}
	for _, user := range users {
		if fitsOwner, _ := fit(token, user, ""); !fitsOwner {
			continue
		}
		sites, err := s.sites(ctx, user)
		if err != nil {
			return nil, err
		}
		for _, at := range sites {
			if v, err := s.findAt(ctx, at, token); v != nil || err != nil {
				return v, err
			}
		}
	}
	return nil, ErrNoLink
}

// findAt returns nil if a site has no link with the token.
func (s *Service) findAt(ctx context.Context, at site, token string) (*Visit, error) {
	if _, fits := fit(token, at.user, at.mountID()); !fits {
		return nil, nil
	}
	links, err := at.copy.latest(ctx, at.register)
	if err != nil {
		return nil, err
	}
	for _, l := range links {
		if subtle.ConstantTimeCompare([]byte(l.Token), []byte(token)) == 1 && l.belongsTo(at.user) && l.Mount == at.mountID() {
			return &Visit{
				Located: Located{Link: l}, Account: at.user, now: s.accounts.Now(), accounts: s.accounts, register: at.register, shares: s.shares, mount: at.mount,
			}, nil
		}
	}
	return nil, at.checkOpen(ctx)
}

func (s *Service) admit(ctx context.Context, v *Visit, credentials Credentials) error {
	switch {
	case v.PasswordHash == "" || v.accepts(credentials.Pass):
		return nil
	case credentials.Password == "":
		return ErrPassword
	}
	err := s.accounts.CheckPassword(ctx, v.PasswordHash, credentials.Password, credentials.Client)
	if errors.Is(err, account.ErrDenied) {
		return ErrPassword
	}
	return err
}

// Pass returns a text that stands for the link's password, for PassFor or until the password is changed.
func (v *Visit) Pass() string { return v.passUntil(v.now.Add(PassFor).Unix()) }

// passUntil signs with the password's hash, whose random salt never leaves the store.
func (v *Visit) passUntil(end int64) string {
	mac := hmac.New(sha256.New, []byte(v.PasswordHash))
	fmt.Fprintln(mac, v.Token, end)
	return fmt.Sprintf("%d.%x", end, mac.Sum(nil))
}

func (v *Visit) accepts(pass string) bool {
	text, _, _ := strings.Cut(pass, ".")
	end, err := strconv.ParseInt(text, 10, 64)
	return err == nil && v.now.Unix() < end && hmac.Equal([]byte(pass), []byte(v.passUntil(end)))
}
