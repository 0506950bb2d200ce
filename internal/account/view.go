package account

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// mountPrefix starts the name of a mount as a principal. No account's name has a colon.
const mountPrefix = "share:"

// View is all that shares mean for one account. It must not be changed.
type View struct {
	// Revision rises with each change to the mounts. It is 0 if there has never been one.
	Revision int64
	Mounts   []Mount
	// Given has the shares that the account oversees.
	Given []Share
}

// Mount is an item of another home at the top of an account's.
type Mount struct {
	// ID is never that of a later mount.
	ID string
	// Name is Root until the account has chosen one.
	Name drive.Path
	Terms
	// Epoch is new with every change to the rights.
	Epoch int64
	// Favourites are file ids, in order.
	Favourites []int64
	// Share is the oldest of those that give it.
	Share Share
}

// OwnerName is that of the account, or of a team folder's group.
func (m Mount) OwnerName() string { return cmp.Or(m.Share.Owner, m.Share.To.Name) }

// Principal returns the name under which a user holds locks in the mount.
func (m Mount) Principal(user User) string { return mountPrefix + m.ID + ":" + user.Principal() }

// splitPrincipal is the inverse of Mount.Principal. For any other principal the mount is empty.
func splitPrincipal(principal string) (mount, user string) {
	if rest, found := strings.CutPrefix(principal, mountPrefix); found {
		mount, user, _ = strings.Cut(rest, ":")
		return mount, user
	}
	return "", principal
}

// NameOf returns the account's name in a principal, or nothing for a link.
func NameOf(principal string) string {
	if (drive.Holder{Name: principal}).IsLink() {
		return ""
	}
	_, user := splitPrincipal(principal)
	name, _, _ := strings.Cut(user, "/")
	return name
}

// Mount returns the mount with an id, or nil.
func (v *View) Mount(id string) *Mount {
	if i := slices.IndexFunc(v.Mounts, func(m Mount) bool { return m.ID == id }); i >= 0 {
		return &v.Mounts[i]
	}
	return nil
}

// mountsOf has one mount for each of an account's seats, in their order.
func (r *roster) mountsOf(a account) []Mount {
	mounts := make([]Mount, len(a.Seats))
	for i, s := range a.Seats {
		mounts[i] = Mount{ID: s.ID, Name: s.Name, Terms: s.Terms, Epoch: s.Epoch, Favourites: s.Favourites}
		if j := slices.IndexFunc(r.Shares, func(share Share) bool { return r.gives(share, s) && r.reaches(share, a.Name) }); j >= 0 {
			mounts[i].Share = r.Shares[j]
		}
	}
	return mounts
}

// views keeps those that have been made from one roster, which must not change after the first.
type views struct {
	mu     sync.Mutex
	byName map[string]*View
}

func (r *roster) viewOf(name string) *View {
	r.views.mu.Lock()
	defer r.views.mu.Unlock()
	view := r.views.byName[name]
	if view != nil {
		return view
	}
	view = new(View)
	if i := r.index(name); i >= 0 {
		a := r.Accounts[i]
		view.Revision, view.Mounts = a.Reseated, r.mountsOf(a)
		view.Given = slices.DeleteFunc(slices.Clone(r.Shares), func(s Share) bool { return !r.oversees(a.User, s) })
	}
	if r.views.byName == nil {
		r.views.byName = make(map[string]*View)
	}
	r.views.byName[name] = view
	return view
}

var noShares View

// View goes by the instance's copy of the accounts, like Check. But if that is older than a revision which a home has shown, it reads them again.
func (d *Directory) View(ctx context.Context, name string, shown int64) (*View, error) {
	if d.single != nil {
		return &noShares, nil
	}
	// Before the roster, which is then no older than the read that has answered this.
	answered := d.answered.Load()
	r, err := d.current(ctx)
	if err == nil && shown > max(r.Revision, answered) {
		if r, err = d.latest(ctx); err == nil && shown > r.Revision { // the accounts have come back from a backup
			d.answered.Store(shown)
		}
	}
	if err != nil {
		return nil, err
	}
	return r.viewOf(name), nil
}

// LatestView shows every change made before the call.
func (d *Directory) LatestView(ctx context.Context, name string) (*View, error) {
	if d.single != nil {
		return &noShares, nil
	}
	r, err := d.latest(ctx)
	if err != nil {
		return nil, err
	}
	return r.viewOf(name), nil
}
