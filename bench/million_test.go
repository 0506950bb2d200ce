package bench

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// pretend puts a proxy before a bucket that makes up the listings and HEADs of a tree of one-byte files, 100 in
// each folder and three levels deep: storing a million would take half an hour. State and new files are really stored.
func pretend(b *testing.B, near *teststore.Bucket, files int) *teststore.Bucket {
	const etag = `"9dd4e461268c8034f5c8564e155c67a6"`
	widths := []int{10, 10, files / 10_000, 100}
	proxy := &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", near.Address() },
		Transport: &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true}, ErrorLog: log.New(io.Discard, "", 0),
	}
	numbered := func(key string) bool {
		_, err := strconv.Atoi(key[strings.LastIndex(key, "/")+1:])
		return err == nil && !strings.Contains(key, ".bucketdav")
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		prefix := r.URL.Query().Get("prefix")
		switch depth := strings.Count(prefix, "/"); {
		case r.Method == http.MethodHead && numbered(r.URL.Path) && strings.Count(r.URL.Path, "/") > len(widths):
			w.Header().Set("ETag", etag)
			w.Header().Set("Content-Length", "1")
			w.Header().Set("Last-Modified", "Wed, 01 Jan 2025 00:00:00 GMT")
		case r.URL.Query().Has("list-type") && depth < len(widths) && (prefix == "" || numbered(strings.TrimSuffix(prefix, "/"))):
			item := "<CommonPrefixes><Prefix>%s%d/</Prefix></CommonPrefixes>"
			if depth == len(widths)-1 {
				item = "<Contents><Key>%s%d</Key><Size>1</Size><ETag>" + etag + "</ETag><LastModified>2025-01-01T00:00:00Z</LastModified></Contents>"
			}
			listing := []byte("<ListBucketResult>")
			for n := range widths[depth] {
				listing = fmt.Appendf(listing, item, prefix, n)
			}
			_, _ = w.Write(append(listing, "</ListBucketResult>"...)) //nolint:gosec // digits and slashes, to the server under test
		default:
			proxy.ServeHTTP(w, r)
		}
	}))
	b.Cleanup(server.Close)
	pretended := near.For(b)
	pretended.URL = server.URL
	return pretended
}

// BenchmarkMillion shows how the costs of a home grow with its size.
func BenchmarkMillion(b *testing.B) {
	for _, files := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			bucket := pretend(b, teststore.New(b), files)
			for _, name := range []string{"first-scan", "idle-scan"} {
				cmd := exec.CommandContext(b.Context(), bucketdav(b), "scan")
				cmd.Env = testrun.Environment(testrun.On(bucket)...)
				b.ReportMetric(timed(func() { b.ReportMetric(runWatched(b, cmd), name+"-MiB") }), name+"-s")
			}
			everyday(b, bucket, files)
		})
	}
}
