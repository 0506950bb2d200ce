package account

import (
	"fmt"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// populate adds accounts, each with a home of its own, without the cost of hashing passwords.
func populate(t *testing.T, d *Directory, count int) (names []string) {
	t.Helper()
	expect(t, d.update(ctx, func(r *roster) error {
		for i := range count {
			name := fmt.Sprint("user", i)
			r.Accounts, names = append(r.Accounts, account{User: User{Name: name, Home: name + "/"}}), append(names, name)
		}
		return nil
	}), nil)
	return names
}

// shareMany makes one change in which an account shares some further items.
func shareMany(d *Directory, owner string, to Recipient, count int) error {
	return d.update(ctx, func(r *roster) error {
		for range count {
			item := Item{ID: fmt.Sprintf("%016x", len(r.Shares)+1), Folder: true}
			if _, err := r.addShare(r.Accounts[r.index(owner)].User, Share{Item: item, To: to, Rights: drive.CanRead}); err != nil {
				return err
			}
		}
		return nil
	})
}

func TestTheLimitsOnShares(t *testing.T) {
	d := New(new(memoryRecords), nil)
	names := populate(t, d, 5)
	to := Recipient{Name: names[4]}
	expect(t, shareMany(d, names[0], to, MaxShares), nil)
	expect(t, shareMany(d, names[0], to, 1), drive.ErrLimit)
	expect(t, shareMany(d, names[1], to, MaxShares), nil)
	expect(t, shareMany(d, names[2], to, MaxMounts-2*MaxShares), nil)
	expect(t, shareMany(d, names[3], to, 1), drive.ErrLimit)

	view, err := d.LatestView(ctx, to.Name)
	expect(t, err, nil)
	if len(view.Mounts) != MaxMounts {
		t.Fatalf("the recipient has %d mounts", len(view.Mounts))
	}
	user, favourites := User{Name: to.Name, Home: to.Name + "/"}, make([]int64, MaxFavourites)
	for i := range favourites {
		favourites[i] = int64(i)
	}
	expect(t, d.SetFavourites(ctx, user, view.Mounts[0].ID, favourites, nil), nil)
	expect(t, d.SetFavourites(ctx, user, view.Mounts[1].ID, favourites[:1], nil), drive.ErrLimit)
	expect(t, d.Leave(ctx, user, view.Mounts[0].ID), nil)
	expect(t, d.SetFavourites(ctx, user, view.Mounts[1].ID, favourites[:1], nil), nil)
	expect(t, shareMany(d, names[3], to, 1), nil)
}

func TestTheLimitsOnGroups(t *testing.T) {
	d := New(new(memoryRecords), nil)
	names := populate(t, d, MaxMembers+1)
	expect(t, d.AddGroup(ctx, "all", names...), drive.ErrLimit)
	expect(t, d.AddGroup(ctx, "all", names[1:]...), nil)
	expect(t, d.AddMembers(ctx, "ALL", names[0]), drive.ErrLimit)
	for i := range MaxGroups - 1 {
		expect(t, d.AddGroup(ctx, fmt.Sprint("group", i)), nil)
	}
	expect(t, d.AddGroup(ctx, "one more"), drive.ErrLimit)

	all := Recipient{Name: "all", Group: true}
	expect(t, shareMany(d, names[0], all, MaxShares), nil)
	expect(t, shareMany(d, names[1], all, maxSeats/MaxMembers-MaxShares+1), drive.ErrLimit)
}

func TestAGroupIsFoundInAnyCaseAndUnicodeForm(t *testing.T) {
	d := New(new(memoryRecords), nil)
	expect(t, d.AddGroup(ctx, "Caf\u00e9"), nil)
	expect(t, d.AddGroup(ctx, "CAFE\u0301"), drive.ErrExists)
	if found, err := d.Recipients(ctx, User{}, "fe\u0301"); len(found) != 1 {
		t.Errorf("found %v, %v", found, err)
	}
}
