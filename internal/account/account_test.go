package account

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
)

// memoryRecords counts reads and injects faults, and lets these tests run on a simulated clock.
// The gateway's and the command's tests keep accounts in a real store.
type memoryRecords struct {
	mu       sync.Mutex
	data     []byte
	revision string
	reads    int
	down     error
}

func (m *memoryRecords) Get(context.Context, string) ([]byte, string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.reads++; m.data == nil {
		return nil, "", drive.ErrNotFound
	}
	return m.data, m.revision, m.down
}

func (m *memoryRecords) Swap(_ context.Context, _ string, data []byte, revision string) (string, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if revision != m.revision {
		return "", drive.ErrPrecondition
	}
	m.data, m.revision = data, revision+"+"
	return m.revision, nil
}

func (*memoryRecords) Now() time.Time { return time.Now() }

var ctx = context.Background()

func expect(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func login(d *Directory, password string) error {
	_, err := d.Login(ctx, "ann", password, "her laptop")
	return err
}

func credentialOf(t *testing.T, d *Directory, name, password string) Credential {
	t.Helper()
	c, err := d.Login(ctx, name, password, "a laptop")
	expect(t, err, nil)
	return c
}

// withAnn runs on a simulated clock, with one directory that makes changes and another instance's that serves logins.
func withAnn(t *testing.T, test func(t *testing.T, admin, instance *Directory, records *memoryRecords)) {
	synctest.Test(t, func(t *testing.T) {
		records := new(memoryRecords)
		admin := New(records, nil)
		expect(t, admin.Add(ctx, User{Name: "ann", Home: "ann"}, "first password"), nil)
		test(t, admin, New(records, nil), records)
	})
}

func TestChangesReachEveryInstanceWithinMaxAge(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, records *memoryRecords) {
		device, err := admin.AddDevice(ctx, "ann", "phone")
		expect(t, err, nil)
		user, err := instance.Login(ctx, "ann", device, "her phone")
		expect(t, err, nil)
		signer, err := instance.Signer(ctx, user)
		expect(t, err, nil)
		token := signer.Sign(Download, "f", time.Hour)
		before := records.reads
		for range 100 {
			expect(t, login(instance, "first password"), nil)
		}
		if records.reads != before || strings.Contains(string(records.data), "first password") || strings.Contains(string(records.data), device) {
			t.Errorf("100 logins read %d times, and the record is %s", records.reads-before, records.data)
		}

		expect(t, admin.SetPassword(ctx, "ann", "second password"), nil)
		time.Sleep(MaxAge + 1)
		expect(t, login(instance, "first password"), ErrDenied)
		expect(t, errors.Join(login(instance, "second password"), login(instance, device)), nil)
		_, payload, err := instance.Verify(ctx, Download, token)
		if err != nil || payload != "f" {
			t.Errorf("the token gave %q, %v", payload, err)
		}

		expect(t, admin.Revoke(ctx, "ann", user.Device), nil)
		time.Sleep(MaxAge + 1)
		expect(t, login(instance, device), ErrDenied)
		_, _, err = instance.Verify(ctx, Download, token)
		expect(t, err, ErrToken)
		expect(t, admin.Remove(ctx, "ann"), nil)
		time.Sleep(MaxAge + 1)
		expect(t, login(instance, "second password"), ErrDenied)
	})
}

func TestFailedLoginsAreSlowedButTheOwnerGetsIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := New(new(memoryRecords), &Single{Name: "ann", Password: "right"})
		expect(t, login(d, "right"), nil)
		guess := func(n int) {
			if _, err := d.Login(ctx, "ann", fmt.Sprint("wrong ", n), "elsewhere"); !errors.Is(err, ErrDenied) {
				t.Error(err)
			}
		}
		for n := range 10 {
			guess(n)
		}
		began := time.Now()
		expect(t, login(d, "right"), nil)
		if waited := time.Since(began); waited != 0 {
			t.Errorf("the owner's known device waited %s", waited)
		}
		var guessing sync.WaitGroup
		for n := range placesPerSender {
			guessing.Go(func() { guess(n) })
		}
		_, err := d.Login(ctx, "ann", "right", "a new device")
		expect(t, err, nil)
		if guessing.Wait(); time.Since(began) < placesPerSender/parallelTries*longestDelay {
			t.Errorf("%d guesses at once took only %s", placesPerSender, time.Since(began))
		}
	})
}

func TestAnOutageIsNoWrongPassword(t *testing.T) {
	withAnn(t, func(t *testing.T, _, instance *Directory, records *memoryRecords) {
		records.down = errors.New("down")
		expect(t, login(instance, "first password"), records.down)
		records.down, records.data = nil, []byte(`{"format":1000}`)
		expect(t, login(instance, "first password"), record.ErrNewer)
	})
}

func TestTokensExpireAndKeepToTheirPurpose(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, _ *memoryRecords) {
		signer, err := admin.Signer(ctx, credentialOf(t, admin, "ann", "first password"))
		expect(t, err, nil)
		verify := func(purpose Purpose, token string) error {
			_, _, err := admin.Verify(ctx, purpose, token)
			return err
		}
		token := signer.Sign(Session, "", time.Minute)
		expect(t, verify(Session, token), nil)
		expect(t, verify(Form, token), ErrToken)
		time.Sleep(2 * time.Minute)
		expect(t, verify(Session, token), ErrToken)
	})
}

func TestHomesAreTheSameOrApart(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, _ *memoryRecords) {
		for i, home := range []string{"ann/", "/anna", "other/ann"} {
			expect(t, admin.Add(ctx, User{Name: fmt.Sprint("user", i), Home: home}, "long enough"), nil)
		}
		for _, home := range []string{"", "ann/photos", "other", "x/../ann", ".bucketdav/homes"} {
			expect(t, admin.Add(ctx, User{Name: "new", Home: home}, "long enough"), drive.ErrInvalid)
			expect(t, admin.Set(ctx, "user1", func(u *User) { u.Home = home }), drive.ErrInvalid)
		}
		expect(t, admin.Add(ctx, User{Name: "ANN", Home: "x"}, "long enough"), drive.ErrExists)
		expect(t, admin.Add(ctx, User{Name: "a/b", Home: "x"}, "long enough"), drive.ErrInvalid)
		expect(t, admin.Add(ctx, User{Name: "new", Home: "x"}, "short"), drive.ErrInvalid)
	})
}

func TestAPasswordInLatin1IsTheSamePassword(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, records *memoryRecords) {
		const accented = "très secret"
		expect(t, admin.SetPassword(ctx, "ann", accented), nil)
		for _, d := range []*Directory{admin, New(records, &Single{Name: "ann", Password: accented})} {
			expect(t, login(d, "tr\xe8s secret"), nil)
			expect(t, login(d, "tr\xe9s secret"), ErrDenied)
		}
	})
}

func TestOtherPasswordsAreSlowedAsLoginsAre(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d := New(new(memoryRecords), nil)
		hash, err := d.HashPassword(ctx, "right")
		expect(t, err, nil)
		began := time.Now()
		for i := range freeFailures {
			expect(t, d.CheckPassword(ctx, hash, "wrong", fmt.Sprint("address ", i)), ErrDenied)
		}
		expect(t, d.CheckPassword(ctx, hash, "right", "a new address"), nil)
		if waited := time.Since(began); waited != firstDelay {
			t.Errorf("the tries waited %s, want %s", waited, firstDelay)
		}
	})
}
