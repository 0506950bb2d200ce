package e2e

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestTheDesktopsOfDebianStable(t *testing.T) {
	t.Parallel()
	wantSuiteToSync(t, "trixie")
}

// wantSuiteToSync has a Debian suite's two command-line desktops converge, with and without a limit on a request's body.
func wantSuiteToSync(t *testing.T, suite string) {
	t.Helper()
	for _, limit := range []string{"0", "3MiB"} {
		t.Run("limit "+limit, func(t *testing.T) {
			c := newCluster(t, "--max-request-body", limit)
			own := newDesktopOf(t, testrun.InSuite(t, suite, "owncloudcmd"), c.Server)
			next := newDesktopOf(t, testrun.InSuite(t, suite, "nextcloudcmd"), c.Server, chunksOf(3<<20)...)
			next.clock += 1000
			both := func() {
				own.sync()
				next.sync()
				own.sync()
			}
			own.write("docs/é 1+1.txt", "teh note")
			own.write("docs/big", noise(1, 11<<20))
			next.write("film 100%", noise(2, 11<<20))
			both()
			own.wantSame(next.folder, 3)

			next.write("docs/é 1+1.txt", "the note")
			next.remove("film 100%")
			both()
			own.rename("docs", "papers")
			equal(t, "what a rename transfers", strings.Join(c.during(transfers, both), ", "), "")
			own.wantSame(next.folder, 2)
			c.WantFile("papers/é 1+1.txt", "the note")
		})
	}
}

func TestDuplicityBacksUpAndRestores(t *testing.T) {
	t.Parallel()
	c, local, back, own := newCluster(t), newFolder(t), newFolder(t), t.TempDir()
	// It walks down to this folder from the server's top, and makes what is missing.
	target := strings.Replace(c.URL("backups/laptop"), "http://", "webdav://"+c.User+"@", 1)
	duplicity := func(words ...string) string {
		t.Helper()
		return testrun.Run(t, []string{"FTP_PASSWORD=" + c.Password, "HOME=" + own},
			append([]string{testrun.Client(t, "duplicity"), "--no-encryption", "--num-retries", "1", "--archive-dir", own}, words...)...)
	}
	local.write("d/é 1+1.txt", "teh note")
	local.write("big", noise(1, 3<<20))
	duplicity("--volsize", "1", local.top, target)
	local.write("d/é 1+1.txt", "the note")
	duplicity(local.top, target)
	contains(t, duplicity("collection-status", target), "Full", "Incremental", "No orphaned or incomplete")
	own = t.TempDir() // as on a new machine
	duplicity("restore", target, back.top)
	back.wantSame(local, 2)
}

func TestCadaverAtTheBareAddress(t *testing.T) {
	t.Parallel()
	c, local := newCluster(t), newFolder(t)
	local.write(".netrc", fmt.Sprintf("machine 127.0.0.1 login %s password %q\n", c.User, c.Password))
	local.write("note", "the note")
	script := []string{
		"lcd " + local.top, "mkcol d", "cd d", `put note "a 100%.txt"`, `copy "a 100%.txt" b`, "move b c", "propset c colour red", "propget c colour",
		"lock c", "put note c", "unlock c", "get c back", `delete "a 100%.txt"`, "ls",
	}
	output, err := testrun.Try(t, []string{"HOME=" + local.top}, strings.Join(script, "\n")+"\n", testrun.Client(t, "cadaver"), c.Server)
	if err != nil || strings.Contains(output, "failed") || strings.Count(output, "succeeded") != 11 {
		t.Errorf("cadaver: %v\n%s", err, output)
	}
	contains(t, output, "colour is: red")
	equal(t, "the download", local.read("back"), "the note")
	equal(t, "the number of entries", len(c.List("d")), 2)
}

func TestADriveMountedWithDavfs2(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/dev/fuse"); err != nil || os.Geteuid() != 0 {
		if os.Getenv("CI") == "true" {
			t.Fatal("mounting needs root and /dev/fuse, which CI must have")
		}
		t.Skip("mounting needs root and /dev/fuse")
	}
	mount := testrun.Client(t, "mount.davfs")
	c, own := testrun.Serve(t, teststore.New(t)).Client, newFolder(t)
	c.Put("old é.txt", "from elsewhere", "X-OC-Mtime", "1500000000")
	own.write("conf", "delay_upload 0\n")
	// The script has a mount namespace and a process namespace to itself, so the mount and the daemon end with it.
	const script = `set -ex
		mount -t tmpfs tmpfs /var/run; mount -t tmpfs tmpfs /var/cache; mkdir /var/cache/davfs2 drive
		"$0" "$1" drive -o "conf=$2"
		cd drive
		cat 'old é.txt'; stat -c 'mtime %Y' 'old é.txt'; df --output=avail -k . | tail -n 1 | sed 's/ */free /'
		mkdir -p a/b; echo 'teh note' >'a/b/1+1 100%.txt'; echo 'the note' >a/b/draft
		mv a/b/draft 'a/b/1+1 100%.txt'; mv a moved; rm 'old é.txt'
		cd ..; umount -i drive
		for i in $(seq 600); do ls /var/run/mount.davfs/*.pid >/dev/null 2>&1 || exit 0; sleep 0.1; done; exit 1`
	output, err := testrun.Try(t, nil, testdav.User+"\n"+testdav.Password+"\n",
		"unshare", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", "sh", "-c", script, mount, c.Server+"/dav/", own.path("conf"))
	if err != nil || strings.Contains(output, "free 0\n") {
		t.Fatalf("%v\n%s", err, output)
	}
	contains(t, output, "from elsewhere", "mtime 1500000000")
	c.WantFile("moved/b/1+1 100%.txt", "the note\n")
	c.Do("GET", "old é.txt", "").Want(http.StatusNotFound)
	equal(t, "the number of entries", len(c.List("moved/b")), 2)
}
