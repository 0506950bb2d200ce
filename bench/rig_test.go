package bench

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// latency is about that of S3 from inside its region.
const latency = 20 * time.Millisecond

var rounds = flag.Int("rounds", 3, "how often Peers, Household and Desktops run each job, to take the median")

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func must(b *testing.B, err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// distant is a bucket behind a proxy that delays and counts requests.
type distant struct {
	*teststore.Bucket
	requests, written, commits atomic.Int64
	// dear counts the requests at S3's higher price.
	dear atomic.Int64
	// plainListings makes MinIO's listings like those of other stores, which hold no metadata.
	plainListings atomic.Bool
}

var (
	headKey      = regexp.MustCompile(`/head$`)
	userMetadata = regexp.MustCompile(`<UserMetadata>.*?</UserMetadata>`)
)

func delay(b *testing.B, near *teststore.Bucket) *distant {
	d := &distant{Bucket: near.For(b)}
	proxy := &httputil.ReverseProxy{
		Rewrite:   func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", near.Address() },
		Transport: &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true}, ErrorLog: log.New(io.Discard, "", 0),
		ModifyResponse: func(reply *http.Response) error {
			if reply.Request.Method == http.MethodPut && reply.StatusCode == http.StatusOK && headKey.MatchString(reply.Request.URL.Path) {
				d.commits.Add(1)
			}
			if !d.plainListings.Load() || !reply.Request.URL.Query().Has("metadata") {
				return nil
			}
			body, err := io.ReadAll(reply.Body)
			body = userMetadata.ReplaceAll(body, nil)
			reply.Header.Set("Content-Length", strconv.Itoa(len(body)))
			reply.Body = struct {
				io.Reader
				io.Closer
			}{bytes.NewReader(body), reply.Body}
			return err
		},
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.requests.Add(1)
		if r.Method == http.MethodPut || r.Method == http.MethodPost || r.URL.Query().Has("list-type") {
			d.dear.Add(1)
		}
		d.written.Add(max(r.ContentLength, 0))
		time.Sleep(latency)
		proxy.ServeHTTP(w, r)
	}))
	b.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	d.URL = server.URL
	return d
}

func timed(run func()) float64 {
	began := time.Now()
	run()
	return time.Since(began).Seconds()
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// measure reports an operation's median time and its mean number of S3 requests.
func (d *distant) measure(b *testing.B, name string, times int, prepare, run func(n int)) {
	var seconds []float64
	var requests int64
	for n := range times {
		if prepare != nil {
			prepare(n)
		}
		before := d.requests.Load()
		seconds = append(seconds, timed(func() { run(n) }))
		requests += d.requests.Load() - before
	}
	b.ReportMetric(1000*median(seconds), name+"-ms")
	b.ReportMetric(float64(requests)/float64(times), name+"-requests")
}

// peakMiB returns the most that a running process has had resident, or 0 if it has ended.
func peakMiB(process *os.Process) float64 { return statusMiB(process, "VmHWM") }

func residentMiB(process *os.Process) float64 { return statusMiB(process, "VmRSS") }

func statusMiB(process *os.Process, field string) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", process.Pid))
	match := regexp.MustCompile(field + `:\s+(\d+)`).FindSubmatch(status)
	if match == nil {
		return 0
	}
	kib, _ := strconv.ParseFloat(string(match[1]), 64)
	return kib / 1024
}

// processorTime returns what a running process has used so far, to the nearest 10 ms.
func processorTime(b *testing.B, process *os.Process) time.Duration {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", process.Pid))
	must(b, err)
	afterName := strings.Fields(string(stat[bytes.LastIndexByte(stat, ')')+1:]))
	var user, system time.Duration
	_, err = fmt.Sscan(afterName[11]+" "+afterName[12], &user, &system)
	must(b, err)
	return (user + system) * 10 * time.Millisecond
}

func bucketdav(b *testing.B) string { return testrun.Program(b, "cmd/bucketdav") }

// addAccount makes one with the tests' password. Its home is its name.
func addAccount(b *testing.B, bucket *teststore.Bucket, name string, flags ...string) {
	words := append([]string{bucketdav(b), "user", "add", name, "--password-stdin"}, flags...)
	if output, err := testrun.Try(b, testrun.On(bucket), testdav.Password, words...); err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
}

// serveAccounts starts an instance without a single user.
func serveAccounts(b *testing.B, bucket *distant, flags ...string) *testrun.Server {
	return testrun.Start(b, testrun.On(bucket.Bucket), append([]string{bucketdav(b), "serve"}, flags...)...)
}

// endless repeats a block of noise.
type endless struct{ at int }

var block = teststore.Noise(1, 1<<20+1)

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, block[e.at:])
	e.at = (e.at + n) % len(block)
	return n, nil
}

func noise(size int64) io.Reader { return io.LimitReader(new(endless), size) }
