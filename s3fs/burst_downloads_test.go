package s3fs

import (
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// idleServer has the file f, and no lease.
func (l *lab) idleServer() *process {
	p := l.start(resident)
	p.put("f", "x")
	time.Sleep(time.Minute)
	return p
}

// downloadAtOnce has some clients download f 100 times each, and returns the calls that takes.
func (p *process) downloadAtOnce(clients int) []string {
	return p.during(func() {
		var downloading sync.WaitGroup
		for range clients {
			downloading.Go(func() {
				for range 100 {
					p.read("f")
				}
			})
		}
		downloading.Wait()
	})
}

func TestOnlyACrowdOfDownloadsTakesTheReadLease(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.idleServer()
		equal(t, "the commits for eight clients", count(p.downloadAtOnce(8), "PutObject"), 0)
		if calls := p.downloadAtOnce(32); len(calls) > 3280 {
			t.Errorf("3,200 downloads took %d requests", len(calls))
		}
	})
}

func TestACrowdOfDownloadsGoesOnInAFullBucket(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.idleServer()
		full := refusal(func(call *memstore.Call, _ string) error {
			if call.Operation == "PutObject" {
				return memstore.Refusal(http.StatusBadRequest, "XMinioAdminBucketQuotaExceeded")
			}
			return nil
		})
		l.refuse.Store(&full)
		equal(t, "the commits that were tried", count(p.downloadAtOnce(32), "PutObject"), 3)
	})
}

func TestACrowdOfDownloadsLeavesAnotherInstanceItsTurn(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.idleServer(), l.start()
		other.put("g", "x")
		p.read("g")
		time.Sleep(10 * time.Second)
		equal(t, "the commits soon after the other's", count(p.downloadAtOnce(32), "PutObject"), 0)
	})
}

func TestADownloadUnderTheReadLeaseIsOneRequestAndNoticesAnotherToolsEdit(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.idleServer()
		before := p.put("g", "old")
		p.downloadAtOnce(32)
		equal(t, "the requests", len(p.during(func() { p.read("g") })), 1)

		l.outside("g", "new")
		content, after, err := p.tryRead("g")
		must(t, err)
		equal(t, "the content", content, "new")
		equal(t, "whether the ETag has stayed", after.ETag == before.ETag, false)
	})
}
