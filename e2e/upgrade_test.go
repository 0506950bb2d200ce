//go:build desktops

package e2e

import (
	"fmt"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func released(t *testing.T) func(*teststore.Bucket) *testrun.Server {
	program := testrun.ProgramIn(t, testrun.Released(t), "cmd/bucketdav")
	return func(bucket *teststore.Bucket) *testrun.Server {
		return testrun.Start(t, testrun.On(bucket, testrun.Login...), program, "serve")
	}
}

// wantUpgradeUnnoticed replaces the last release under a running client, which must go on with no new transfer, delete or login.
func (w *workstation) wantUpgradeUnnoticed(folder string) {
	w.t.Helper()
	w.wantSyncBothWays(folder, "before")
	requests := w.server.during(`^(GET|PUT|POST|PATCH|DELETE|MOVE|MKCOL) (/docs|/$|.*/(spaces|uploads|oauth2|login)/)`, func() {
		w.server.replace(testrun.Serve(w.t, w.server.bucket))
		w.wantSyncBothWays(folder, "upgraded")
		w.restart()
		w.wantSyncBothWays(folder, "restarted")
	})
	equal(w.t, "what the client did", strings.Join(requests, ", "),
		"GET /docs/remote upgraded, PUT /docs/local upgraded, GET /docs/remote restarted, PUT /docs/local restarted")
	local, err := os.ReadDir(w.home.path(folder + "/docs"))
	must(w.t, err)
	equal(w.t, "the number of local files", len(local), 7)
	equal(w.t, "the number of remote files", len(w.server.direct.List("docs"))-1, 7)
}

func TestNewestOwnCloudNoticesNoUpgrade(t *testing.T) {
	w := newWorkstation(t, "owncloud", released(t))
	w.giveOwnCloudTheAddress()
	w.step("login", "^label: Password")
	w.fill("^text: ", testdav.User+"\t"+testdav.Password)
	w.click("^push button: Next")
	w.click("^push button: Finish")
	w.step("synced", "^list item: .*Success")
	w.wantUpgradeUnnoticed(w.ownCloudFolder())
	w.showWindow("--show")
	w.step("upgraded", "^list item: .*Success")
}

func TestNewestAndOlderCommandLineDesktopsNoticeNoUpgrade(t *testing.T) {
	serveReleased := released(t)
	for _, client := range desktopClients {
		for suite, words := range map[string][]string{
			"system": {testrun.Client(t, client)}, "trixie": testrun.InSuite(t, "trixie", client), newest: testrun.InSuite(t, newest, client),
		} {
			t.Run(client+" of "+suite, func(t *testing.T) {
				c := &cluster{bucket: teststore.New(t)}
				c.bucket.Put("foreign/file", []byte("another tool's"))
				c.replace(serveReleased(c.bucket))
				c.listen(t, httptest.NewServer)
				d := newDesktopOf(t, words, c.Server)
				for n := range 5 {
					d.write(fmt.Sprintf("docs/%d/é 1+1.txt", n), fmt.Sprint(n))
				}
				d.write("big", noise(1, 11<<20))
				d.sync()
				before := fmt.Sprint(d.files())

				c.replace(testrun.Serve(t, c.bucket))
				equal(t, "what the first sync transfers", strings.Join(c.during(transfers+"|^(DELETE|MOVE|MKCOL)", d.sync), ", "), "")
				equal(t, "the local files", fmt.Sprint(d.files()), before)
				// Only if the ids have stayed is a remote move followed with no download.
				c.Do("MOVE", "docs", "", "Destination", c.Route("papers")).Want(201)
				d.write("new", "new")
				equal(t, "what the next one transfers", strings.Join(c.during(transfers, d.sync), ", "), "PUT /new")
				equal(t, "a moved file", d.read("papers/4/é 1+1.txt"), "4")
				equal(t, "the number of files", len(d.files()), 8)
			})
		}
	}
}
