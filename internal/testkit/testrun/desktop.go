package testrun

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
)

// Desktops are the command-line forms of the sync clients.
var Desktops = []string{"owncloudcmd", "nextcloudcmd"}

// Desktop returns the variables and the words with which one of Desktops syncs a folder once, as the tests' user.
// Client is the words that start it.
func Desktop(t testing.TB, client []string, folder, server string) (variables, words []string) {
	t.Helper()
	config := t.TempDir()
	exclude := filepath.Join(config, "exclude") // owncloudcmd aborts without one
	if err := os.WriteFile(exclude, []byte("*.tmp\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return []string{"HOME=" + config, "XDG_CONFIG_HOME=" + config, "XDG_RUNTIME_DIR=" + config},
		slices.Concat(client, []string{"--non-interactive", "-u", testdav.User, "-p", testdav.Password, "--exclude", exclude, folder, server})
}
