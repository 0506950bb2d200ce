package e2e

import (
	"os"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

func TestLitmus(t *testing.T) {
	t.Parallel()
	wantLitmus(t, newCluster(t).Client)
}

func TestRclone(t *testing.T) {
	for _, vendor := range []string{"owncloud", "nextcloud"} {
		t.Run(vendor, func(t *testing.T) {
			t.Parallel()
			program, c := testrun.Client(t, "rclone"), newCluster(t)
			variables := append(testrun.Rclone(t, c.Client, vendor), "RCLONE_CONFIG_DAV_NEXTCLOUD_CHUNK_SIZE=3M")
			variables = append(variables, c.bucket.Environment()...)
			rclone := func(words ...string) string {
				t.Helper()
				return testrun.Run(t, variables, append([]string{program}, words...)...)
			}
			local, back := newFolder(t), newFolder(t)
			local.write("d/sub dir/é 100%+?#.txt", "teh text")
			local.write("d/empty", "")
			local.write("not utf-8 \xff", "bytes")
			local.write("big", noise(1, 20<<20))
			chunks := c.during("^PUT /remote.php/dav/uploads/", func() { rclone("sync", local.top, "dav:t") })
			equal(t, "whether it sent chunks", len(chunks) == 7, vendor == "nextcloud")

			local.write("d/sub dir/é 100%+?#.txt", "the text")
			must(t, os.Chtimes(local.path("d/sub dir/é 100%+?#.txt"), time.Time{}, time.Unix(1_600_000_010, 0)))
			equal(t, "the uploads for an edit that keeps size and mtime", len(c.during("^PUT", func() { rclone("sync", "--checksum", local.top, "dav:t") })), 1)
			contains(t, rclone("check", local.top, "dav:t"), "0 differences", "4 matching")

			equal(t, "the transfers for a move and a touch", len(c.during("^(PUT|GET)", func() {
				rclone("move", "dav:t", "dav:u")
				rclone("moveto", "dav:u/d/empty", "dav:u/moved")
				rclone("touch", "--timestamp", "2001-09-09T01:46:40", "dav:u/big")
			})), 0)
			local.rename("d/empty", "moved")
			must(t, os.Chtimes(local.path("big"), time.Time{}, time.Unix(1e9, 0)))
			rclone("sync", "dav:u", back.top)
			back.wantSame(local, 4)
			contains(t, rclone("about", "--json", "dav:"), `"used": 20971533`)

			bare := []string{"--s3-provider", "Other", "--s3-env-auth", "--s3-endpoint", c.bucket.URL, "--exclude", "not utf*"}
			contains(t, rclone(append(bare, "check", local.top, ":s3:"+c.bucket.Name+"/u")...), "3 matching")
			contains(t, rclone(append(bare, "sync", "-v", local.top, ":s3:"+c.bucket.Name+"/u")...), "nothing to transfer")

			rclone("bisync", "--resync", local.top, "dav:u")
			local.write("from here", "here")
			local.remove("moved")
			c.Put("u/from there", "there", "X-OC-Mtime", "1500000000")
			rclone("bisync", local.top, "dav:u")
			rclone("sync", "dav:u", back.top)
			back.wantSame(local, 5)
		})
	}
}
