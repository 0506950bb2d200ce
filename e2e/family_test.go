package e2e

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
	"github.com/bucketdav/bucketdav/internal/testkit/sam"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

// familyGuide returns the guide's commands: two for `serve`, and three for AWS.
func familyGuide(t *testing.T) (lines []string) {
	page, err := os.ReadFile(filepath.Join(devstore.Root(), "docs/guides/family.md"))
	must(t, err)
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		for line := range strings.Lines(strings.TrimSpace(block[1])) {
			lines = append(lines, strings.TrimPrefix(strings.TrimSpace(line), "bucketdav "))
		}
	}
	if len(lines) != 5 {
		t.Fatalf("nothing runs all of %q", lines)
	}
	return lines
}

func serveAccounts(t *testing.T, bucket *teststore.Bucket) *testrun.Server {
	return testrun.Start(t, testrun.On(bucket), testrun.Program(t, "cmd/bucketdav"), "serve")
}

func singleUsersAppPassword(t *testing.T, bucket *teststore.Bucket) string {
	store, err := s3fs.Open(t.Context(), s3fs.Config{Bucket: bucket.Name, Endpoint: bucket.URL, AWS: bucket.AWS()})
	must(t, err)
	password, err := account.New(store.Records(), &account.Single{Name: testdav.User}).AddDevice(t.Context(), testdav.User, "phone")
	must(t, errors.Join(err, store.Close()))
	return password
}

// killOnceWritten kills a command that has written a key with a prefix. Its later requests do not reach the store, so it cannot finish first.
func killOnceWritten(c command, line string, bucket *teststore.Bucket, prefix string) {
	c.t.Helper()
	store, err := url.Parse(bucket.URL)
	must(c.t, err)
	var written atomic.Bool
	proxy, killed := httputil.NewSingleHostReverseProxy(store), make(chan struct{})
	proxy.ModifyResponse = func(reply *http.Response) error {
		if r := reply.Request; reply.StatusCode == http.StatusOK && r.Method == http.MethodPut && strings.HasPrefix(r.URL.Path, "/"+bucket.Name+"/"+prefix) {
			written.Store(true)
		}
		return nil
	}
	gate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if written.Load() {
			<-killed
			return
		}
		proxy.ServeHTTP(w, r)
	}))
	defer gate.Close()
	defer close(killed)
	words := c.words(line)
	run := exec.CommandContext(c.t.Context(), words[0], words[1:]...)
	run.Env = append(testrun.Environment(c.variables...), "BUCKETDAV_S3_ENDPOINT="+gate.URL)
	must(c.t, run.Start())
	testrun.Eventually(c.t, "an object has moved", written.Load)
	must(c.t, run.Process.Kill())
	_ = run.Wait()
}

func TestASingleUserBecomesAFamilyAndNoClientTransfersAnything(t *testing.T) {
	t.Parallel()
	c, guide := newCluster(t), familyGuide(t)
	single, plain := command{t, testrun.On(c.bucket, testrun.Login...)}, command{t, testrun.On(c.bucket)}
	own, next, mirror := newDesktop(t, "owncloudcmd", c.Server), newDesktop(t, "nextcloudcmd", c.Server), newFolder(t)
	c.bucket.Put("theirs/from another tool", []byte("foreign"))
	for _, name := range []string{"x", "alice/x", "alice/alice/x", "bob/diary", "é 1+1.txt"} {
		own.write(name, "in "+name)
	}
	own.write("large", noise(1, 11<<20))
	rclone := testrun.Rclone(t, c.Client, "owncloud")
	syncAll := func() {
		own.sync()
		next.sync()
		testrun.Run(t, rclone, testrun.Client(t, "rclone"), "sync", "dav:", mirror.top)
	}
	wantAllThere := func() {
		t.Helper()
		own.wantSame(next.folder, 7)
		own.wantSame(mirror, 7)
	}
	syncAll()
	syncAll()
	link := strings.TrimSpace(single.run("link add bob --public-url " + c.Server))
	shared := "/public.php/dav/files/" + link[strings.LastIndex(link, "/")+1:] + "/diary"
	device := testoauth.OwnCloudDesktop.SignIn(c.direct)
	appPassword := singleUsersAppPassword(t, c.bucket)
	space := func() string {
		reply := testoauth.Send(c.direct, http.MethodGet, "/graph/v1.0/me/drives", "", "Authorization", device.Bearer()).Want(200)
		return strings.Join(regexp.MustCompile(`"(id|eTag)":"(\\"|[^"])*"`).FindAllString(reply.Body, -1), " ")
	}
	spaceBefore := space()

	single.run("user add --password-stdin carol", "carol cannot log in", "bucketdav user move alice alice")
	plain.run("user invite dave", "dave cannot log in", "bucketdav user move")
	single.fails("user move --prefix typo alice alice", "another home than")
	plain.fails("user move alice alice", "set BUCKETDAV_USER")
	single.fails("user move --user Alice Alice alice", `those of ["alice"]`)
	single.fails("user move alice carol", "the home of carol")
	testrun.Serve(t, c.bucket).AwaitOutput("cannot log in")

	killOnceWritten(single, guide[0], c.bucket, "alice/alice/alice/")
	wantClosed := func(says string) {
		t.Helper()
		c.Do("PROPFIND", "", "", "Depth", "1").Want(503, says)
		c.Do("PUT", "lost", "x").Want(503, says)
		c.As("", "").Send("GET", shared, "").Want(503)
		// The refresh succeeds, since apps sign out after a few that fail.
		device = testoauth.Exchange(c.direct, url.Values{"grant_type": {"refresh_token"}, "refresh_token": {device.Refresh}, "client_id": {testoauth.OwnCloudDesktop.ID}})
		testoauth.Send(c.direct, http.MethodGet, "/graph/v1.0/me/drives", "", "Authorization", device.Bearer()).Want(503, says)
		c.As("alice", appPassword).Do("PROPFIND", "", "", "Depth", "1").Want(503, says)
		own.trySync()
		next.trySync()
		wantAllThere()
	}
	wantClosed("being moved")
	plain.fails("user add --password-stdin bob", "unfinished")
	command{t, testrun.On(c.bucket, "BUCKETDAV_PASSWORD="+testdav.Password)}.run(guide[0], "an administrator") // without BUCKETDAV_USER
	single.run(guide[0], "already", "Restart each gateway")
	c.replace(testrun.Serve(t, c.bucket), testrun.Serve(t, c.bucket)) // which have no copy of the accounts from before
	wantClosed("has moved")

	c.replace(serveAccounts(t, c.bucket), serveAccounts(t, c.bucket))
	const changes = transfers + "|^(DELETE|MOVE|MKCOL)"
	equal(t, "what the clients transfer or delete", strings.Join(c.during(changes, syncAll), ", "), "")
	equal(t, "the space", space(), spaceBefore)
	c.As("", "").Send("GET", shared, "").Want(200, "in bob/diary")
	if output := plain.run(guide[1] + " --password-stdin"); output != "Added bob.\n" {
		t.Errorf("adding bob said %q", output)
	}
	equal(t, "the entries that bob sees", len(c.As("bob", "a long password").List("")), 1)

	c.bucket.Delete(slices.DeleteFunc(c.bucket.Keys(".bucketdav/homes/"), func(key string) bool { return !strings.HasSuffix(key, "/head") })...)
	equal(t, "what they transfer after a rebuild", strings.Join(c.during(changes, syncAll), ", "), "")
	wantAllThere()
	c.As("", "").Send("GET", shared, "").Want(200, "in bob/diary")
	own.write("x", "edited")
	own.sync()
	equal(t, "the edited object", string(c.bucket.Get("alice/x")), "edited")
	plain.run("adopt", "stays closed")
}

func TestASingleUserWithAFolderOfTheirOwnBecomesAnAccountInPlace(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	bucket.Put("mine/f", []byte("stays"))
	single := command{t, testrun.On(bucket, testrun.Login...)}
	for range 2 {
		single.run("user move --prefix mine "+testdav.User+" mine", "is now an account")
	}
	serveAccounts(t, bucket).As(testdav.User, testdav.Password).Do("GET", "f", "").Want(200, "stays")
}

func TestAMoveIsFinishedWhateverHasBecomeOfItsAccount(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	c := command{t, testrun.On(bucket)}
	c.run("user add --password-stdin alice")
	bucket.Put("alice/f", []byte("F"))
	killOnceWritten(c, "user move alice moved", bucket, "moved/f")
	c.run("user add --password-stdin bob")
	for _, line := range []string{"user move bob moved", "user move alice elsewhere", "user move --give-up"} {
		c.fails(line, "unfinished")
	}
	c.run("user remove alice")
	c.run("user remove bob")
	output, _ := testrun.Try(t, c.variables, "a long password", c.words("init --account bob --password-stdin")...)
	contains(t, output, "unfinished")
	c.fails("serve", "unfinished")
	command{t, testrun.On(bucket, testrun.Login...)}.run("user move --prefix alice alice moved", "Moved the home")
	equal(t, "the objects at the old prefix", len(bucket.Keys("alice/")), 0)
	equal(t, "whether the account is back", strings.Contains(c.run("user list"), "alice"), false)
}

func TestAMoveThatWasKilledInItsChecksCanBeGivenUp(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	c := command{t, testrun.On(bucket)}
	c.run("user add --password-stdin alice")
	bucket.Put("alice/f", []byte("F"))
	killOnceWritten(c, "user move alice moved", bucket, "moved/.bucketdav-probe")
	alice := serveAccounts(t, bucket).As("alice", "a long password")
	alice.Do("GET", "f", "").Want(503)
	c.fails("user move alice alice", "--give-up")
	c.run("user move --give-up")
	alice.Do("GET", "f", "").Want(200, "F")
}

func TestAccountsThatShareAHomeMoveWithIt(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	c := command{t, testrun.On(bucket)}
	c.run("user add --password-stdin --home / alice")
	c.run("user add --password-stdin --home / --read-only guest")
	c.fails("user add --password-stdin bob", "bucketdav user move")
	password := strings.TrimSpace(c.run("user app-password add guest phone"))
	s := serveAccounts(t, bucket)
	s.As("alice", "a long password").Put("f", "shared")

	c.run("user move alice first")
	c.run("user move guest second")
	testrun.Eventually(t, "the running gateway follows", func() bool {
		reply := s.As("guest", password).Do("GET", "f", "")
		if reply.Status != http.StatusServiceUnavailable {
			reply.Want(200, "shared")
		}
		return reply.Status == http.StatusOK
	})
	c.fails("user add --password-stdin first", "free-home")
	c.fails("user free-home second", "not closed")
	c.run("user free-home first")
	c.run("user add --password-stdin first")
	equal(t, "the entries of the freed home", len(s.As("first", "a long password").List("")), 1)
}

func TestAStackBecomesAFamily(t *testing.T) {
	t.Parallel()
	r, guide := &awsReader{t: t, files: teststore.NewVersioned(t), state: teststore.New(t), values: make(sam.Values)}, familyGuide(t)[2:]
	update := strings.Fields(guide[1])[2:]
	r.deploy(update[:len(update)-2])
	admin := func() testdav.Client { return r.stack.As("admin", testdav.Password) }
	admin().Put("f", "kept")
	before := admin().Stat("f")
	run := func(line string) {
		line = strings.Replace(strings.TrimPrefix(line, "PasswordCommand | bucketdav "), "CommandFlags", r.outputs["CommandFlags"], 1)
		variables := append(r.files.Environment(), "BUCKETDAV_S3_ENDPOINT="+r.files.URL)
		if output, err := testrun.Try(t, variables, testdav.Password+"\n", command{t: t}.words(line)...); err != nil {
			t.Fatalf("%s: %v: %s", line, err, output)
		}
	}
	run(guide[0])
	admin().Do("GET", "f", "").Want(503, "has moved")
	r.deploy(update)
	run(guide[2] + " --password-stdin")
	equal(t, "the file", fmt.Sprint(admin().Stat("f")), fmt.Sprint(before))
	r.stack.As("kim", testdav.Password).Do("GET", "f", "").Want(404)
}
