//go:build desktops

package e2e

import (
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// gvfs is what GNOME Files mounts a server with.
func TestGNOMEFilesBackend(t *testing.T) {
	s, c, local := newScreen(t), testrun.Serve(t, teststore.New(t)).Client, newFolder(t)
	s.launch("", "/usr/libexec/gvfsd", "--no-fuse")
	testrun.Eventually(t, "gvfs is on the bus", func() bool { return slices.Contains(s.peers(), "org.gtk.vfs.Daemon") })
	gio := func(input string, words ...string) string {
		t.Helper()
		output, err := testrun.Try(t, s.variables, input, append([]string{testrun.Client(t, "gio")}, words...)...)
		if err != nil {
			t.Fatalf("gio %q: %v\n%s", words, err, output)
		}
		return output
	}
	// It walks up from this address, and mounts the highest folder that answers.
	top := strings.Replace(c.Server, "http://", "dav://", 1) + "/dav/"
	gio(c.User+"\n"+c.Password+"\n", "mount", top)
	local.write("note", "the note")
	gio("", "mkdir", top+"d")
	gio("", "copy", local.path("note"), top+"d/draft")
	gio("", "rename", top+"d/draft", "é 100%.txt")
	gio("", "move", top+"d", top+"moved")
	contains(t, gio("", "list", top+"moved"), "é 100%.txt")
	equal(t, "the download", gio("", "cat", top+"moved/%C3%A9%20100%25.txt"), "the note")
	c.WantFile("moved/é 100%.txt", "the note")
	gio("", "remove", top+"moved/%C3%A9%20100%25.txt")
	equal(t, "the number of entries", len(c.List("moved")), 1)
	gio("", "mount", "--unmount", top)
}
