package bench

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkSockets holds 1,000 idle sockets of 10 accounts. A notice is timed from the start of a PUT until all of that account's sockets have it.
func BenchmarkSockets(b *testing.B) {
	const accounts, sockets = 10, 1000
	// Two looks at each home fall into this time, and a ping of each socket.
	const idle = 40 * time.Second
	near := teststore.New(b)
	name := func(n int) string { return fmt.Sprint("person", n%accounts) }
	// Desktops have app passwords. Hashing an account's own would take more memory than the sockets, and hide theirs.
	var passwords [accounts]string
	for n := range accounts {
		addAccount(b, near, name(n))
		passwords[n] = strings.TrimSpace(testrun.Run(b, testrun.On(near), bucketdav(b), "user", "app-password", "add", name(n), "desktop"))
	}
	bucket := delay(b, near)
	s := serveAccounts(b, bucket, "--no-events")
	login := func(n int) testdav.Client { return s.As(name(n), passwords[n%accounts]) }
	for n := range accounts {
		login(n).Put("first", "x")
	}
	url := testrun.PushURL(b, login(0).Send("GET", testrun.Capabilities, "").Want(200).Body)
	b.ReportMetric(residentMiB(s.Cmd.Process), "before-MiB")

	open := make([]testrun.Socket, sockets)
	teststore.Each(sockets, 8, func(n int) {
		open[n] = testrun.Listen(login(n), url, nil)
		open[n].Want("authenticated")
	})
	requests, used := bucket.requests.Load(), processorTime(b, s.Cmd.Process)
	time.Sleep(idle)
	b.ReportMetric(float64(bucket.requests.Load()-requests)/idle.Minutes(), "idle-requests/min")
	b.ReportMetric(float64((processorTime(b, s.Cmd.Process)-used).Milliseconds())/idle.Minutes(), "idle-processor-ms/min")
	b.ReportMetric(residentMiB(s.Cmd.Process), "after-MiB")

	var puts, notices []float64
	for n := range accounts { // each is another's, so no notice is held back as part of a burst
		notices = append(notices, timed(func() {
			puts = append(puts, timed(func() { login(n).Put("news", "x") }))
			for i := n; i < sockets; i += accounts {
				open[i].Want("notify_file")
			}
		}))
	}
	b.ReportMetric(1000*median(puts), "put-ms")
	b.ReportMetric(1000*median(notices), "notice-ms")
	b.ReportMetric(peakMiB(s.Cmd.Process), "peak-MiB")
	b.ReportMetric(0, "ns/op")
}
