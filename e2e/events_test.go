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

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestServeFollowsMinIOThatStartsLateOrIsAwayForAWhile(t *testing.T) {
	t.Parallel()
	if !teststore.IsMinIO() {
		t.Skip("only MinIO has a stream of events; `make test` runs this there")
	}
	bucket := teststore.New(t)
	proxy := &httputil.ReverseProxy{
		Rewrite:  func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", bucket.Address() },
		ErrorLog: log.New(io.Discard, "", 0),
	}
	type fault struct {
		query  string // of the requests that it strikes
		status int
	}
	var requests atomic.Int32
	var current atomic.Pointer[fault]
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch f := current.Load(); {
		case requests.Add(1) == 1:
			w.WriteHeader(http.StatusBadGateway)
		case f != nil && r.URL.Query().Has(f.query):
			w.WriteHeader(f.status)
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(func() {
		front.CloseClientConnections()
		front.Close()
	})
	behind := bucket.For(t)
	behind.URL = front.URL
	s := testrun.Serve(t, behind)
	s.Mkdir("a", "a/b")
	// No event is kept for later, so the other tool writes until one is heard.
	wantFollowed := func(content, size string) {
		testrun.Eventually(t, "the root shows another tool's write", func() bool {
			bucket.Put("a/b/f", []byte(content))
			return s.Stat("").Size == size
		})
	}
	wantFollowed("1", "1")

	current.Store(&fault{"events", http.StatusServiceUnavailable})
	front.CloseClientConnections()
	s.AwaitOutput("lost MinIO's events")
	current.Store(&fault{"attributes", http.StatusForbidden}) // the stream works, but its nudges do not
	s.AwaitOutput("MinIO refuses its events")
	s.AwaitOutput("s3:GetObjectAttributes on .bucketdav/nudge")
	equal(t, "whether the return is told too early", strings.Contains(s.Output(), "are back"), false)
	current.Store(nil)
	s.AwaitOutput("MinIO's events are back")
	wantFollowed("22", "2")
	equal(t, "the lines about the loss", strings.Count(s.Output(), "lost MinIO's events"), 1)
}
