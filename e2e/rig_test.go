package e2e

import (
	"context"
	"crypto/sha1"
	"fmt"
	"io"
	"io/fs"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.3000s", part, text)
		}
	}
}

func noise(seed byte, size int) string { return string(teststore.Noise(seed, size)) }

// cluster is two instances behind a proxy that gives each request to the next, and that a test can tamper with.
type cluster struct {
	testdav.Client
	bucket *teststore.Bucket
	// direct reaches an instance without passing the proxy.
	direct testdav.Client

	mu        sync.Mutex
	instances []*testrun.Server
	requests  []string
	tamper    func(http.ResponseWriter, *http.Request, http.Handler)
}

func newCluster(t *testing.T, flags ...string) *cluster {
	c := &cluster{bucket: teststore.New(t)}
	c.replace(testrun.Serve(t, c.bucket, flags...), testrun.Serve(t, c.bucket, flags...))
	c.listen(t, httptest.NewServer)
	return c
}

// replace puts other instances behind the proxy, and stops those that were there.
func (c *cluster) replace(instances ...*testrun.Server) {
	c.mu.Lock()
	old := c.instances
	c.instances, c.direct = instances, instances[0].Client
	c.mu.Unlock()
	for _, instance := range old {
		instance.Stop()
	}
}

func (c *cluster) listen(t *testing.T, start func(http.Handler) *httptest.Server) *httptest.Server { //nolint:unparam // the tests with the tag desktops use it
	turn := 0
	proxy := &httputil.ReverseProxy{ErrorLog: log.New(io.Discard, "", 0), Rewrite: func(r *httputil.ProxyRequest) {
		c.mu.Lock()
		defer c.mu.Unlock()
		turn++
		r.Out.URL.Scheme, r.Out.URL.Host = "http", strings.TrimPrefix(c.instances[turn%len(c.instances)].Server, "http://")
		r.SetXForwarded()
	}}
	server := start(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		c.mu.Lock()
		c.requests = append(c.requests, r.Method+" "+homePrefix.ReplaceAllString(r.URL.Path, "/"))
		tamper := c.tamper
		c.mu.Unlock()
		if tamper == nil {
			proxy.ServeHTTP(w, r)
		} else {
			tamper(w, r, proxy)
		}
	}))
	t.Cleanup(server.Close)
	c.Client = testdav.New(t, server.URL)
	return server
}

var homePrefix = regexp.MustCompile(`^/remote.php/(dav/files/[^/]+|webdav)/?`)

// tampering passes the requests that are made while something runs through a function.
func (c *cluster) tampering(tamper func(http.ResponseWriter, *http.Request, http.Handler), run func()) {
	set := func(tamper func(http.ResponseWriter, *http.Request, http.Handler)) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.tamper = tamper
	}
	set(tamper)
	defer set(nil)
	run()
}

// during returns the requests, as "METHOD /path", that match a pattern and are made while something runs.
func (c *cluster) during(pattern string, run func()) []string {
	c.mu.Lock()
	before := len(c.requests)
	c.mu.Unlock()
	run()
	c.mu.Lock()
	defer c.mu.Unlock()
	matches := regexp.MustCompile(pattern).MatchString
	return slices.DeleteFunc(slices.Clone(c.requests[before:]), func(request string) bool { return !matches(request) })
}

// folder is one on this machine's disk.
type folder struct {
	t     testing.TB
	top   string
	clock int64
}

func newFolder(t testing.TB) *folder { return &folder{t: t, top: t.TempDir(), clock: 1_600_000_000} }

func (f *folder) path(name string) string { return filepath.Join(f.top, name) }

// write gives each version a later mtime, long past: desktops wait for files that have just changed.
func (f *folder) write(name, content string) {
	f.t.Helper()
	f.clock += 10
	must(f.t, os.MkdirAll(filepath.Dir(f.path(name)), 0o750))
	must(f.t, os.WriteFile(f.path(name), []byte(content), 0o600))
	must(f.t, os.Chtimes(f.path(name), time.Time{}, time.Unix(f.clock, 0)))
}

func (f *folder) read(name string) string {
	f.t.Helper()
	content, err := os.ReadFile(f.path(name))
	must(f.t, err)
	return string(content)
}

// touch makes a client try a failed file again at once.
func (f *folder) touch(name string) { f.write(name, f.read(name)) }

func (f *folder) remove(name string)     { must(f.t, os.RemoveAll(f.path(name))) }
func (f *folder) rename(from, to string) { must(f.t, os.Rename(f.path(from), f.path(to))) }

// files maps each file, other than a client's own, to its digest and its mtime.
func (f *folder) files() map[string]string {
	f.t.Helper()
	found := make(map[string]string)
	must(f.t, filepath.WalkDir(f.top, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || clientsOwn.MatchString(entry.Name()) {
			return err
		}
		name, _ := filepath.Rel(f.top, path)
		info, err := entry.Info()
		if err == nil {
			found[name] = fmt.Sprintf("%.4x@%d", sha1.Sum([]byte(f.read(name))), info.ModTime().Unix())
		}
		return err
	}))
	return found
}

var clientsOwn = regexp.MustCompile(`^\.(_?sync_|owncloudsync|.*\.~[0-9a-f]+$)`)

func (f *folder) wantSame(other *folder, count int) {
	f.t.Helper()
	if mine, theirs := f.files(), other.files(); !maps.Equal(mine, theirs) || len(mine) != count {
		f.t.Fatalf("want %d files in both of\n%q\n%q", count, mine, theirs)
	}
}

var desktopClients = testrun.Desktops

// desktop is a sync client with its folder.
type desktop struct {
	*folder
	words, variables []string
}

func newDesktop(t testing.TB, client, server string, variables ...string) *desktop {
	return newDesktopOf(t, []string{testrun.Client(t, client)}, server, variables...)
}

// newDesktopOf takes the words that start the client.
func newDesktopOf(t testing.TB, client []string, server string, variables ...string) *desktop {
	d := &desktop{folder: newFolder(t)}
	d.variables, d.words = testrun.Desktop(t, client, d.top, server)
	d.variables = append(d.variables, variables...)
	return d
}

// as gives the desktop a client's login.
func (d *desktop) as(c testdav.Client) *desktop {
	d.words[slices.Index(d.words, "-u")+1], d.words[slices.Index(d.words, "-p")+1] = c.User, c.Password
	return d
}

func (d *desktop) sync() {
	d.t.Helper()
	testrun.Run(d.t, d.variables, d.words...)
}

// trySync is for a run that is meant to go wrong, which the clients do not always report.
func (d *desktop) trySync() string {
	output, _ := testrun.Try(d.t, d.variables, "", d.words...)
	return output
}

// syncWhile kills the client when the context ends.
func (d *desktop) syncWhile(ctx context.Context) {
	cmd := exec.CommandContext(ctx, d.words[0], d.words[1:]...)
	cmd.Env = testrun.Environment(d.variables...)
	if err := cmd.Run(); ctx.Err() == nil {
		d.t.Fatalf("the client ended by itself: %v", err)
	}
}

// syncAgain sits out the 25 s for which a client leaves a failed file alone.
func (d *desktop) syncAgain() {
	for tries := 0; tries < 20 && strings.Contains(d.trySync(), "skipped due to earlier error"); tries++ {
		time.Sleep(5 * time.Second)
	}
}

func chunksOf(size int) []string {
	return []string{fmt.Sprint("OWNCLOUD_CHUNK_SIZE=", size), fmt.Sprint("OWNCLOUD_MAX_CHUNK_SIZE=", size), fmt.Sprint("OWNCLOUD_MIN_CHUNK_SIZE=", size)}
}

func wantLitmus(t *testing.T, c testdav.Client) {
	t.Helper()
	output, _ := testrun.Try(t, nil, "", testrun.Client(t, "litmus"), "-k", c.URL(""), c.User, c.Password)
	passed := 0
	for _, match := range regexp.MustCompile(`tests run: (\d+) passed`).FindAllStringSubmatch(output, -1) {
		var n int
		_, _ = fmt.Sscan(match[1], &n)
		passed += n
	}
	if passed != 104 {
		t.Errorf("litmus passed %d of 104:\n%s", passed, strings.Join(regexp.MustCompile(`.*(FAIL|summary).*`).FindAllString(output, -1), "\n"))
	}
}
