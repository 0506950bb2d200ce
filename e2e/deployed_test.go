//go:build deployed

package e2e

import (
	"os"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

// TestADeployment is for `make aws-check`, which points it at a scratch stack.
func TestADeployment(t *testing.T) {
	direct := testdav.New(t, os.Getenv("BUCKETDAV_TEST_URL")).As(os.Getenv("BUCKETDAV_TEST_USER"), os.Getenv("BUCKETDAV_TEST_PASSWORD"))
	if direct.Server == "" {
		t.Fatal("BUCKETDAV_TEST_URL is not set; `make aws-check` runs this test")
	}
	bridged := testrun.Bridge(t, direct.Server).As(direct.User, direct.Password)
	if len(bridged.List("")) != 1 {
		t.Fatal("the account has files, and this test would delete them")
	}
	run := func(name string, c testdav.Client, test func(*testing.T, testdav.Client)) {
		t.Run(name, func(t *testing.T) {
			c.T = t
			test(t, c)
		})
		for _, top := range []drive.Path{"docs", "film 100%", "r", "litmus"} {
			bridged.Do("DELETE", string(top), "")
		}
	}
	run("desktops through the bridge", bridged, func(t *testing.T, c testdav.Client) { wantDesktopsToConverge(t, c, "why? é 1+1.txt") })
	run("rclone through the bridge", bridged, func(t *testing.T, c testdav.Client) { wantRcloneRoundTrip(t, c, "owncloud") })
	run("litmus through the bridge", bridged, wantLitmus)
	if direct.Do("PROPFIND", "", "", "Depth", "0").Status != 207 {
		t.Log("the door refuses WebDAV's verbs, so no client can connect directly")
		return
	}
	run("rclone directly", direct, func(t *testing.T, c testdav.Client) {
		wantRcloneRoundTrip(t, c, "nextcloud", "--webdav-nextcloud-chunk-size", "4M")
	})
	run("desktops directly", direct, func(t *testing.T, c testdav.Client) { wantDesktopsToConverge(t, c, "é 1+1.txt", chunksOf(4<<20)...) })
}
