package e2e

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// accountPassword is the one that a command is given.
const accountPassword = "a long password"

// household is a cluster with two accounts. Alice has a folder called Shared, which a test can share with Bob.
type household struct {
	*cluster
	t          *testing.T
	admin      command
	alice, bob testdav.Client
	// gated is the bucket as the instances reach it. They are refused each request for which refuse is true.
	gated  *teststore.Bucket
	refuse atomic.Pointer[func(*http.Request) bool]
}

func newHousehold(t *testing.T) *household {
	h := &household{t: t, cluster: &cluster{bucket: teststore.New(t)}}
	h.admin = command{t, testrun.On(h.bucket)}
	h.admin.run("user add --password-stdin alice")
	h.admin.run("user add --password-stdin bob")
	store := &httputil.ReverseProxy{ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		r.Out.URL.Scheme, r.Out.URL.Host = "http", h.bucket.Address()
	}}
	gate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refuse := h.refuse.Load(); refuse != nil && (*refuse)(r) {
			http.Error(w, "<Error><Code>AccessDenied</Code></Error>", http.StatusForbidden)
			return
		}
		store.ServeHTTP(w, r)
	}))
	t.Cleanup(gate.Close)
	h.gated = h.bucket.For(t)
	h.gated.URL = gate.URL
	h.restart()
	h.listen(t, httptest.NewServer)
	h.alice, h.bob = h.As("alice", accountPassword), h.As("bob", accountPassword)
	h.alice.Mkdir("Shared")
	return h
}

// restart puts two new instances in place, which know all that commands have changed.
func (h *household) restart() { h.replace(serveAccounts(h.t, h.gated), serveAccounts(h.t, h.gated)) }

// refusing sets what the store refuses the instances while something runs.
func (h *household) refusing(refuse func(*http.Request) bool, run func()) {
	h.refuse.Store(&refuse)
	defer h.refuse.Store(nil)
	run()
}

// share shares Alice's folder with Bob, and returns the share's id.
func (h *household) share(access string) string {
	return shareID(h.admin.run("share add Shared --account alice --with bob --access " + access))
}

// shareID reads what `share add` has printed.
func shareID(printed string) string {
	return strings.Trim(printed[strings.LastIndexByte(printed, ' '):], " .\n")
}

// system stands for the machine's own packages where a Debian suite is named.
const system = "system"

// suitesInCI have the desktops that `make test` installs.
var suitesInCI = []string{system, "trixie"}

func desktopFrom(t *testing.T, suite, client string, login testdav.Client) *desktop {
	if suite == system {
		return newDesktop(t, client, login.Server, chunksOf(1<<20)...).as(login)
	}
	return newDesktopOf(t, testrun.InSuite(t, suite, client), login.Server, chunksOf(1<<20)...).as(login)
}

// forEachDesktopOf runs a test in parallel for both families of some suites.
func forEachDesktopOf(t *testing.T, suites []string, test func(t *testing.T, suite, client string)) {
	t.Parallel()
	for _, suite := range suites {
		for _, client := range desktopClients {
			t.Run(suite+" "+client, func(t *testing.T) {
				t.Parallel()
				test(t, suite, client)
			})
		}
	}
}

// contents maps what each file holds to its name.
func (f *folder) contents() map[string]string {
	f.t.Helper()
	found := make(map[string]string)
	for name := range f.files() {
		found[f.read(name)] = name
	}
	return found
}

// inside returns a subfolder, to be read.
func (f *folder) inside(name string) *folder { return &folder{t: f.t, top: f.path(name)} }
