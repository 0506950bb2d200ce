// Package account decides who a request comes from.
//
// All accounts, devices, sessions and signing keys are one state object, replaced
// only by compare-and-swap. Each instance reads it again once its copy is MaxAge
// old, so that is how long a change or a revocation takes to reach them all.
package account

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/bucketdav/bucketdav/internal/budget"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
)

// ErrDenied refuses a login without saying which part of it was wrong.
var ErrDenied = errors.New("wrong user name or password")

// ErrDisabled is told only to somebody who has proved that the account is theirs.
var ErrDisabled = fmt.Errorf("%w: this account is disabled; ask an administrator", drive.ErrForbidden)

// User is an account, without its secrets.
type User struct {
	Name     string `json:"name"`
	Home     string `json:"home"` // a key prefix: empty, or ending in a slash
	Quota    int64  `json:"quota,omitempty"`
	ReadOnly bool   `json:"readOnly,omitempty"`
	// Generation tells the account from an earlier one of the same name that was removed.
	Generation int `json:"generation,omitempty"`
	// Unnumbered is set for an account from format 1 or 2, whose locks and uploads have its bare name whatever its generation.
	Unnumbered bool `json:"unnumbered,omitempty"`
	// Tenure rises whenever the account is given another home, so that what has ended by that stays so if it returns.
	Tenure int `json:"tenure,omitempty"`
	// Admin may manage the other accounts on the page. A disabled account opens nothing, and nor do its devices and links.
	Admin    bool `json:"admin,omitempty"`
	Disabled bool `json:"disabled,omitempty"`
	// Identity is who the user is at an outside provider, if they sign in there.
	Identity Identity `json:"identity,omitzero"`
}

// Principal returns the name under which this life of the account holds locks and uploads.
func (u User) Principal() string {
	if u.Unnumbered {
		return u.Name
	}
	return u.numbered()
}

func (u User) numbered() string {
	if u.Generation == 0 {
		return u.Name
	}
	return u.Name + "/" + strconv.Itoa(u.Generation) // no name has a slash
}

// ID returns the UUID by which clients know the user and their space. It follows
// from the name alone, so it stays when a single user becomes an account.
func (u User) ID() string {
	sum := digest("bucketdav user " + u.Name)
	sum[6], sum[8] = sum[6]&0x0f|0x80, sum[8]&0x3f|0x80 // version 8 of RFC 9562
	id := hex.EncodeToString(sum[:16])
	return id[:8] + "-" + id[8:12] + "-" + id[12:16] + "-" + id[16:20] + "-" + id[20:]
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
	}
	if err := checkSingleName(name); err != nil {
		return nil, err
	}
	home, err := CleanHome(home)
	return &Single{Name: name, Password: password, Home: home}, err
}

func checkSingleName(name string) error {
	if strings.ContainsAny(name, ":/\x00") || name == "." || name == ".." {
		return fmt.Errorf("the user name %q cannot be used in a login or a URL: leave out colons and slashes", name)
	}
	return nil
}

type account struct {
	User
	// Hash is empty for an account that has no password.
	Hash string `json:"hash"`
	// Epoch rises whenever its sessions are ended, so that no later change brings them back.
	Epoch      int         `json:"epoch,omitempty"`
	Factor     *factor     `json:"factor,omitempty"`
	Invitation *invitation `json:"invitation,omitempty"`
	// Resets has the latest uses of reset links, oldest first.
	Resets []Reset `json:"resets,omitempty"`
	// Minted is the home that an invitation on the page has made for it, and that nobody has had before.
	Minted string `json:"minted,omitempty"`
	// Seats follow from the shares, and Reseated is the roster's Revision at their last change.
	Seats    []seat `json:"seats,omitempty"`
	Reseated int64  `json:"reseated,omitempty"`

	single bool
}

// Directory is safe for concurrent use.
type Directory struct {
	*shared
	// actor is nil for whoever has the bucket's keys.
	actor *Credential
}

// shared is what all handles on a directory have in common.
type shared struct {
	records drive.Records
	single  *Single
	logins  *logins
	clocks  localtime.Clocks
	homes   drive.Storage
	// answered is a revision that a home has shown, and that even the latest accounts have not had.
	answered atomic.Int64

	mu    sync.Mutex
	known snapshot

	// writing is held during a change to the record.
	writing *budget.Queue
	// reading is held during a read of the record, and guards the last read's failure.
	reading  *semaphore.Weighted
	failure  error
	failedAt time.Time
}

// New returns the directory in a bucket's records. If single is not nil, nobody else can log in.
func New(records drive.Records, single *Single) *Directory {
	return NewWithClocks(records, single, localtime.System())
}

// NewWithClocks is New on a simulated machine.
func NewWithClocks(records drive.Records, single *Single, clocks localtime.Clocks) *Directory {
	return &Directory{shared: &shared{
		records: records, single: single, clocks: clocks, logins: newLogins(), writing: budget.NewQueue(1), reading: semaphore.NewWeighted(1),
	}}
}

// Now returns the store's time. Expiries are written and judged in it, so an instance's
// wrong clock neither ends nor prolongs anything. It is known once the store has answered.
func (d *Directory) Now() time.Time { return d.records.Now() }

func (d *Directory) stamp() time.Time { return d.Now().UTC().Truncate(time.Second) }

func noAccount(name string) error { return fmt.Errorf("the account %q: %w", name, drive.ErrNotFound) }

// find returns a user, with the secret that their password stands behind. It ignores the name's case.
func (d *Directory) find(r *roster, name string) (account, bool) {
	if d.single != nil {
		return account{User: User{Name: d.single.Name, Home: d.single.Home}, Hash: d.single.Password, single: true}, strings.EqualFold(name, d.single.Name)
	}
	if i := r.index(name); i >= 0 {
		return r.Accounts[i], true
	}
	return account{}, false
}

// Users returns the single user, or else every account, disabled or not.
func (d *Directory) Users(ctx context.Context) ([]User, error) {
	if d.single != nil {
		return []User{{Name: d.single.Name, Home: d.single.Home}}, nil
	}
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	users := make([]User, len(r.Accounts))
	for i, a := range r.Accounts {
		users[i] = a.User
	}
	return users, nil
}

// Named finds an account among users as a login does, whatever the name's case.
func Named(users []User, name string) (_ User, found bool) {
	if i := slices.IndexFunc(users, func(user User) bool { return strings.EqualFold(user.Name, name) }); i >= 0 {
		return users[i], true
	}
	return User{}, false
}

// Homes returns every home once, those of team folders too.
func (d *Directory) Homes(ctx context.Context) (homes []string, _ error) {
	if d.single != nil {
		return []string{d.single.Home}, nil
	}
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	for _, a := range r.Accounts {
		homes = append(homes, a.Home)
	}
	for _, s := range r.teams() {
		homes = append(homes, s.Team.Home)
	}
	slices.Sort(homes)
	return slices.Compact(homes), nil
}
