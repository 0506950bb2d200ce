package account

import (
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestASingleUserIsRelocatedWithTheirDevices(t *testing.T) {
	records := new(memoryRecords)
	accounts, single := New(records, nil), New(records, &Single{Name: "ann", Password: "her password"})
	expect(t, accounts.Add(ctx, User{Name: "ann"}, "a removed account's"), nil)
	expect(t, accounts.Remove(ctx, "ann"), nil)
	phone, err := single.AddDevice(ctx, "ann", "phone")
	expect(t, err, nil)
	elsewhere, err := New(records, &Single{Name: "ann", Password: "another", Home: "other/"}).AddDevice(ctx, "ann", "another gateway's")
	expect(t, err, nil)
	expect(t, accounts.Add(ctx, User{Name: "bob", Home: "bob"}, "his password"), nil)

	move := Relocation{To: "ann/", Single: "ann", Password: "her password"}
	for _, refused := range []Relocation{
		{To: "bob/", Single: "ann", Password: move.Password}, {To: "bob/ann/", Single: "ann", Password: move.Password},
		{To: "ann/", Single: "ann", Password: "short"}, {To: "ann/", Single: "zoë", Password: move.Password}, {To: "ann/", Single: "bob"},
	} {
		expect(t, accounts.CheckRelocation(ctx, refused), drive.ErrInvalid)
	}
	expect(t, accounts.CheckRelocation(ctx, move), nil)
	for range 2 {
		expect(t, accounts.Relocate(ctx, move), nil)
		for _, password := range []string{move.Password, phone} {
			if user := credentialOf(t, accounts, "ann", password).User; user != (User{Name: "ann", Home: "ann/", Admin: true}) {
				t.Errorf("the account is %+v", user)
			}
		}
	}
	expect(t, login(accounts, elsewhere), ErrDenied)
}
