package account

import (
	"bytes"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func anyClient(Authorization) error { return nil }

func TestACodeIsOnlyACodeAndOnlyForAWhile(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, _ *memoryRecords) {
		authorize := func() string {
			code, err := admin.Authorize(ctx, "ann", Authorization{Client: "app"})
			expect(t, err, nil)
			return code
		}
		redeem := func(code string) error {
			_, _, err := instance.Redeem(ctx, code, "laptop", anyClient)
			return err
		}
		oldest := authorize()
		_, _, err := instance.Collect(ctx, oldest)
		expect(t, err, drive.ErrNotFound)
		for range maxGrants - 1 {
			authorize()
		}
		newest, late := authorize(), authorize()
		expect(t, redeem(oldest), drive.ErrNotFound)
		expect(t, redeem(newest), nil)
		expect(t, redeem(newest), ErrReplayed)
		expect(t, redeem(newest), drive.ErrNotFound)
		time.Sleep(codeTime)
		expect(t, redeem(late), drive.ErrNotFound)

		stolen := authorize()
		expect(t, admin.SetPassword(ctx, "ann", "second password"), nil)
		expect(t, redeem(stolen), drive.ErrNotFound)
	})
}

func TestADeviceKeyEndsWithinMaxAgeOfItsRevocation(t *testing.T) {
	withAnn(t, func(t *testing.T, admin, instance *Directory, _ *memoryRecords) {
		code, err := admin.Authorize(ctx, "ann", Authorization{Client: "app"})
		expect(t, err, nil)
		expect(t, login(instance, "first password"), nil)
		user, _, err := admin.Redeem(ctx, code, "laptop", anyClient)
		expect(t, err, nil)
		_, access, err := instance.DeviceKey(ctx, Access, "ann", user.Device)
		expect(t, err, nil)
		if _, refresh, _ := instance.DeviceKey(ctx, Refresh, "ann", user.Device); bytes.Equal(access, refresh) {
			t.Error("two purposes share a key")
		}
		_, _, err = instance.DeviceKey(ctx, Access, "ann", "")
		expect(t, err, ErrToken)

		expect(t, admin.Revoke(ctx, "ann", user.Device), nil)
		time.Sleep(MaxAge)
		_, _, err = instance.DeviceKey(ctx, Access, "ann", user.Device)
		expect(t, err, ErrToken)
	})
}
