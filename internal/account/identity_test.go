package account

import (
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestANewcomerNeverGetsAnotherAccountOrHome(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, _ *Directory, _ *memoryRecords) {
		homes := map[string]bool{"ann/": true}
		for _, wish := range []string{"ann", "ANN", "../ann", ".bucketdav", "", "李", "\xff", strings.Repeat("long", 500), strings.Repeat("long", 501)} {
			id := Identity{Issuer: "https://id.example", Subject: strings.Repeat("s", len(homes))}
			user, err := admin.Provision(ctx, id, wish)
			expect(t, err, nil)
			if again, _ := admin.Provision(ctx, id, "renamed"); again != user || homes[user.Home] || strings.EqualFold(user.Name, "ann") {
				t.Errorf("%.20q became %+v, and then %+v", wish, user, again)
			}
			homes[user.Home] = true
		}
		expect(t, admin.Set(ctx, "ann", func(u *User) { u.Identity = Identity{Issuer: "https://id.example", Subject: "s"} }), drive.ErrInvalid)
		expect(t, admin.Set(ctx, "ann", func(u *User) { u.Identity.Subject = "no issuer" }), drive.ErrInvalid)
	})
}

func TestWhatStoodOnAnAccountEndsWithIt(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, _ *memoryRecords) {
		id := Identity{Issuer: "https://id.example", Subject: "s"}
		first, err := admin.Provision(ctx, id, "ben")
		expect(t, err, nil)
		signer, err := instance.Signer(ctx, first)
		expect(t, err, nil)
		_, err = instance.Lookup(ctx, "ben", first.Generation)
		expect(t, err, nil)

		expect(t, admin.Remove(ctx, "ben"), nil)
		second, err := admin.Provision(ctx, id, "ben")
		if err != nil || second.Name != first.Name || second.Home != first.Home {
			t.Errorf("%+v came back as %+v (%v)", first, second, err)
		}
		time.Sleep(MaxAge)
		_, err = instance.Lookup(ctx, "ben", first.Generation)
		expect(t, err, drive.ErrNotFound)
		_, _, err = instance.Verify(ctx, Session, signer.Sign(Session, "", time.Hour))
		expect(t, err, ErrToken)
	})
}
