package bench

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkMountedDrive counts the requests of what a mounted drive does all day, with what is stored a moment later.
func BenchmarkMountedDrive(b *testing.B) {
	bucket := delay(b, teststore.New(b))
	s := testrun.Serve(b, bucket.Bucket, "--no-events")
	s.Do("MKCOL", "d", "").Want(201)
	s.List("d")
	const times = 20
	count := func(name string, run func(path string)) {
		time.Sleep(time.Second)
		before := bucket.requests.Load()
		for n := range times {
			run(fmt.Sprint("d/", n))
		}
		time.Sleep(time.Second)
		b.ReportMetric(float64(bucket.requests.Load()-before)/times, name+"-requests")
	}
	count("save", func(path string) {
		const exclusive = `<lockinfo xmlns="DAV:"><lockscope><exclusive/></lockscope><locktype><write/></locktype></lockinfo>`
		token := s.Do("LOCK", path, exclusive).Want(201).Header.Get("Lock-Token")
		s.Do("PUT", path, "x", "If", "("+token+")").Want(204)
		s.Do("UNLOCK", path, "", "Lock-Token", token).Want(204)
	})
	count("missing", func(path string) { s.Do("PROPFIND", path+".tmp", "", "Depth", "0").Want(404) })
	count("move", func(path string) { s.Do("MOVE", path, "", "Destination", s.URL(path+".new")).Want(201) })
	count("delete", func(path string) { s.Do("DELETE", path+".new", "").Want(204) })
}

// BenchmarkBesideABurst has eight clients upload through one `serve`, and times single requests to another instance meanwhile.
func BenchmarkBesideABurst(b *testing.B) {
	near := teststore.New(b)
	first, second := delay(b, near), delay(b, near)
	busy, other := testrun.Serve(b, first.Bucket, "--no-events"), testrun.Serve(b, second.Bucket, "--no-events")
	var uploaded atomic.Int64
	var stop atomic.Bool
	var uploads sync.WaitGroup
	for range 8 {
		uploads.Go(func() {
			for !stop.Load() {
				n := uploaded.Add(1)
				busy.Do("MKCOL", fmt.Sprint(n/200), "")
				busy.Put(fmt.Sprint(n/200, "/", n), "x")
			}
		})
	}
	seconds := timed(func() { time.Sleep(5 * time.Second) })
	b.ReportMetric(float64(uploaded.Load())/seconds, "puts/s")

	// After another instance's commit, the busy one does without a lease for five seconds.
	leaseIsBack := func(int) { time.Sleep(6 * time.Second) }
	put := func(n int) { other.Put(fmt.Sprint("other", n), "x") }
	second.measure(b, "first-put", 5, leaseIsBack, put)
	second.measure(b, "next-put", 5, nil, put)
	second.measure(b, "first-poll", 5, leaseIsBack, func(int) { other.Stat("") })
	stop.Store(true)
	uploads.Wait()
}
