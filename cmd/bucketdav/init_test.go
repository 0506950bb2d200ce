package main

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

// runInit runs init on a bucket without a terminal, and wants it to succeed or not, and to say something.
func runInit(t *testing.T, bucket *teststore.Bucket, flags string, succeeds bool, says string, variables ...string) {
	t.Helper()
	words := append([]string{testrun.Program(t, "cmd/bucketdav"), "init"}, strings.Fields(flags)...)
	output, err := testrun.Try(t, testrun.On(bucket, append(variables, "BUCKETDAV_PASSWORD="+testdav.Password)...), "", words...)
	if (err == nil) != succeeds || !strings.Contains(output, says) {
		t.Errorf("init %s gave %v, and should say %q:\n%s", flags, err, says, output)
	}
}

func wantMissing(t *testing.T, beside *teststore.Bucket, name string) {
	t.Helper()
	if exists, err := beside.Client.BucketExists(t.Context(), name); exists || err != nil {
		t.Errorf("the bucket %s has been made (%v)", name, err)
	}
}

func TestInitMakesNoBucketForBadFlags(t *testing.T) {
	bucket := teststore.New(t)
	name := bucket.Name + "-new"
	runInit(t, bucket, "--create-bucket --account a/b --bucket "+name, false, "must start with a letter")
	runInit(t, bucket, "--create-bucket --account alice --home .bucketdav --bucket "+name, false, "cannot be a home")
	runInit(t, bucket, "--create-bucket --bucket "+name, false, "needs a name")
	runInit(t, bucket, "--create-bucket --account alice --password-file missing --bucket "+name, false, "read the password")
	runInit(t, bucket, "--create-bucket --account alice --password-stdin --bucket "+name, false, "password")
	wantMissing(t, bucket, name)
}

func TestInitMakesNoBucketForAWrongPair(t *testing.T) {
	bucket, state := teststore.New(t), teststore.New(t).Name
	typo := bucket.Name + "-typo"
	runInit(t, bucket, "--account alice --state-bucket "+state, true, "Made the account")
	runInit(t, bucket, "--create-bucket --state-bucket "+typo, false, "keeps its state in")
	runInit(t, bucket, "--create-bucket --state-bucket "+state+" --bucket "+typo, false, "describes the bucket")
	wantMissing(t, bucket, typo)
}

func TestInitWaitsForAStoreThatIsStarting(t *testing.T) {
	bucket := teststore.New(t)
	store, asked := httputil.NewSingleHostReverseProxy(bucket.Client.EndpointURL()), new(atomic.Int64)
	var requests atomic.Int64
	// At first every request fails. Each check starts with the record of the pair, and writes fail until the third, which is the second inspection.
	starting := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, "/state-bucket") {
			asked.Add(1)
		}
		if r.Method == http.MethodPut && asked.Load() < 3 || requests.Add(1) <= 10 {
			http.Error(w, "starting", http.StatusInternalServerError)
			return
		}
		store.ServeHTTP(w, r)
	}))
	defer starting.Close()
	runInit(t, bucket, "--account alice --s3-endpoint "+starting.URL, true, "may still be starting")
}

func TestInitDoesNotWaitForAStoreThatRefuses(t *testing.T) {
	bucket := teststore.New(t)
	store := httputil.NewSingleHostReverseProxy(bucket.Client.EndpointURL())
	refusing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			http.Error(w, "no", http.StatusMethodNotAllowed)
			return
		}
		store.ServeHTTP(w, r)
	}))
	defer refusing.Close()
	output, err := testrun.Try(t, testrun.On(bucket), "", testrun.Program(t, "cmd/bucketdav"), "init", "--s3-endpoint", refusing.URL)
	if err == nil || !strings.Contains(output, "refuses an ordinary request") || strings.Contains(output, "starting") {
		t.Errorf("init gave %v:\n%s", err, output)
	}
}

func TestThePairIsBoundBeforeAnyRequest(t *testing.T) {
	for name, start := range map[string]func(t *testing.T, bucket *teststore.Bucket, state string){
		"serve": func(t *testing.T, bucket *teststore.Bucket, state string) {
			testrun.Serve(t, bucket, "--state-bucket", state)
		},
		"localdev's emulator": func(t *testing.T, bucket *teststore.Bucket, state string) {
			testrun.FrontDoor(t, bucket, "http-api", "--state-bucket", state)
		},
		"init without an account": func(t *testing.T, bucket *teststore.Bucket, state string) {
			runInit(t, bucket, "--state-bucket "+state, true, "No account was made", "BUCKETDAV_USER=alice")
		},
	} {
		t.Run(name, func(t *testing.T) {
			bucket, state := teststore.New(t), teststore.New(t).Name
			start(t, bucket, state)
			runInit(t, bucket, "--account x", false, `keeps its state in "`+state+`"`)
		})
	}
}

func TestInitAsksAboutExpiryOnlyIfItWouldWriteARule(t *testing.T) {
	const flags = "--account alice --keep-days 90 "
	bucket := teststore.New(t)
	bucket.Put("alice/f", []byte("1"))
	state := bucket.Name + "-state"
	withState := flags + "--create-bucket --state-bucket " + state
	switch teststore.Kind() {
	case "minio":
		runInit(t, bucket, withState+" --versioning", false, "--expire-existing")
		wantMissing(t, bucket, state)
	case "embedded": // it has no lifecycle rules
		versioned := teststore.NewVersioned(t)
		versioned.Put("alice/f", []byte("1"))
		runInit(t, versioned, flags+"--versioning", true, "No lifecycle rule was set")
	}
	runInit(t, bucket, withState, true, "--keep-days has no effect")
	runInit(t, bucket, withState+" --versioning=false", true, "--keep-days has no effect")
}
