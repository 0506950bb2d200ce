package account

import (
	"bytes"
	"context"
	"errors"
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// The record, with its app password, its waiting grant and a session, was made by the release that writes format 1.
func TestFormat1OpensWhole(t *testing.T) {
	raw, err := os.ReadFile("testdata/format1.json")
	expect(t, err, nil)
	synctest.Test(t, func(t *testing.T) {
		records := &memoryRecords{data: raw, revision: "old"}
		d := New(records, nil)
		_, collected, err := d.Collect(ctx, "6SVMK7P5CAXNL5NNUCJAKG4XQHQQC3ZEQF467VJ7MGZP6WCXMOMP")
		expect(t, err, nil)
		expect(t, errors.Join(login(d, "first password"), login(d, "bdav-dxyeaib7lrnr4yxxpgp5i7text"), login(d, collected)), nil)
		_, _, err = d.Verify(ctx, Session, "0gqZDp01jmfIW-2j1bxFvwmgX2jwLX2EL164Nlm59M45NDY2ODg0MDAAYW5uAAA")
		expect(t, err, nil)
		guest, err := d.Login(ctx, "guest", "caf\xe9 latin", "")
		if want := (User{Name: "guest", Home: "ann/", Quota: 5000, ReadOnly: true}); guest.User != want {
			t.Errorf("the guest is %+v (%v), want %+v", guest, err, want)
		}
		if bytes.HasPrefix(records.data, []byte(`{"format":1,`)) {
			t.Error("the record is still of format 1, so the old release would open it and drop what it does not know")
		}
	})
}

// overtaken reports a race after each write that took effect, as a store does
// when the write's reply was lost and another instance wrote before the retry.
type overtaken struct{ *memoryRecords }

func (o overtaken) Swap(ctx context.Context, name string, data []byte, revision string) (string, error) {
	_, err := o.memoryRecords.Swap(ctx, name, data, revision)
	return "", errors.Join(err, drive.ErrPrecondition)
}

func TestAnUpdateWhoseReplyWasLostHappensOnce(t *testing.T) {
	withAnn(t, func(t *testing.T, _, instance *Directory, records *memoryRecords) {
		d := New(overtaken{records}, nil)
		code, err := d.Authorize(ctx, "ann", Authorization{Client: "app"})
		expect(t, err, nil)
		user, _, err := d.Redeem(ctx, code, "laptop", anyClient)
		expect(t, err, nil)
		if devices, err := instance.Devices(ctx, "ann"); len(devices) != 1 || devices[0].ID != user.Device {
			t.Errorf("the devices are %v (%v), want only %s", devices, err, user.Device)
		}
	})
}

// contended loses every race.
type contended struct{ *memoryRecords }

func (contended) Swap(context.Context, string, []byte, string) (string, error) {
	return "", drive.ErrPrecondition
}

func TestAnUpdateGivesUp(t *testing.T) {
	withAnn(t, func(t *testing.T, _, _ *Directory, records *memoryRecords) {
		expect(t, New(contended{records}, nil).Remove(ctx, "ann"), drive.ErrBusy)
	})
}

// distant takes a second to write.
type distant struct{ *memoryRecords }

func (d distant) Swap(ctx context.Context, name string, data []byte, revision string) (string, error) {
	time.Sleep(time.Second)
	return d.memoryRecords.Swap(ctx, name, data, revision)
}

func TestAnAccountThatKeepsSigningInHoldsUpNoOther(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, records *memoryRecords) {
		withBoss(t, admin, "boss")
		d := New(distant{records}, nil)
		ann, boss := credentialOf(t, d, "ann", "first password"), d.As(credentialOf(t, d, "boss", "the boss's password"))
		var signing sync.WaitGroup
		for range 40 {
			signing.Go(func() { _, _, _ = d.StartSession(ctx, ann, "a loop") })
		}
		time.Sleep(time.Second / 2)
		began := time.Now()
		expect(t, boss.Set(ctx, "ann", func(u *User) { u.Disabled = true }), nil)
		if took := time.Since(began); took > 3*time.Second {
			t.Errorf("the administrator waited for %.0f writes", took.Seconds())
		}
		signing.Wait()
	})
}

func TestBadCredentialsCauseFewReads(t *testing.T) {
	withAnn(t, func(t *testing.T, _, instance *Directory, records *memoryRecords) {
		began, before := time.Now(), records.reads
		var asking sync.WaitGroup
		for i := range 200 {
			asking.Go(func() {
				time.Sleep(time.Duration(i) * 5 * time.Millisecond)
				if _, _, err := instance.DeviceKey(ctx, Access, "ann", "invented"); !errors.Is(err, ErrToken) {
					t.Error(err)
				}
			})
		}
		asking.Wait()
		if reads, most := records.reads-before, 2*int(time.Since(began)/recheckInterval); reads > most {
			t.Errorf("200 bad tokens caused %d reads, want at most %d", reads, most)
		}
	})
}
