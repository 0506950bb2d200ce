package e2e

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// The sign-in is on one instance, and the sync alternates between two.
func TestRcloneSyncsASpaceWithAnAccessToken(t *testing.T) {
	t.Parallel()
	program, c := testrun.Client(t, "rclone"), newCluster(t)
	tokens := testoauth.OpenCloudDesktop.SignIn(c.direct)
	var drive struct{ Root struct{ WebDAVURL string } }
	must(t, json.Unmarshal([]byte(c.As("", "").Send(http.MethodGet, "/graph/v1.0/me/drive", "", "Authorization", tokens.Bearer()).Want(200).Body), &drive))
	variables := append(testrun.Rclone(t, c.Client, "infinitescale"),
		"RCLONE_CONFIG_DAV_URL="+drive.Root.WebDAVURL, "RCLONE_CONFIG_DAV_USER=", "RCLONE_CONFIG_DAV_PASS=", "RCLONE_CONFIG_DAV_BEARER_TOKEN="+tokens.Access)
	rclone := func(words ...string) string {
		t.Helper()
		return testrun.Run(t, variables, append([]string{program}, words...)...)
	}
	local, back := newFolder(t), newFolder(t)
	local.write("spaces/sub dir/é 100%+?#.txt", "text")
	local.write("empty", "")
	local.write("big", noise(1, 11<<20))
	equal(t, "the PUTs of a sync by TUS", len(c.during("^PUT", func() { rclone("sync", local.top, "dav:t") })), 0)
	local.write("empty", "no longer")
	rclone("sync", local.top, "dav:t")
	contains(t, rclone("check", local.top, "dav:t"), "0 differences", "3 matching")
	equal(t, "the transfers for a move", len(c.during("^(POST|PATCH|GET)", func() { rclone("move", "dav:t", "dav:u") })), 0)
	rclone("sync", "dav:u", back.top)
	back.wantSame(local, 3)
	c.WantFile("u/spaces/sub dir/é 100%+?#.txt", "text")
}

func TestTheCommandLinksAnAccountToAnOutsideIdentity(t *testing.T) {
	t.Parallel()
	variables := append(testrun.On(teststore.New(t)), "BUCKETDAV_OIDC_ISSUER=https://id.example.org")
	user := func(words ...string) string {
		t.Helper()
		return testrun.Run(t, variables, append([]string{testrun.Program(t, "cmd/bucketdav"), "user"}, words...)...)
	}
	user("add", "ann", "--oidc-subject", "subject-1")
	contains(t, user("list"), "subject-1", "https://id.example.org")
	user("set", "ann", "--oidc-subject", "")
	equal(t, "whether the identity is still listed", strings.Contains(user("list"), "id.example.org"), false)
}
