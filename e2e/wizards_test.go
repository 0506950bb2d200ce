//go:build desktops

package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/security"
	"github.com/chromedp/chromedp"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// newest is the Debian suite with the newest desktops.
const newest = "sid"

func TestNewestCommandLineDesktops(t *testing.T) { wantSuiteToSync(t, newest) }

// workstation is a screen with a desktop client on it, which trusts the server's certificate.
type workstation struct {
	*screen
	server *cluster
	login  testdav.Client
	words  []string
	quit   func()
}

// newWorkstation serves a bucket with one file in it over TLS, and starts a client.
func newWorkstation(t *testing.T, client string, serve func(*teststore.Bucket) *testrun.Server) *workstation {
	t.Parallel() // these tests mostly wait for the client's next poll
	server := &cluster{bucket: teststore.New(t)}
	server.replace(serve(server.bucket))
	server.direct.Mkdir("docs")
	server.direct.Put("docs/from the server.txt", "hello")
	return newWorkstationAt(t, client, server, server.listen(t, httptest.NewTLSServer).Certificate(), server.direct)
}

// newWorkstationAt starts a client for somebody with a login.
func newWorkstationAt(t *testing.T, client string, server *cluster, certificate *x509.Certificate, login testdav.Client) *workstation {
	w := &workstation{screen: newScreen(t), server: server, login: login}
	w.home.write("certs/test.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})))
	// In place of a browser, the client gets a script that notes the address.
	w.home.write("bin/xdg-open", "#!/bin/sh\necho \"$1\" >\"$HOME/opened\"\n")
	must(t, os.Chmod(w.home.path("bin/xdg-open"), 0o700)) //nolint:gosec // it is a program
	// A client finds its other instances through the temporary folder, so each has its own.
	w.words = append(testrun.InSuite(t, newest, client, "--bind", t.TempDir(), "/run/tmp", "--setenv", "TMPDIR", "/run/tmp",
		"--ro-bind", w.home.path("certs"), "/etc/ssl/certs", "--setenv", "PATH", w.home.path("bin")+":/usr/bin"),
		"--logfile", w.home.path("client.log"), "--logflush")
	w.start()
	t.Cleanup(func() {
		if w.quit(); t.Failed() {
			log, _ := os.ReadFile(w.home.path("client.log"))
			t.Logf("the client's log ends:\n%s", log[max(len(log)-4000, 0):])
		}
	})
	return w
}

func (w *workstation) start() { _, w.quit = w.launch("", w.words...) }

func (w *workstation) restart() {
	w.quit()
	w.start()
}

// showWindow starts the client a second time, which makes the first one open its window.
func (w *workstation) showWindow(flags ...string) { w.launch("", slices.Concat(w.words, flags)...) }

// signInInTheBrowser opens what the client has asked for in Chromium, and signs in.
func (w *workstation) signInInTheBrowser() tab {
	var address []byte
	testrun.Eventually(w.t, "the client opens the browser", func() bool {
		address, _ = os.ReadFile(w.home.path("opened"))
		return len(address) > 0
	})
	b := newTab(w.t, "about:blank")
	send(b, security.SetIgnoreCertificateErrors, security.SetIgnoreCertificateErrorsParams{Ignore: true})
	b.run(chromedp.Navigate(strings.TrimSpace(string(address))))
	b.signIn(w.login.User, w.login.Password)
	return b
}

func current(t *testing.T) func(*teststore.Bucket) *testrun.Server {
	return func(bucket *teststore.Bucket) *testrun.Server { return testrun.Serve(t, bucket) }
}

// setUpNextcloud goes through the wizard, and returns the local folder that the client has chosen.
func (w *workstation) setUpNextcloud() string {
	w.step("address", "^label: Log in to Nextcloud")
	w.fill("^text: ", w.server.Server)
	w.click("^push button: Log in")
	b := w.signInInTheBrowser()
	w.step("waiting", "(?i)browser")
	b.says("Nextcloud")
	b.shoot("nextcloud-grant")
	b.press("#grant")
	w.step("options", "^push button: Done")
	folder := filepath.Base(w.await(`^label: /.*/Nextcloud\d*$`).label)
	w.click("^push button: Done")
	return folder
}

func TestNewestNextcloudWizard(t *testing.T) {
	w := newWorkstation(t, "nextcloud", current(t))
	folder := w.setUpNextcloud()
	w.wantSyncBothWays(folder, "after the wizard")
	w.showWindow()
	w.step("synced", "^label: Connected to ")
	w.click("^push button: Activities")
	w.step("activities", "^label: All synced")
}

func (w *workstation) giveOwnCloudTheAddress() {
	w.step("address", "Welcome to ownCloud")
	w.fill("^text: What is your server", w.server.Server)
	w.click("^push button: Next")
}

func TestNewestOwnCloudWizard(t *testing.T) {
	w := newWorkstation(t, "owncloud", current(t))
	w.giveOwnCloudTheAddress()
	w.step("login", "button: Open")
	w.click("button: Open")
	b := w.signInInTheBrowser()
	b.until(`document.querySelector("#allow")`)
	b.shoot("owncloud-allow")
	b.press("#allow")
	w.step("options", "^push button: Finish")
	w.click("^push button: Finish")
	w.step("synced", "^list item: Personal,Success")
	folder := w.ownCloudFolder()
	requests := w.server.during("", func() {
		w.wantSyncBothWays(folder, "after the wizard")
		w.restart()
		w.wantSyncBothWays(folder, "after a restart")
	})
	contains(t, strings.Join(requests, "\n"), "GET /graph/v1.0/me/drives", "PUT /remote.php/dav/spaces/")
	w.showWindow("--show")
	w.step("restarted", "^list item: Personal,Success")
}

// ownCloudFolder returns the local folder that the client has chosen.
func (w *workstation) ownCloudFolder() string {
	_, folder, _ := strings.Cut(w.await("^list item: .*Local folder: ").label, "Local folder: ")
	return folder
}

// wantSyncBothWays makes a new file on each side, and waits for the client to carry it to the other by itself.
func (w *workstation) wantSyncBothWays(folder, name string) {
	w.t.Helper()
	// The remote one comes first: a local change starts a sync, which would hide that the client has stopped polling.
	w.server.direct.Put("docs/remote "+name, name)
	testrun.Eventually(w.t, "a remote file arrives "+name, func() bool {
		content, _ := os.ReadFile(w.home.path(folder + "/docs/remote " + name))
		return string(content) == name
	})
	w.home.write(folder+"/docs/local "+name, name)
	testrun.Eventually(w.t, "a local file arrives "+name, func() bool { return w.server.direct.Do("GET", "docs/local "+name, "").Body == name })
	equal(w.t, "the first file", w.home.read(folder+"/docs/from the server.txt"), "hello")
}
