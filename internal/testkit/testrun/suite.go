package testrun

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// InSuite returns the words that run a program of a newer Debian suite, as e2e/install-suite.sh has unpacked it.
// Of this machine's files the program sees only the temporary ones. Options are added to bubblewrap's.
func InSuite(t testing.TB, suite, program string, options ...string) []string {
	t.Helper()
	cache, _ := os.UserCacheDir() // without one, nothing is found
	root := filepath.Join(cache, "bucketdav", "debian", suite)
	if _, err := os.Stat(filepath.Join(root, "usr", "bin", program)); err != nil {
		teststore.Missing(t, program+" of Debian "+suite)
	}
	return slices.Concat([]string{
		Client(t, "bwrap"), "--die-with-parent", "--ro-bind", root + "/usr", "/usr", "--ro-bind", root + "/etc", "/etc",
		"--symlink", "usr/bin", "/bin", "--symlink", "usr/lib", "/lib", "--symlink", "usr/lib64", "/lib64",
		"--dev-bind", "/dev", "/dev", "--bind", "/proc", "/proc", "--bind", os.TempDir(), os.TempDir(),
	}, options, []string{"/usr/bin/" + program})
}
