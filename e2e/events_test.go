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
	var requests, streamStatus atomic.Int32
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch status := int(streamStatus.Load()); {
		case requests.Add(1) == 1:
			w.WriteHeader(http.StatusBadGateway)
		case status != 0 && r.URL.Query().Has("events"):
			w.WriteHeader(status)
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

	streamStatus.Store(http.StatusServiceUnavailable)
	front.CloseClientConnections()
	s.AwaitOutput("lost MinIO's events")
	streamStatus.Store(http.StatusForbidden)
	s.AwaitOutput("MinIO refuses its events")
	streamStatus.Store(0)
	s.AwaitOutput("MinIO's events are back")
	wantFollowed("22", "2")
	equal(t, "the lines about the loss", strings.Count(s.Output(), "lost MinIO's events"), 1)
}
