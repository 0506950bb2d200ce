package bench

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkSlowZips gives the memory that a server needs when a link's 200 visitors each ask for a ZIP of 16 MiB in small files, and read none of it.
func BenchmarkSlowZips(b *testing.B) {
	bucket := teststore.New(b)
	s, content := testrun.Serve(b, bucket, "--no-events"), strings.Repeat("x", 256<<10)
	s.Mkdir("d")
	teststore.Each(64, 4, func(n int) { s.Put(fmt.Sprint("d/", n), content) })
	address := strings.TrimSpace(testrun.Run(b, testrun.On(bucket, testrun.Login...), bucketdav(b), "link", "add", "d", "--public-url", s.Server))
	before := peakMiB(s.Cmd.Process)
	var asking sync.WaitGroup
	var begun atomic.Int64
	for range 200 {
		asking.Go(func() {
			request, _ := http.NewRequestWithContext(b.Context(), http.MethodGet, address+"/zip", nil) // the address is a URL
			reply, err := http.DefaultClient.Do(request)                                               //nolint:bodyclose // the context ends it
			if err == nil && reply.StatusCode == http.StatusOK {
				begun.Add(1)
			}
		})
	}
	asking.Wait()
	s.Send("GET", "/web/zip?paths=d", "").Want(200) // the owner still gets one
	b.ReportMetric(float64(begun.Load()), "begun")
	b.ReportMetric(peakMiB(s.Cmd.Process)-before, "added-MiB")
}
