package s3fs

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// sharedCargo is the folder d of the home here, shared with the account of the home there.
type sharedCargo struct {
	// owners is the instance on which the owner changes the share.
	owners share.Service
	owner  account.User
	id     int32
	// guest is the recipient's drive on another instance, which has read the accounts a moment ago.
	guest *instance
}

func (l *lab) shareCargo(rights drive.Rights) sharedCargo {
	serviceOf := func(p *process) share.Service {
		return share.New(p.store, account.New(p.store.Records(), nil).WithHomes(p.store))
	}
	first, second := l.start(), l.start()
	s := sharedCargo{owners: serviceOf(first), owner: account.User{Name: "owner", Home: here}}
	recipient := account.User{Name: "guest", Home: there}
	for _, user := range []account.User{s.owner, recipient} {
		user.Identity = account.Identity{Issuer: "https://id.example.org", Subject: user.Name}
		must(l.t, s.owners.Accounts.Add(ctx, user, ""))
	}
	first.in(here).make(cargo)
	s.guest = &instance{Drive: serviceOf(second).Drive(recipient), rig: second.rig}
	s.guest.wantTree(tree{})
	made, err := s.owners.Create(ctx, s.owner, "d", account.Recipient{Name: recipient.Name}, rights)
	must(l.t, err)
	s.id = made.ID
	s.guest.wantTree(cargo)
	return s
}

func TestARevocationHoldsOnAnotherInstanceAtOnce(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		s, began := l.shareCargo(drive.ReadWrite), time.Now()
		must(t, s.owners.End(ctx, s.owner, s.id))
		wantErr(t, failure(s.guest.Stat(ctx, "d/f")), drive.ErrNotFound) // which reads only the owner's home
		wantErr(t, failure(s.guest.Move(ctx, "d/e", "mine", drive.Transfer{})), drive.ErrNotFound)
		equal(t, "whether the accounts were due to be read anyway", time.Since(began) > account.MaxAge/2, false)
		l.wantAtRest(cargo, tree{})
	})
}

func TestAShareToReadAllowsACopyOutOfItAndNoMove(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		s := l.shareCargo(drive.CanRead)
		wantErr(t, failure(s.guest.Move(ctx, "d/e", "e", drive.Transfer{})), drive.ErrForbidden)
		must(t, failure(s.guest.Copy(ctx, "d/e", "e", drive.Transfer{})))
		wantErr(t, failure(s.guest.Copy(ctx, "e", "d/back", drive.Transfer{})), drive.ErrForbidden)
		l.wantAtRest(cargo, tree{"e/": "", "e/h": "third"})
	})
}

func TestAShareWhoseHomeCannotBeReadIsStillListed(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		s, state := l.shareCargo(drive.ReadWrite), l.start().store.home(here).StatePrefix()
		refuse := refusal(func(_ *memstore.Call, key string) error {
			if strings.HasPrefix(key, state) {
				return memstore.Refusal(http.StatusServiceUnavailable, "SlowDown")
			}
			return nil
		})
		l.refuse.Store(&refuse)
		top, err := s.guest.List(ctx, drive.Root)
		must(t, err)
		equal(t, "whether the share is listed", slices.ContainsFunc(slices.Collect(top.Entries), func(i drive.Info) bool { return i.Path == "d" }), true)
		l.heal()
	})
}
