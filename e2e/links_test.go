package e2e

import (
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestALinkFromTheCommandLineServesRclone(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	s, c := testrun.Serve(t, bucket), command{t, testrun.On(bucket, testrun.Login...)}
	s.Mkdir("d")
	c.fails("link add none", "not found")
	c.fails("link add d --access all", "read, write or upload")
	c.fails("link add d --expires 2001-01-01", "future")
	c.fails("link add d --no-links", "turned off")
	address := strings.TrimSpace(c.run("link add d --access write --expires 48h --password-stdin --public-url " + s.Server))
	token := strings.TrimPrefix(address, s.Server+"/s/")
	id := strings.Fields(strings.Split(c.run("link list", token, "write"), "\n")[1])[0]
	visitor := s.As(token, "a long password")
	visitor.Send("GET", address, "").Want(200)
	s.As("", "").Send("GET", address, "").Want(401)

	c.run("link set " + id + " --no-password")
	sent, received := newFolder(t), newFolder(t)
	sent.write("a & b.txt", "A")
	sent.write("sub/c", noise(1, 1<<20))
	for _, paths := range [][]string{{sent.top, ":webdav:"}, {":webdav:", received.top}} {
		testrun.Run(t, nil, testrun.Client(t, "rclone"), "copy", paths[0], paths[1], "--webdav-vendor", "owncloud", "--webdav-url", s.Server+"/public.php/dav/files/"+token)
	}
	received.wantSame(sent, 2)
	s.WantFile("d/a & b.txt", "A")

	c.run("link revoke " + id)
	visitor.Send("GET", address, "").Want(404)
	c.fails("link revoke "+id, "no link")
}
