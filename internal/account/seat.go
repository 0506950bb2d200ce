package account

import (
	"context"
	"encoding/hex"
	"fmt"
	"reflect"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on what is shared with people. They keep the accounts' record within a few megabytes.
const (
	MaxMounts = 500 // of one account
	// MaxFavourites bounds one account's favourites in all its mounts together.
	MaxFavourites = 1000
	maxSeats      = 50_000
)

const (
	// announceFor is the longest that a change waits for the homes' heads. Instances that it has not reached follow within MaxAge.
	announceFor   = 10 * time.Second
	parallelHeads = 16
)

// seat is one account's place in one item, whichever shares give it that. It ends when the last of them does, and
// a later share makes another. So whatever names a seat ends for good: locks, uploads and links.
type seat struct {
	ID   string `json:"id"`
	Item string `json:"item"`
	// Name is the one at the top of the account's home. The account chooses it when it first meets the seat.
	Name       drive.Path `json:"name,omitempty"`
	Favourites []int64    `json:"favourites,omitempty"`
	Terms
	// Epoch is the revision at which it got its rights.
	Epoch int64 `json:"epoch,omitempty"`
	// Tenure is the account's. In another home the name may be taken.
	Tenure int `json:"tenure,omitempty"`
}

// Terms are what follows for one account from the shares of an item, and from their owners' accounts.
type Terms struct {
	// Home and Quota are the owner's.
	Home  string `json:"home"`
	Quota int64  `json:"quota,omitempty"`
	// Rights are none while the owner is disabled.
	Rights drive.Rights `json:"rights,omitempty"`
}

// reaches reports whether a share is for an account.
func (r *roster) reaches(s Share, name string) bool {
	if !s.To.Group {
		return s.To.Name == name
	}
	return slices.Contains(r.Groups[r.groupIndex(s.To.Name)].Members, name) && !slices.Contains(s.Left, name)
}

// gives reports whether a share is one of a seat's item.
func (r *roster) gives(s Share, to seat) bool { return s.Item.ID == to.Item && r.homeOf(s) == to.Home }

// termsOf returns what a share gives before the recipient's own limits.
func (r *roster) termsOf(s Share) Terms {
	if s.Team != nil {
		return Terms{Home: s.Team.Home, Quota: s.Team.Quota, Rights: s.Rights}
	}
	owner := r.Accounts[r.index(s.Owner)]
	terms := Terms{Home: owner.Home, Quota: owner.Quota, Rights: s.Rights}
	if owner.ReadOnly {
		terms.Rights &= drive.CanRead
	}
	if owner.Disabled {
		terms.Rights = 0
	}
	return terms
}

// owed returns the seats that the shares give, by the accounts' names. They have only an Item and Terms.
func (r *roster) owed() map[string][]seat {
	owed := make(map[string][]seat)
	for n, s := range r.Shares {
		names, terms := []string{s.To.Name}, r.termsOf(s)
		if s.To.Group {
			names = r.Groups[r.groupIndex(s.To.Name)].Members
		}
		r.Shares[n].Left = slices.DeleteFunc(s.Left, func(name string) bool { return !slices.Contains(names, name) })
		for _, name := range names {
			seats := owed[name]
			switch i := slices.IndexFunc(seats, func(other seat) bool { return other.Item == s.Item.ID }); {
			case slices.Contains(r.Shares[n].Left, name):
			case i < 0:
				owed[name] = append(seats, seat{Item: s.Item.ID, Terms: terms})
			case seats[i].Home == terms.Home:
				seats[i].Rights |= terms.Rights
			}
		}
	}
	return owed
}

// reseat returns the seats that an account is owed, with all that it has set in those which it has already.
func (a account) reseat(owed []seat, revision int64) (seats []seat) {
	for _, s := range owed {
		if s.Home == a.Home {
			continue
		}
		if a.ReadOnly {
			s.Rights &= drive.CanRead
		}
		terms := s.Terms
		if i := slices.IndexFunc(a.Seats, func(had seat) bool { return had.Item == s.Item && had.Tenure == a.Tenure }); i >= 0 {
			s = a.Seats[i]
		} else {
			s.ID, s.Tenure = hex.EncodeToString(randomBytes(6)), a.Tenure
		}
		if s.Epoch == 0 || s.Rights != terms.Rights {
			s.Epoch = revision
		}
		s.Terms = terms
		seats = append(seats, s)
	}
	return seats
}

// seating is a copy of the accounts' seats, by the accounts' names.
type seating map[string][]seat

func (r *roster) seating() seating {
	all := make(seating)
	for _, a := range r.Accounts {
		if len(a.Seats) > 0 {
			all[a.Name] = slices.Clone(a.Seats)
		}
	}
	return all
}

// settleSeats follows every change to the roster, so that none can forget what it means for shares.
// It returns the homes that must announce the new revision: those of the accounts whose seats have changed, and those in which the seats lie.
func (r *roster) settleSeats(before seating, now time.Time) (homes []string, _ error) {
	// By the clock, so that it goes on rising after the accounts have come back from a backup.
	revision, owed, total := max(r.Revision+1, now.UnixMicro()), r.owed(), 0
	for i := range r.Accounts {
		a := &r.Accounts[i]
		a.Seats = a.reseat(owed[a.Name], revision)
		if total += len(a.Seats); len(a.Seats) > MaxMounts {
			return nil, fmt.Errorf("%w: %d things may be shared with one account, and %s has that many", drive.ErrLimit, MaxMounts, a.Name)
		}
		if had := before[a.Name]; !reflect.DeepEqual(had, a.Seats) {
			r.Revision, a.Reseated = revision, revision
			homes = slices.Concat(homes, []string{a.Home}, homesOnlyIn(had, a.Seats), homesOnlyIn(a.Seats, had))
		}
	}
	if total > maxSeats {
		return nil, fmt.Errorf("%w: all shares together may have %d recipients, each member of a group counted", drive.ErrLimit, maxSeats)
	}
	slices.Sort(homes)
	return slices.Compact(homes), nil
}

// homesOnlyIn returns the homes of those seats that the others lack, or have in another state.
func homesOnlyIn(seats, others []seat) (homes []string) {
	for _, s := range seats {
		if !slices.ContainsFunc(others, func(other seat) bool { return other.ID == s.ID && reflect.DeepEqual(other, s) }) {
			homes = append(homes, s.Home)
		}
	}
	return homes
}

// announce commits a revision into some homes' heads. The change holds without that, so no failure is reported.
func (d *Directory) announce(ctx context.Context, homes []string, revision int64) {
	if len(homes) == 0 || d.homes == nil {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), announceFor)
	defer cancel()
	var announcing errgroup.Group
	announcing.SetLimit(parallelHeads)
	for _, home := range homes {
		announcing.Go(func() error { return d.homes.Drive(home, 0).Revise(ctx, revision) })
	}
	_ = announcing.Wait()
}

// editSeats changes the seats of a user. They must be replaced, and not changed in place, where they are slices.
func (d *Directory) editSeats(ctx context.Context, user User, change func(r *roster, a *account) error) error {
	return d.update(ctx, func(r *roster) error {
		a, err := r.same(user)
		if err != nil {
			return err
		}
		return change(r, a)
	})
}

// ErrUnshared ends a request that came in by a share which has ended since.
var ErrUnshared = fmt.Errorf("%w: this share has just been ended or changed", drive.ErrEnded)

func (a *account) seat(id string) (*seat, error) {
	i := slices.IndexFunc(a.Seats, func(s seat) bool { return s.ID == id })
	if i < 0 {
		return nil, ErrUnshared
	}
	return &a.Seats[i], nil
}

// NameMounts lets rename give new names to a user's mounts, which it gets as they are now.
func (d *Directory) NameMounts(ctx context.Context, user User, rename func([]Mount) error) error {
	return d.editSeats(ctx, user, func(r *roster, a *account) error {
		mounts := r.mountsOf(*a)
		if err := rename(mounts); err != nil {
			return err
		}
		changed := errUnchanged
		for i, mount := range mounts {
			if a.Seats[i].Name != mount.Name {
				a.Seats[i].Name, changed = mount.Name, nil
			}
		}
		return changed
	})
}

// Leave takes a user out of the shares that give them a mount.
func (d *Directory) Leave(ctx context.Context, user User, mount string) error {
	return d.editSeats(ctx, user, func(r *roster, a *account) error {
		left, err := a.seat(mount)
		if err != nil {
			return err
		}
		for i, s := range slices.Backward(r.Shares) {
			switch {
			case !r.gives(s, *left) || !r.reaches(s, a.Name):
			case s.Team != nil:
				return drive.ErrTeamStays
			case s.To.Group:
				r.Shares[i].Left = append(r.Shares[i].Left, a.Name)
			default:
				r.Shares = slices.Delete(r.Shares, i, i+1)
			}
		}
		return nil
	})
}

// SetFavourites adds a user's favourites in a mount, and takes others away. Both go by file id.
func (d *Directory) SetFavourites(ctx context.Context, user User, mount string, add, remove []int64) error {
	return d.editSeats(ctx, user, func(_ *roster, a *account) error {
		s, err := a.seat(mount)
		if err != nil {
			return err
		}
		had, count := s.Favourites, 0
		s.Favourites = slices.DeleteFunc(slices.Concat(had, add), func(id int64) bool { return slices.Contains(remove, id) })
		slices.Sort(s.Favourites)
		if s.Favourites = slices.Compact(s.Favourites); slices.Equal(s.Favourites, had) {
			return errUnchanged
		}
		for _, other := range a.Seats {
			count += len(other.Favourites)
		}
		if count > MaxFavourites && len(s.Favourites) > len(had) {
			return fmt.Errorf("%w: an account may have %d favourites among the files that are shared with it", drive.ErrLimit, MaxFavourites)
		}
		return nil
	})
}
