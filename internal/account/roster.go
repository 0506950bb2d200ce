package account

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

const (
	// MaxAge is how long an instance trusts its copy of the accounts.
	MaxAge = 10 * time.Second
	// recheckInterval is the least time between two reads that refused credentials can cause.
	recheckInterval = 100 * time.Millisecond

	recordName = "accounts"
	maxTries   = 50 // of one update
	keptWrites = 32
)

// roster is the state object.
type roster struct {
	Accounts []account `json:"accounts,omitempty"`
	Devices  []device  `json:"devices,omitempty"`
	Sessions []session `json:"sessions,omitempty"`
	Grants   []grant   `json:"grants,omitempty"`
	// Paired has the Login Flows that have been granted lately.
	Paired []paired `json:"paired,omitempty"`
	// NamesHomes is unset in formats 1 and 2, whose devices and grants name only a user.
	NamesHomes bool `json:"namesHomes,omitempty"`
	// Key signs the tokens that only gateways check, and IDKey the ID tokens that clients check.
	Key   []byte `json:"key,omitempty"`
	IDKey []byte `json:"idKey,omitempty"`
	// Removals counts the accounts that have ever been removed, and Removed has the names of the latest.
	Removals int      `json:"removals,omitempty"`
	Removed  []string `json:"removed,omitempty"`
	Groups   []Group  `json:"groups,omitempty"`
	Shares   []Share  `json:"shares,omitempty"`
	// Revision rises whenever anybody's seats change.
	Revision int64 `json:"revision,omitempty"`
	// Writes names the latest updates, so that one whose reply was lost can see that it took effect.
	Writes []string `json:"writes,omitempty"`

	views views
}

func (r *roster) index(name string) int {
	return slices.IndexFunc(r.Accounts, func(a account) bool { return strings.EqualFold(a.Name, name) })
}

// snapshot is a roster with the time at which its read began. It must not be changed.
type snapshot struct {
	*roster
	asOf time.Time
	age  localtime.Stopwatch
}

func (d *Directory) read(ctx context.Context) (*roster, string, error) {
	raw, revision, err := d.records.Get(ctx, recordName)
	if errors.Is(err, drive.ErrNotFound) {
		return &roster{NamesHomes: true}, "", nil
	}
	if err != nil {
		return nil, "", fmt.Errorf("read the accounts: %w", err)
	}
	stored, err := record.Decode[roster](raw)
	if err != nil {
		return nil, "", fmt.Errorf("read the accounts: %w", err)
	}
	stored.upgrade()
	return stored, revision, nil
}

func (d *Directory) cached() snapshot {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.known
}

func (d *Directory) remember(s snapshot) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if !s.asOf.Before(d.known.asOf) {
		d.known = s
	}
}

// forget drops the copy, and any read that is under way, so that the instance shows its own change at once.
func (d *Directory) forget() { d.remember(snapshot{asOf: time.Now()}) }

// current returns a roster that is younger than MaxAge.
func (d *Directory) current(ctx context.Context) (*roster, error) {
	if known := d.cached(); known.roster != nil && known.age.AtMost() < MaxAge {
		return known.roster, nil
	}
	return d.latest(ctx)
}

// latest returns a roster that shows every change made before the call.
func (d *Directory) latest(ctx context.Context) (*roster, error) {
	return d.readAfter(ctx, time.Now())
}

// readAfter returns a roster whose read began after a request arrived. Requests that wait together share one read.
func (d *Directory) readAfter(ctx context.Context, arrived time.Time) (*roster, error) {
	if err := d.reading.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer d.reading.Release(1)
	if known := d.cached(); known.roster != nil && known.asOf.After(arrived) {
		return known.roster, nil
	}
	if d.failure != nil && d.failedAt.After(arrived) {
		return nil, d.failure // those who waited on a dead store do not each try it in turn
	}
	began, age := time.Now(), d.clocks.Start()
	stored, _, err := d.read(ctx)
	if err != nil {
		if ctx.Err() == nil {
			d.failure, d.failedAt = err, time.Now()
		}
		return nil, err
	}
	d.remember(snapshot{stored, began, age})
	return stored, nil
}

// accepts asks the instance's copy of the roster. Before it takes no for an answer it asks the latest roster too,
// because another instance may just have made the account, the device or the grant.
func (d *Directory) accepts(ctx context.Context, accept func(*roster) bool) (bool, error) {
	arrived := time.Now()
	r, err := d.current(ctx)
	if err != nil {
		return false, err
	}
	if accept(r) {
		return true, nil
	}
	if r, err = d.recheck(ctx, arrived); err != nil {
		return false, err
	}
	return accept(r), nil
}

// recheck returns a roster that was read after a request arrived. Anybody
// can cause it, so it waits until recheckInterval has passed since the last read.
func (d *Directory) recheck(ctx context.Context, arrived time.Time) (*roster, error) {
	if known := d.cached(); !known.asOf.After(arrived) {
		sleep.For(ctx, max(recheckInterval-time.Since(known.asOf), 0))
	}
	return d.readAfter(ctx, arrived)
}

// awaitTurn lets the accounts take turns at the record, so that one which keeps signing in holds up no other.
func (d *Directory) awaitTurn(ctx context.Context) error {
	if d.actor != nil { // a sign-in has no principal yet
		ctx = drive.WithPrincipal(ctx, drive.Principal{Name: d.actor.User.Principal()})
	}
	return d.writing.Acquire(ctx, 1)
}

// errUnchanged, from a change, spares the write.
var errUnchanged = errors.New("nothing to change")

// update changes the stored roster once, and tries again if another instance was quicker.
func (d *Directory) update(ctx context.Context, change func(*roster) error) error {
	if err := d.awaitTurn(ctx); err != nil {
		return err
	}
	release := sync.OnceFunc(func() { d.writing.Release(1) })
	defer release()
	id := rand.Text()[:13]
	var rotations map[shelved]bool
	var reseated []string
	landed := func(stored *roster) {
		release()
		d.announce(ctx, reseated, stored.Revision)
		d.dropRotations(ctx, rotations, stored)
	}
	for range maxTries {
		stored, revision, err := d.read(ctx)
		if err != nil {
			return err
		}
		if slices.Contains(stored.Writes, id) {
			landed(stored)
			return nil
		}
		rotations = d.rotations(stored)
		if d.actor != nil {
			if err := d.check(stored, *d.actor); err != nil {
				d.forget() // or a retry would be let in by the same old copy
				return err
			}
		}
		before := stored.seating()
		if err = errors.Join(stored.makeKeys(), change(stored)); err == nil {
			reseated, err = stored.settleSeats(before, d.Now())
		}
		if errors.Is(err, errUnchanged) {
			d.forget() // the caller has gone by an older copy
			return nil
		}
		if err != nil {
			return err
		}
		stored.Writes = append(stored.Writes[max(len(stored.Writes)+1-keptWrites, 0):], id)
		raw, err := record.Encode(stored)
		if err != nil {
			return err
		}
		_, err = d.records.Swap(ctx, recordName, raw, revision)
		d.forget()
		if err == nil {
			landed(stored)
		}
		if !errors.Is(err, drive.ErrPrecondition) {
			return err
		}
		sleep.For(ctx, sleep.Jitter(50*time.Millisecond))
	}
	return fmt.Errorf("%w: the accounts keep changing; try again", drive.ErrBusy)
}
