package account

import (
	"errors"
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
		{To: "ann/", Single: "ann", Password: "short"}, {To: "ann/", Single: "zoe ", Password: move.Password}, {To: "ann/", Single: "bob"},
		{To: "ann/", Single: "link:1", Password: move.Password}, {To: "ann/", Single: "a\nb", Password: move.Password},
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

func TestASingleUserKeepsANameThatNoNewAccountCouldHave(t *testing.T) {
	const name = "José Díaz"
	records := new(memoryRecords)
	accounts := New(records, nil)
	phone := appPassword(t, New(records, &Single{Name: name, Password: "his password"}), name)
	expect(t, accounts.Relocate(ctx, Relocation{To: "jose/", Single: name, Password: "his password"}), nil)
	for _, password := range []string{"his password", phone} {
		if user := credentialOf(t, accounts, "josé díaz", password).User; user.Name != name {
			t.Errorf("the account is %+v", user)
		}
	}
}

func TestAGatewayWithTheOldHomeKnowsItsDevicesUntilThatIsFreed(t *testing.T) {
	records := new(memoryRecords)
	accounts := New(records, nil)
	single := func(home string) *Directory {
		return New(records, &Single{Name: "ann", Password: "her password", Home: home})
	}
	phone, err := single("").AddDevice(ctx, "ann", "phone")
	expect(t, err, nil)
	expect(t, accounts.Relocate(ctx, Relocation{To: "ann/", Single: "ann", Password: "her password"}), nil)
	expect(t, accounts.Relocate(ctx, Relocation{From: "ann/", To: "people/ann/"}), nil)
	expect(t, login(single(""), phone), nil)
	expect(t, login(single("other/"), phone), ErrDenied)
	expect(t, accounts.ForgetHome(ctx, ""), nil)
	expect(t, login(single(""), phone), ErrDenied)
	expect(t, login(single("ann/"), phone), nil)
	expect(t, login(accounts, phone), nil)
}

func TestASingleUserDoesNotBecomeALesserAccount(t *testing.T) {
	set := func(change func(*User)) func(*Directory) error {
		return func(d *Directory) error { return d.Set(ctx, "ann", change) }
	}
	for name, change := range map[string]func(*Directory) error{
		"disabled":  set(func(u *User) { u.Disabled = true }),
		"read-only": set(func(u *User) { u.ReadOnly = true }),
		"tenure":    set(func(u *User) { u.Home = "ann/" }),
		"generation": func(d *Directory) error {
			return errors.Join(d.Remove(ctx, "ann"), d.Add(ctx, User{Name: "ann"}, "her password"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			accounts, move := New(new(memoryRecords), nil), Relocation{To: "ann/", Single: "ann", Password: "her password"}
			expect(t, accounts.Add(ctx, User{Name: "ann"}, "her password"), nil)
			expect(t, accounts.CheckRelocation(ctx, move), nil)
			expect(t, change(accounts), nil)
			expect(t, accounts.CheckRelocation(ctx, move), drive.ErrInvalid)
		})
	}
}
