package account

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/follow"
)

// MaxShares is how many shares one account may make.
const MaxShares = 200

// FirstShareID lies above the ids of links, since the OCS API has one row of numbers for both.
const FirstShareID = 3 << 29

// Recipient is an account or a group.
type Recipient struct {
	Name  string `json:"name"`
	Group bool   `json:"group,omitempty"`
}

// Item is the file or folder that is shared.
type Item struct {
	ID     string `json:"id"`
	Folder bool   `json:"folder,omitempty"`
	follow.Sighting
	// Size and ModTime are a file's when it was last seen. They are shown while its home cannot be read.
	Size    int64     `json:"size,omitempty"`
	ModTime time.Time `json:"mtime,omitzero"`
	// Since is the store's time when it was shared at LastPath. Versions from before that are the owner's alone.
	Since time.Time `json:"since,omitzero"`
}

// FileID is drive.Info's.
func (i Item) FileID() int64 { return drive.Info{ID: i.ID}.FileID() }

// Share gives an item to a recipient.
type Share struct {
	ID int32 `json:"id"`
	// Owner is the account that has made it, in whose home the item lies. A team folder has a Team instead.
	Owner  string       `json:"owner,omitempty"`
	Team   *Team        `json:"team,omitempty"`
	Item   Item         `json:"item"`
	To     Recipient    `json:"to"`
	Rights drive.Rights `json:"rights"`
	Made   time.Time    `json:"made"`
	// Left has the members of a group who have left the share.
	Left []string `json:"left,omitempty"`
}

// CheckMountName refuses a name that a share cannot have at the top of a home.
func CheckMountName(name string) error {
	path, err := drive.ParsePath(name)
	if err != nil || path == drive.Root || path.Name() != name || len(name) > drive.MaxNameBytes {
		return fmt.Errorf("%w: %.80q cannot be a folder's name: it must have 1 to %d bytes, and no slash", drive.ErrInvalid, name, drive.MaxNameBytes)
	}
	return nil
}

// freeShareID is random, so that a client which still knows an ended share cannot change another by mistake.
func (r *roster) freeShareID() int32 {
	id := FirstShareID + int32(binary.BigEndian.Uint32(randomBytes(4))>>4)
	for slices.ContainsFunc(r.Shares, func(s Share) bool { return s.ID == id }) {
		id++
	}
	return id
}

// homeOf returns the home in which a share's item lies.
func (r *roster) homeOf(s Share) string {
	if s.Team != nil {
		return s.Team.Home
	}
	return r.Accounts[r.index(s.Owner)].Home
}

// dropSharesOf ends the shares that an account has made.
func (r *roster) dropSharesOf(name string) {
	r.Shares = slices.DeleteFunc(r.Shares, func(s Share) bool { return s.Owner == name })
}

// forgetRecipient takes an account out of all groups and shares, so that a later one of its name gets nothing.
func (r *roster) forgetRecipient(name string) {
	r.Shares = slices.DeleteFunc(r.Shares, func(s Share) bool { return s.To == Recipient{Name: name} })
	for i := range r.Groups {
		r.Groups[i].Members = slices.DeleteFunc(r.Groups[i].Members, func(member string) bool { return member == name })
	}
}

// same returns a user as the roster has them, if they still have the same home.
func (r *roster) same(user User) (*account, error) {
	i := r.index(user.Name)
	if i < 0 || r.Accounts[i].Generation != user.Generation || r.Accounts[i].Home != user.Home {
		return nil, ErrChanged
	}
	return &r.Accounts[i], nil
}

// spelt returns a recipient as the roster spells them, unless an owner cannot share with them.
func (r *roster) spelt(to Recipient, owner User) (Recipient, error) {
	if to.Group {
		i := r.groupIndex(to.Name)
		if i < 0 {
			return to, noGroup(to.Name)
		}
		return Recipient{Name: r.Groups[i].Name, Group: true}, nil
	}
	i := r.index(to.Name)
	switch {
	case i < 0:
		return to, noAccount(to.Name)
	case r.Accounts[i].Home == owner.Home:
		return to, fmt.Errorf("%w: %s has this home, and so these files already", drive.ErrInvalid, r.Accounts[i].Name)
	}
	return Recipient{Name: r.Accounts[i].Name}, nil
}

// checkRights returns those of the asked rights that mean something for an item.
func checkRights(asked drive.Rights, owner User, item Item) (drive.Rights, error) {
	rights := asked.On(item.Folder)
	switch {
	case !rights.Has(drive.CanRead):
		return 0, fmt.Errorf("%w: a share must allow reading; a link can take uploads alone", drive.ErrInvalid)
	case owner.ReadOnly && rights != drive.CanRead:
		return 0, fmt.Errorf("%w: this account can only read, and so can those with whom it shares", drive.ErrForbidden)
	}
	return rights, nil
}

// CheckShare returns the error that AddShare would, and makes no change.
func (d *Directory) CheckShare(ctx context.Context, owner User, s Share) error {
	r, _, err := d.read(ctx)
	if err == nil && d.actor != nil {
		err = d.check(r, *d.actor)
	}
	if err == nil {
		_, err = r.addShare(owner, s)
	}
	return err
}

// AddShare stores a share of an item in the owner's home. If the recipient has one already, that gets the rights, and those who have left it are back.
func (d *Directory) AddShare(ctx context.Context, owner User, s Share) (stored Share, err error) {
	err = d.update(ctx, func(r *roster) (err error) {
		s.Made = d.stamp()
		stored, err = r.addShare(owner, s)
		return err
	})
	return stored, err
}

func (r *roster) addShare(user User, s Share) (Share, error) {
	owner, err := r.same(user)
	if err == nil {
		s.To, err = r.spelt(s.To, owner.User)
	}
	if err == nil {
		s.Rights, err = checkRights(s.Rights, owner.User, s.Item)
	}
	if err != nil {
		return s, err
	}
	made := 0
	for i, other := range r.Shares {
		if other.Owner != owner.Name {
			continue
		}
		if made++; other.Item.ID == s.Item.ID && other.To == s.To {
			r.Shares[i].Rights, r.Shares[i].Left = s.Rights, nil
			return r.Shares[i], nil
		}
	}
	if made >= MaxShares {
		return s, fmt.Errorf("%w: an account may make %d shares; end some, or share their folder with a group", drive.ErrLimit, MaxShares)
	}
	s.ID, s.Owner = r.freeShareID(), owner.Name
	r.Shares = append(r.Shares, s)
	return s, nil
}

// NoShare is the error for an id that is none of a user's shares.
func NoShare(id int32) error { return fmt.Errorf("%w: there is no share %d", drive.ErrNotFound, id) }

// oversees reports whether a user may see, change and end a share. One who can change its files may, whoever has made it.
func (r *roster) oversees(user User, s Share) bool {
	return s.Team == nil && (s.Owner == user.Name || !user.ReadOnly && r.homeOf(s) == user.Home)
}

func (d *Directory) editShare(ctx context.Context, user User, id int32, change func(r *roster, i int) error) error {
	return d.update(ctx, func(r *roster) error {
		a, err := r.same(user)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(r.Shares, func(s Share) bool { return s.ID == id && r.oversees(a.User, s) })
		if i < 0 {
			return NoShare(id)
		}
		return change(r, i)
	})
}

// SetShareRights changes a share that a user oversees.
func (d *Directory) SetShareRights(ctx context.Context, user User, id int32, rights drive.Rights) error {
	return d.editShare(ctx, user, id, func(r *roster, i int) (err error) {
		s := &r.Shares[i]
		s.Rights, err = checkRights(rights, r.Accounts[r.index(s.Owner)].User, s.Item)
		return err
	})
}

// RemoveShare ends a share that a user oversees, and returns it.
func (d *Directory) RemoveShare(ctx context.Context, user User, id int32) (ended Share, err error) {
	err = d.editShare(ctx, user, id, func(r *roster, i int) error {
		ended, r.Shares = r.Shares[i], slices.Delete(r.Shares, i, i+1)
		return nil
	})
	return ended, err
}

// SharesIn returns the shares of a home's items as they are now, oldest first.
func (d *Directory) SharesIn(ctx context.Context, home string) ([]Share, error) {
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(slices.Clone(r.Shares), func(s Share) bool { return r.homeOf(s) != home }), nil
}

// NoteItems records what has become of the items of some shares, by the shares' ids. A share with a nil item ends.
func (d *Directory) NoteItems(ctx context.Context, items map[int32]*Item) error {
	return d.unchecked().update(ctx, func(r *roster) error {
		changed := errUnchanged
		for i, s := range slices.Backward(r.Shares) {
			switch item, noted := items[s.ID]; {
			case !noted || s.Team != nil:
			case item == nil:
				r.Shares, changed = slices.Delete(r.Shares, i, i+1), nil
			case item.Sighting != s.Item.Sighting:
				r.Shares[i].Item, changed = *item, nil
			}
		}
		return changed
	})
}

// unchecked returns a handle for bookkeeping, which needs nobody's access.
func (d *Directory) unchecked() *Directory { return &Directory{shared: d.shared} }
