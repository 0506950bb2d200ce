package bench

import (
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// scan reports the median time, processor time and peak memory of three runs of `bucketdav scan`, with no latency added.
func scan(b *testing.B, name string, bucket *teststore.Bucket, prepare func()) {
	var seconds, busy, peaks [3]float64
	for n := range seconds {
		prepare()
		cmd := exec.CommandContext(b.Context(), bucketdav(b), "scan")
		cmd.Env = testrun.Environment(testrun.On(bucket)...)
		seconds[n] = timed(func() { peaks[n] = runWatched(b, cmd) })
		busy[n] = (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds()
	}
	b.ReportMetric(median(seconds[:]), name+"-s")
	b.ReportMetric(median(busy[:]), name+"-cpu-s")
	b.ReportMetric(median(peaks[:]), name+"-MiB")
}

// runWatched returns a command's peak memory.
func runWatched(b *testing.B, cmd *exec.Cmd) (peak float64) {
	must(b, cmd.Start())
	ended := make(chan error)
	go func() { ended <- cmd.Wait() }()
	for {
		select {
		case err := <-ended:
			must(b, err)
			return peak
		case <-time.After(20 * time.Millisecond):
			peak = max(peak, peakMiB(cmd.Process))
		}
	}
}

func firstScan(b *testing.B, bucket *teststore.Bucket) {
	scan(b, "first-scan", bucket, func() { bucket.Delete(bucket.Keys(".bucketdav/")...) })
}

func folder(n int) string { return fmt.Sprintf("%d/%d/%d", n%10, n/10%10, n/100) }

// everyday reports what a poll, a PUT and the discovery of one change cost in a home of some size.
func everyday(b *testing.B, near *teststore.Bucket, files int) {
	bucket := delay(b, near)
	s := testrun.Serve(b, bucket.Bucket, "--no-events", "--check-interval", "1h")
	put := func(n int) { s.Put(fmt.Sprint(folder(n%20), "/new", files+n), "x") }
	discover := func(n int) {
		s.Stat("")
		parts := strings.Split(folder(n%20), "/")
		for depth := range len(parts) + 1 {
			s.List(strings.Join(parts[:depth], "/"))
		}
	}
	for n := range 20 {
		discover(n)
	}
	bucket.measure(b, "poll", 50, nil, func(int) { s.Stat("") })
	bucket.measure(b, "put", 300, nil, put)
	bucket.measure(b, "discovery", 20, func(n int) {
		put(n)
		time.Sleep(time.Second) // a desktop polls long after the write, when the read lease is gone
	}, discover)
}

// BenchmarkWideFolder has 50,000 files in one folder.
func BenchmarkWideFolder(b *testing.B) {
	near := teststore.New(b)
	teststore.Each(50_000, 16, func(n int) { near.Put(fmt.Sprintf("wide/IMG_%05d.jpg", n), fmt.Append(nil, n)) })
	firstScan(b, near)
	bucket := delay(b, near)
	s := testrun.Serve(b, bucket.Bucket, "--no-events", "--check-interval", "1h")
	const asDesktops = `<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns"><d:prop><d:resourcetype/><d:getetag/><d:getlastmodified/>` +
		`<d:getcontentlength/><oc:id/><oc:permissions/><oc:checksums/><oc:downloadURL/><oc:dDC/></d:prop></d:propfind>`
	list := func(int) { s.Do("PROPFIND", "wide", asDesktops, "Depth", "1").Want(207, "IMG_49999.jpg") }
	bucket.measure(b, "cold-list", 1, nil, list)
	bucket.measure(b, "warm-list", 9, nil, list)
	b.ReportMetric(peakMiB(s.Cmd.Process), "peak-MiB")

	const puts = 600
	before := bucket.written.Load()
	bucket.measure(b, "put", puts, nil, func(n int) { s.Put(fmt.Sprintf("wide/IMG_%05d.jpg", n*7919%50_000), "x") })
	b.ReportMetric(float64(bucket.written.Load()-before)/puts/1000, "put-kB-written")
}
