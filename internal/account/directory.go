// Package account decides who a request comes from.
//
// All accounts, app passwords and the signing key are one state object, replaced
// only by compare-and-swap. Each instance reads it again once its copy is MaxAge
// old, so that is how long a change or a revocation takes to reach them all.
package account

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

const (
	// MaxAge is how long an instance trusts its copy of the accounts.
	MaxAge = 10 * time.Second
	// doubtAge is the same for a login that the copy would refuse.
	doubtAge = 250 * time.Millisecond

	recordName = "accounts"
)

// ErrDenied refuses a login without saying which part of it was wrong.
var ErrDenied = errors.New("wrong user name or password")

// User is somebody who has logged in.
type User struct {
	Name     string `json:"name"`
	Home     string `json:"home"` // a key prefix: empty, or ending in a slash
	Quota    int64  `json:"quota,omitempty"`
	ReadOnly bool   `json:"readOnly,omitempty"`
	// Device is the id of the app password that was used, if one was.
	Device string `json:"-"`
}

// Single is the one user of a gateway that has no accounts.
type Single struct {
	Name, Password, Home string
}

// NewSingle checks the settings of a single user. With no name and no password it returns nil.
func NewSingle(name, password, home string) (*Single, error) {
	switch {
	case name == "" && password == "" && home != "":
		return nil, errors.New("a prefix is for a single user: set BUCKETDAV_USER and BUCKETDAV_PASSWORD, or give each account a home")
	case name == "" && password == "":
		return nil, nil
	case name == "" || password == "":
		return nil, errors.New("a single user needs both a name and a password: set BUCKETDAV_USER and BUCKETDAV_PASSWORD")
	case strings.ContainsAny(name, ":/\x00") || name == "." || name == "..":
		return nil, fmt.Errorf("the user name %q cannot be used in a login or a URL: leave out colons and slashes", name)
	}
	home, err := CleanHome(home)
	return &Single{Name: name, Password: password, Home: home}, err
}

type account struct {
	User
	Hash string `json:"hash"`
}

// roster is the state object.
type roster struct {
	Accounts []account `json:"accounts,omitempty"`
	Devices  []device  `json:"devices,omitempty"`
	Grants   []grant   `json:"grants,omitempty"`
	Key      []byte    `json:"key,omitempty"`
}

func (r *roster) index(name string) int {
	return slices.IndexFunc(r.Accounts, func(a account) bool { return a.Name == name })
}

// Directory is safe for concurrent use.
type Directory struct {
	records drive.Records
	single  *Single
	now     func() time.Time
	logins  *logins

	reading sync.Mutex
	mu      sync.Mutex
	roster  *roster
	readAt  time.Time
	failure error // of a read that began at failAt
	failAt  time.Time
}

// New returns the directory in a bucket's records. If single is not nil, nobody else can log in.
func New(records drive.Records, single *Single) *Directory {
	return &Directory{records: records, single: single, now: time.Now, logins: newLogins()}
}

func (d *Directory) read(ctx context.Context) (*roster, string, error) {
	raw, revision, err := d.records.Get(ctx, recordName)
	if errors.Is(err, drive.ErrNotFound) {
		return new(roster), "", nil
	}
	if err != nil {
		return nil, "", fmt.Errorf("read the accounts: %w", err)
	}
	stored, err := record.Decode[roster](raw)
	if err != nil {
		return nil, "", fmt.Errorf("read the accounts: %w", err)
	}
	return stored, revision, nil
}

// current returns a roster that is at most so old. It must not be changed.
func (d *Directory) current(ctx context.Context, age time.Duration) (*roster, error) {
	arrived := d.now()
	if known := d.since(arrived.Add(-age)); known != nil {
		return known, nil
	}
	d.reading.Lock()
	defer d.reading.Unlock()
	if known := d.since(arrived.Add(-age)); known != nil {
		return known, nil
	}
	if d.failure != nil && d.failAt.After(arrived) {
		return nil, d.failure // those who waited on a dead store do not each try it in turn
	}
	began := d.now()
	stored, _, err := d.read(ctx)
	if err != nil {
		if ctx.Err() == nil {
			d.failure, d.failAt = err, d.now()
		}
		return nil, err
	}
	d.remember(stored, began)
	return stored, nil
}

func (d *Directory) since(oldest time.Time) *roster {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.readAt.Before(oldest) {
		return nil
	}
	return d.roster
}

func (d *Directory) remember(r *roster, asOf time.Time) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !asOf.Before(d.readAt) {
		d.roster, d.readAt = r, asOf
	}
}

// update changes the stored roster, and tries again if another instance was quicker.
func (d *Directory) update(ctx context.Context, change func(*roster) error) error {
	for range 50 {
		stored, revision, err := d.read(ctx)
		if err != nil {
			return err
		}
		stored.Grants = slices.DeleteFunc(stored.Grants, func(g grant) bool { return g.Expires.Before(d.now()) })
		if stored.Key == nil {
			stored.Key = randomBytes(32)
		}
		if err := change(stored); err != nil {
			return err
		}
		raw, err := record.Encode(stored)
		if err != nil {
			return err
		}
		if _, err = d.records.Swap(ctx, recordName, raw, revision); err == nil {
			d.remember(stored, d.now())
		}
		if !errors.Is(err, drive.ErrPrecondition) {
			return err
		}
		time.Sleep(rand.N(50 * time.Millisecond))
	}
	return fmt.Errorf("%w: the accounts keep changing; try again", drive.ErrBusy)
}

// find returns a user, with the secret that their password stands behind.
func (d *Directory) find(r *roster, name string) (account, bool) {
	if d.single != nil {
		return account{User: User{Name: d.single.Name, Home: d.single.Home}, Hash: d.single.Password}, name == d.single.Name
	}
	if i := r.index(name); i >= 0 {
		return r.Accounts[i], true
	}
	return account{}, false
}

// Users returns everybody who can log in.
func (d *Directory) Users(ctx context.Context) ([]User, error) {
	if d.single != nil {
		return []User{{Name: d.single.Name, Home: d.single.Home}}, nil
	}
	r, err := d.current(ctx, doubtAge)
	if err != nil {
		return nil, err
	}
	users := make([]User, len(r.Accounts))
	for i, a := range r.Accounts {
		users[i] = a.User
	}
	return users, nil
}

// Homes returns every home once.
func (d *Directory) Homes(ctx context.Context) ([]string, error) {
	users, err := d.Users(ctx)
	homes := make([]string, len(users))
	for i, user := range users {
		homes[i] = user.Home
	}
	slices.Sort(homes)
	return slices.Compact(homes), err
}
