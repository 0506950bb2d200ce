// Package e2e holds the tests that run the built programs against real clients: rclone, litmus,
// owncloudcmd, nextcloudcmd and Chromium. `make test` installs those; without one, its tests are skipped.
package e2e
