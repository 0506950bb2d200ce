package account

import (
	"context"
	"errors"
	"fmt"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

func startSession(t *testing.T, d *Directory, c Credential) (token string, started Credential) {
	t.Helper()
	token, started, err := d.StartSession(ctx, c, "a browser")
	expect(t, err, nil)
	return token, started
}

func verifySession(d *Directory, token string) error {
	_, _, err := d.Verify(ctx, Session, token)
	return err
}

func appPassword(t *testing.T, d *Directory, name string) string {
	t.Helper()
	password, err := d.AddDevice(ctx, name, "a phone")
	expect(t, err, nil)
	return password
}

// Each change is undone again, so this also shows that what has ended stays so.
func TestWhatEndsACredential(t *testing.T) {
	set := func(there, back func(*User)) func(*Directory) error {
		return func(d *Directory) error { return errors.Join(d.Set(ctx, "ann", there), d.Set(ctx, "ann", back)) }
	}
	for name, test := range map[string]struct {
		change                    func(*Directory) error
		password, session, device error
	}{
		"a quota": {change: set(func(u *User) { u.Quota = 1 }, func(u *User) { u.Admin = true })},
		"the same password again": {password: ErrDenied, session: ErrDenied, change: func(d *Directory) error {
			return d.SetPassword(ctx, "ann", "first password")
		}},
		"another life": {password: ErrDenied, session: ErrDenied, device: ErrDenied, change: func(d *Directory) error {
			return errors.Join(d.Remove(ctx, "ann"), d.Add(ctx, User{Name: "ann", Home: "ann"}, "first password"))
		}},
		"signing out":  {password: ErrChanged, session: ErrDenied, change: func(d *Directory) error { return d.SignOut(ctx, "ann") }},
		"an identity":  {password: ErrChanged, session: ErrDenied, change: set(func(u *User) { u.Identity = Identity{"issuer", "subject"} }, func(u *User) { u.Identity = Identity{} })},
		"disabling":    {password: ErrChanged, session: ErrDenied, change: set(func(u *User) { u.Disabled = true }, func(u *User) { u.Disabled = false })},
		"another home": {password: ErrChanged, session: ErrDenied, device: ErrChanged, change: set(func(u *User) { u.Home = "other" }, func(u *User) { u.Home = "ann" })},
		"read-only":    {password: ErrChanged, session: ErrChanged, device: ErrChanged, change: set(func(u *User) { u.ReadOnly = true }, func(*User) {})},
	} {
		t.Run(name, func(t *testing.T) {
			withAnn(t, func(t *testing.T, admin, instance *Directory, records *memoryRecords) {
				phone := appPassword(t, admin, "ann")
				own, device := credentialOf(t, instance, "ann", "first password"), credentialOf(t, instance, "ann", phone)
				token, session := startSession(t, instance, own)
				expect(t, test.change(admin), nil)

				// A change to the accounts sees it at once, and all else within MaxAge.
				_, err := instance.As(own).AddDevice(ctx, "ann", "another")
				expect(t, err, test.password)
				time.Sleep(MaxAge)
				before := records.reads
				expect(t, instance.Check(ctx, own), test.password)
				expect(t, instance.Check(ctx, session), test.session)
				expect(t, instance.Check(ctx, device), test.device)
				_, err = instance.Signer(ctx, own)
				expect(t, err, test.password)
				if reads := records.reads - before; reads != 1 {
					t.Errorf("the checks read the accounts %d times", reads)
				}
				if err := verifySession(instance, token); (err != nil) != errors.Is(test.session, ErrDenied) {
					t.Errorf("the session gives %v", err)
				}
			})
		})
	}
}

func TestADisabledAccountIsToldSoAndKeepsItsDevices(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, _ *memoryRecords) {
		phone := appPassword(t, admin, "ann")
		expect(t, admin.Set(ctx, "ann", func(u *User) { u.Disabled = true }), nil)
		expect(t, login(admin, "first password"), ErrDisabled)
		expect(t, login(admin, phone), ErrDisabled)
		expect(t, login(admin, "a wrong guess"), ErrDenied)
		expect(t, admin.Set(ctx, "ann", func(u *User) { u.Disabled = false }), nil)
		expect(t, errors.Join(login(admin, "first password"), login(admin, phone)), nil)
	})
}

func TestANameIsFoundInAnyCase(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, records *memoryRecords) {
		single := New(records, &Single{Name: "Solo", Password: "the password"})
		for _, c := range []Credential{credentialOf(t, admin, "ANN ", "first password"), credentialOf(t, admin, "Ann", appPassword(t, admin, "aNN"))} {
			if c.User.Name != "ann" {
				t.Errorf("the credential is %s's", c.User.Name)
			}
		}
		if name := credentialOf(t, single, "solo", "the password").User.Name; name != "Solo" {
			t.Errorf("the single user is %s", name)
		}
	})
}

func TestADeviceOpensOnlyTheHomeThatItWasMadeFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		records := new(memoryRecords)
		single := func(home string) *Directory {
			return New(records, &Single{Name: "ann", Password: "secret", Home: home})
		}
		phone := appPassword(t, single("one/"), "ann")
		token, _ := startSession(t, single("one/"), credentialOf(t, single("one/"), "ann", "secret"))
		code, err := single("one/").Authorize(ctx, "ann", Authorization{})
		expect(t, err, nil)
		expect(t, login(single("two/"), phone), ErrDenied)
		expect(t, verifySession(single("two/"), token), ErrToken)
		_, _, err = single("two/").Redeem(ctx, code, "laptop", anyClient)
		expect(t, err, drive.ErrNotFound)

		accounts := New(records, nil)
		expect(t, accounts.Add(ctx, User{Name: "ann", Home: "two"}, "first password"), nil)
		expect(t, login(accounts, phone), ErrDenied)
		expect(t, login(single("one/"), appPassword(t, accounts, "ann")), ErrDenied)
		expect(t, accounts.Remove(ctx, "ann"), nil)
		expect(t, accounts.Add(ctx, User{Name: "ann", Home: "one"}, "first password"), nil)
		expect(t, login(accounts, phone), nil)
		expect(t, accounts.Set(ctx, "ann", func(u *User) { u.Home = "three" }), nil)
		expect(t, login(accounts, phone), nil)
	})
}

func TestASingleUsersDeviceOfFormat1PassesOnlyToItsHeir(t *testing.T) {
	raw, err := os.ReadFile("testdata/format1.json")
	expect(t, err, nil)
	synctest.Test(t, func(t *testing.T) {
		const phone = "bdav-dxyeaib7lrnr4yxxpgp5i7text"
		records := &memoryRecords{data: withoutAccounts(t, raw), revision: "old"}
		expect(t, login(New(records, &Single{Name: "ann", Password: "secret", Home: "any/"}), phone), nil)
		d := New(records, nil)
		expect(t, d.Add(ctx, User{Name: "ann", Home: "ann"}, "first password"), nil)
		expect(t, login(d, phone), ErrDenied)
		expect(t, d.Add(ctx, User{Name: "bob", Home: "ann"}, "first password"), nil)
		expect(t, d.InheritDevices(ctx, "ann"), nil)
		expect(t, login(d, phone), ErrDenied)
		expect(t, errors.Join(d.Remove(ctx, "bob"), d.InheritDevices(ctx, "ann"), login(d, phone)), nil)
	})
}

func TestOnlyANameThatWasUsedBeforeGetsANewGeneration(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, _ *memoryRecords) {
		expect(t, admin.Remove(ctx, "ann"), nil)
		for name, want := range map[string]string{"Ann": "Ann/1", "solo": "solo"} {
			expect(t, admin.Add(ctx, User{Name: name, Home: name}, "first password"), nil)
			if got := credentialOf(t, admin, name, "first password").User.Principal(); got != want {
				t.Errorf("the principal is %s, want %s", got, want)
			}
		}
	})
}

func TestSessionsAreListedAndEndAlone(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, records *memoryRecords) {
		own := credentialOf(t, d, "ann", "first password")
		first, _ := startSession(t, d, own)
		second, two := startSession(t, d, own)
		third, _ := startSession(t, d, own)
		expect(t, d.EndSession(ctx, "ann", two.Session), nil)
		expect(t, d.EndSession(ctx, "ann", two.Session), drive.ErrNotFound)
		expect(t, verifySession(d, second), ErrToken)
		expect(t, verifySession(d, first), nil)
		listed := func() string {
			_, sessions, err := d.Profile(ctx, "ann")
			return fmt.Sprint(len(sessions), err)
		}
		phone := credentialOf(t, d, "ann", appPassword(t, d, "ann"))
		before := records.revision
		if startSession(t, d, phone); records.revision != before {
			t.Error("an app password can have the accounts rewritten")
		}
		for range maxSessions - 1 {
			startSession(t, d, own)
		}
		expect(t, verifySession(d, first), ErrToken)
		expect(t, verifySession(d, third), nil)
		if got := listed(); got != fmt.Sprint(maxSessions, nil) {
			t.Errorf("the sessions are %s", got)
		}
		time.Sleep(SessionTime + time.Minute)
		expect(t, verifySession(d, third), ErrToken)
		if got := listed(); got != fmt.Sprint(0, nil) {
			t.Errorf("after a week the sessions are %s", got)
		}
	})
}

func TestAnInstanceWithAnOlderCopyStartsASessionAfterASignOut(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, _ *memoryRecords) {
		expect(t, login(instance, "first password"), nil)
		expect(t, admin.SignOut(ctx, "ann"), nil)
		entry, err := instance.SignIn(ctx, "ann", "first password", "a laptop")
		expect(t, err, nil)
		startSession(t, instance, entry.Credential)

		expect(t, admin.SignOut(ctx, "ann"), nil)
		for _, want := range []error{ErrChanged, nil} {
			_, err := instance.As(credentialOf(t, instance, "ann", "first password")).AddDevice(ctx, "ann", "a phone")
			expect(t, err, want)
		}
	})
}

func TestAFullBucketLetsPeopleSignIn(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, records *memoryRecords) {
		d := New(full{records}, nil)
		token, _ := startSession(t, d, credentialOf(t, d, "ann", "first password"))
		expect(t, verifySession(d, token), nil)
		renewed, err := admin.As(credentialOf(t, admin, "ann", "first password")).SignOutEverywhere(ctx)
		expect(t, errors.Join(err, admin.Check(ctx, renewed)), nil)
		expect(t, verifySession(admin, token), ErrToken)
	})
}

type full struct{ *memoryRecords }

func (full) Swap(context.Context, string, []byte, string) (string, error) { return "", drive.ErrFull }

// withoutAccounts makes a record that of a single user.
func withoutAccounts(t *testing.T, raw []byte) []byte {
	t.Helper()
	r, err := record.Decode[roster](raw)
	expect(t, err, nil)
	r.Accounts = nil
	raw, err = record.Encode(r)
	expect(t, err, nil)
	return raw
}

func TestAnUpgradeKeepsWhatLiveAccountsHold(t *testing.T) {
	raw := record.Seal([]byte(`{"removals":1,"accounts":[{"name":"carol","home":"carol/","generation":1}]}`))
	synctest.Test(t, func(t *testing.T) {
		d := New(&memoryRecords{data: raw, revision: "old"}, nil)
		retired := func() string {
			roll, err := d.Roll(ctx)
			return fmt.Sprint(roll.Retired("carol", "carol/"), roll.Retired("carol/1", "carol/"), roll.Retired("solo", "solo/"), err)
		}
		users, err := d.Users(ctx)
		if err != nil || users[0].Principal() != "carol" || retired() != "false false false <nil>" {
			t.Errorf("the accounts are %+v (%v), and retired are %s", users, err, retired())
		}
		expect(t, errors.Join(d.Remove(ctx, "carol"), d.Add(ctx, User{Name: "carol", Home: "carol"}, "first password")), nil)
		if retired() != "true true false <nil>" {
			t.Errorf("after her removal, retired are %s", retired())
		}
	})
}
