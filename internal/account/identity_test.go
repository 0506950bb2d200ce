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
			c, err := admin.Provision(ctx, id, wish)
			user := c.User
			expect(t, err, nil)
			if again, _ := admin.Provision(ctx, id, "renamed"); again != c || homes[user.Home] || strings.EqualFold(user.Name, "ann") {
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
		expect(t, instance.Check(ctx, first), nil)

		expect(t, admin.Remove(ctx, "ben"), nil)
		second, err := admin.Provision(ctx, id, "ben")
		if err != nil || second.User.Name != first.User.Name || second.User.Home != first.User.Home {
			t.Errorf("%+v came back as %+v (%v)", first, second, err)
		}
		time.Sleep(MaxAge)
		expect(t, instance.Check(ctx, first), drive.ErrEnded)
		_, _, err = instance.Verify(ctx, Session, signer.Sign(Session, "", time.Hour))
		expect(t, err, ErrToken)
	})
}
