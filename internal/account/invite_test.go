package account

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// withBoss adds an administrator to ann, and returns a handle that acts for them.
func withBoss(t *testing.T, d *Directory, name string) *Directory {
	t.Helper()
	expect(t, d.Add(ctx, User{Name: name, Home: name, Admin: true}, "the boss's password"), nil)
	return d.As(credentialOf(t, d, name, "the boss's password"))
}

func accept(d *Directory, made Invitation, password string) error {
	_, err := d.Accept(ctx, made.Token, password)
	return err
}

func reinvite(t *testing.T, d *Directory, name string) Invitation {
	t.Helper()
	made, err := d.Reinvite(ctx, name)
	expect(t, err, nil)
	return made
}

func TestAnInvitationWorksOnceAndLeadsToAnEmptyHome(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, records *memoryRecords) {
		made, err := withBoss(t, d, "boss").Invite(ctx, User{Name: "kim", Home: "ann"})
		expect(t, err, nil)
		_, err = d.Login(ctx, "kim", "", "")
		expect(t, err, ErrDenied)
		expect(t, accept(d, made, "short"), drive.ErrInvalid)
		var accepted atomic.Int64
		var trying sync.WaitGroup
		for range 3 {
			trying.Go(func() {
				if accept(New(records, nil), made, "kim's own password") == nil {
					accepted.Add(1)
				}
			})
		}
		trying.Wait()
		home := credentialOf(t, d, "kim", "kim's own password").User.Home
		if accepted.Load() != 1 || !strings.HasPrefix(home, "kim-") || strings.Contains(string(records.data), made.Token) {
			t.Errorf("it was accepted %d times, the home is %s, and the record %s", accepted.Load(), home, records.data)
		}
	})
}

func TestWhatEndsAResetLink(t *testing.T) {
	for name, end := range map[string]func(*Directory) error{
		"a day":          func(*Directory) error { time.Sleep(resetTime); return nil },
		"another link":   func(d *Directory) error { _, err := d.Reinvite(ctx, "ann"); return err },
		"a new password": func(d *Directory) error { return d.SetPassword(ctx, "ann", "second password") },
		"disabling": func(d *Directory) error {
			return errors.Join(d.Set(ctx, "ann", func(u *User) { u.Disabled = true }), d.Set(ctx, "ann", func(u *User) { u.Disabled = false }))
		},
		"its maker's password": func(d *Directory) error { return d.SetPassword(ctx, "boss", "another password") },
		"an outside identity": func(d *Directory) error {
			return d.Set(ctx, "ann", func(u *User) { u.Identity = Identity{"issuer", "ann"} })
		},
		"its maker's removal": func(d *Directory) error { return d.Remove(ctx, "boss") },
		"its maker's role": func(d *Directory) error {
			return errors.Join(d.Set(ctx, "boss", func(u *User) { u.Admin = false }), d.Set(ctx, "boss", func(u *User) { u.Admin = true }))
		},
	} {
		t.Run(name, func(t *testing.T) {
			withAnn(t, func(t *testing.T, d, instance *Directory, _ *memoryRecords) {
				made := reinvite(t, withBoss(t, d, "boss"), "ann")
				_, err := instance.Invited(ctx, made.Token)
				expect(t, errors.Join(err, end(d)), nil)
				expect(t, accept(instance, made, "the boss's choice"), ErrNoInvitation)
			})
		})
	}
}

func TestAResetLinkLeavesATraceAndTheSecondFactor(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		turnOn(t, d)
		boss := withBoss(t, d, "boss")
		made, phone := reinvite(t, boss, "ann"), appPassword(t, d, "ann")
		ticketFor(t, d) // the password still works
		entry, err := d.Accept(ctx, made.Token, "the boss's choice")
		profile, _, _ := d.Profile(ctx, "ann")
		if err != nil || entry.Ticket == "" || len(profile.Resets) != 1 || profile.Resets[0].By != "boss" {
			t.Errorf("the link gave %+v (%v), and left %+v", entry, err, profile)
		}
		expect(t, login(d, phone), ErrDenied)
		expect(t, boss.RemoveFactor(ctx, "ann"), drive.ErrForbidden)
		expect(t, errors.Join(d.RemoveFactor(ctx, "ann"), login(d, "the boss's choice")), nil)
	})
}

func TestTheRoleOpensNoOtherHome(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		boss := withBoss(t, d, "boss")
		expect(t, boss.Set(ctx, "boss", func(u *User) { u.Home = "ann" }), drive.ErrForbidden)
		expect(t, boss.Set(ctx, "ann", func(u *User) { u.Identity = Identity{"issuer", "the boss"} }), drive.ErrForbidden)
		expect(t, d.Add(ctx, User{Name: "eve", Home: "eve", Identity: Identity{"issuer", "eve"}}, ""), nil)
		expect(t, d.Add(ctx, User{Name: "linked", Home: "linked", Identity: Identity{"issuer", "linked"}}, "a password too"), nil)
		expect(t, d.Add(ctx, User{Name: "guest", Home: "ann"}, "the guest's password"), nil)
		_, err := d.Invite(ctx, User{Name: "heir", Home: "estate"})
		expect(t, err, nil)
		_, err = boss.Invite(ctx, User{Name: "kim"})
		expect(t, err, nil)
		reinvite(t, boss, "kim")
		for _, name := range []string{"eve", "boss", "linked", "guest", "ann", "heir"} {
			_, err := boss.Reinvite(ctx, name)
			expect(t, err, drive.ErrForbidden)
		}
	})
}

func TestOnlyAnAdministratorManages(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		demoted := withBoss(t, d, "former")
		withBoss(t, d, "boss")
		expect(t, d.Set(ctx, "former", func(u *User) { u.Admin = false }), nil)
		for _, as := range []*Directory{demoted, d.As(credentialOf(t, d, "ann", "first password")), d.As(credentialOf(t, d, "boss", appPassword(t, d, "boss")))} {
			_, listed := as.Profiles(ctx)
			_, invited := as.Invite(ctx, User{Name: "kim"})
			_, reset := as.Reinvite(ctx, "ann")
			for _, err := range []error{listed, invited, reset, as.Remove(ctx, "ann"), as.Set(ctx, "ann", func(u *User) { u.Admin = true })} {
				expect(t, err, ErrNotAdmin)
			}
		}
	})
}

func TestTheLastAdministratorStays(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		boss := withBoss(t, d, "boss")
		_, err := boss.Invite(ctx, User{Name: "invited", Admin: true})
		expect(t, err, nil)
		expect(t, boss.Remove(ctx, "boss"), errLastAdmin)
		expect(t, boss.Set(ctx, "boss", func(u *User) { u.Admin = false }), errLastAdmin)
		expect(t, boss.Set(ctx, "boss", func(u *User) { u.Disabled = true }), errLastAdmin)

		rival := withBoss(t, d, "rival")
		var removing sync.WaitGroup
		var first, second error
		removing.Go(func() { first = boss.Remove(ctx, "rival") })
		removing.Go(func() { second = rival.Remove(ctx, "boss") })
		if removing.Wait(); (first == nil) == (second == nil) {
			t.Errorf("removing each other gave %v and %v", first, second)
		}
	})
}

func TestAResetLinkBuysNoFurtherGuessesAtACode(t *testing.T) {
	withAnn(t, func(t *testing.T, d, _ *Directory, _ *memoryRecords) {
		turnOn(t, d)
		boss, checked := withBoss(t, d, "boss"), 0
		for range 2 {
			entry, err := d.Accept(ctx, reinvite(t, boss, "ann").Token, "the boss's choice")
			expect(t, err, nil)
			for range freeCodes {
				if errors.Is(giveCode(d, entry.Ticket, codeNow(t, NewFactorSecret())), ErrWrongCode) {
					checked++
				}
			}
		}
		if checked != freeCodes {
			t.Errorf("%d guesses were checked", checked)
		}
	})
}
