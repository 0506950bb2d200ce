package bench

import (
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

// downtime is shorter than a lease, so the new process meets what the dead one held.
const downtime = 5 * time.Second

// instance is one process, from its start to its end.
type instance struct {
	*testrun.Server
	metricsURL string
	writing    atomic.Int64
	killed     atomic.Bool
}

// traffic sums up the desktops' requests.
type traffic struct {
	requests int
	slowest  time.Duration
	// slowestWas names that request.
	slowestWas string
}

func (t *traffic) add(what string, took time.Duration) {
	if t.requests++; took > t.slowest {
		t.slowest, t.slowestWas = took, what
	}
}

// balancer runs two instances, and sends nothing to one that is down.
type balancer struct {
	b         *testing.B
	bucket    *distant
	flags     []string
	instances [2]atomic.Pointer[instance]
	started   []*instance

	mu            sync.Mutex
	total, recent traffic
	// broken names the requests that were in flight on the killed instance.
	broken []string
	// refusals counts those that were right, by status.
	refusals map[int]int
}

func newBalancer(b *testing.B, bucket *distant, flags []string) *balancer {
	l := &balancer{b: b, bucket: bucket, flags: flags, refusals: map[int]int{http.StatusNotFound: 0, http.StatusPreconditionFailed: 0}}
	for n := range l.instances {
		l.start(n)
	}
	return l
}

func (l *balancer) start(n int) {
	address := testrun.Address(l.b)
	fresh := &instance{Server: serveAccounts(l.b, l.bucket, append([]string{"--metrics-listen", address}, l.flags...)...), metricsURL: "http://" + address + "/metrics"}
	l.started = append(l.started, fresh)
	l.instances[n].Store(fresh)
}

// crash kills the second instance and starts it again. It waits a while for four writes to be in flight there, and then for one.
func (l *balancer) crash(patience time.Duration) {
	victim := l.instances[1].Load()
	for _, writes := range []int64{4, 1} {
		for giveUp := time.Now().Add(patience); victim.writing.Load() < writes && time.Now().Before(giveUp); {
			time.Sleep(2 * time.Millisecond)
		}
	}
	victim.killed.Store(true)
	must(l.b, victim.Cmd.Process.Kill())
	victim.Stop()
	time.Sleep(downtime)
	l.start(1)
}

// answer is the reply to a request's last try.
type answer struct {
	testdav.Reply
	what  string
	began time.Time
	// repeated is set if an earlier try died with its instance, and so may have had its effect.
	repeated bool
}

// send tries the instance that is wished for, unless it is down. Only a request that the crash breaks is sent again.
func (l *balancer) send(wish int, user, method, route, body string, headers ...string) answer {
	var a answer
	for range 2 {
		target := l.instances[wish].Load()
		if target.killed.Load() {
			wish = 1 - wish
			target = l.instances[wish].Load()
		}
		a.what, a.began = fmt.Sprintf("%s %s on instance %d", method, route, wish+1), time.Now()
		a.Reply = target.serve(user, method, route, body, headers)
		broken := a.Status == 0 && target.killed.Load()
		l.note(a.what, time.Since(a.began), broken)
		if !broken {
			break
		}
		a.repeated = true
	}
	return a
}

func (i *instance) serve(user, method, route, body string, headers []string) testdav.Reply {
	if method != http.MethodGet && method != "PROPFIND" {
		i.writing.Add(1)
		defer i.writing.Add(-1)
	}
	defer time.AfterFunc(testrun.Patience, func() {
		i.T.Errorf("%s %s hangs", method, route)
		_ = i.Cmd.Process.Kill() // which ends the request
	}).Stop()
	return i.As(user, testdav.Password).Send(method, route, body, headers...)
}

func (l *balancer) note(what string, took time.Duration, broken bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total.add(what, took)
	l.recent.add(what, took)
	if broken {
		l.broken = append(l.broken, what)
	}
}

func (l *balancer) noteRefusal(status int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.refusals[status]++
}

func (l *balancer) resetTraffic() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total, l.recent = traffic{}, traffic{}
}

// takeRecent returns the traffic since its last call.
func (l *balancer) takeRecent() traffic {
	l.mu.Lock()
	defer l.mu.Unlock()
	recent := l.recent
	l.recent = traffic{}
	return recent
}

var complaint = regexp.MustCompile(`level=(?:WARN|ERROR) msg=("[^"]*"|\S+).*`)

// report is for when all requests have ended.
func (l *balancer) report() {
	l.b.ReportMetric(0, "ns/op")
	l.b.ReportMetric(float64(l.total.requests), "requests")
	l.b.ReportMetric(l.total.slowest.Seconds(), "slowest-s")
	l.b.ReportMetric(float64(len(l.broken)), "broken-by-the-kill")
	for status, count := range l.refusals {
		l.b.ReportMetric(float64(count), fmt.Sprint("rightly-", status))
	}
	// A benchmark that fails shows no metrics.
	fmt.Printf("\nOf %d requests, these were rightly refused, by status: %v\n", l.total.requests, l.refusals)
	fmt.Printf("The slowest request took %.2f s: %s\n", l.total.slowest.Seconds(), l.total.slowestWas)
	if len(l.broken) == 0 {
		l.b.Error("the kill broke no request, so the run says nothing about those in flight")
	}
	for _, what := range l.broken {
		fmt.Println("Broken by the kill:", what)
	}
	lines := make(map[string][]string)
	for _, process := range l.started {
		for _, match := range complaint.FindAllStringSubmatch(process.Output(), -1) {
			lines[match[1]] = append(lines[match[1]], match[0])
		}
	}
	for _, message := range slices.Sorted(maps.Keys(lines)) {
		fmt.Printf("Logged %d times, first as: %s\n", len(lines[message]), lines[message][0])
	}
}
