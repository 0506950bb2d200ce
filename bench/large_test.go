package bench

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkMemory gives the server's peak for large transfers, each on a new process.
func BenchmarkMemory(b *testing.B) {
	bucket := teststore.New(b)
	peak := func(name string, run func(*testrun.Server), flags ...string) {
		s := testrun.Serve(b, bucket, flags...)
		defer s.Stop()
		run(s)
		b.ReportMetric(peakMiB(s.Cmd.Process), name+"-MiB")
	}
	peak("upload-2GiB", func(s *testrun.Server) { s.Stream("PUT", s.Route("f"), noise(2<<30)).Want(201) })
	peak("download-2GiB", func(s *testrun.Server) {
		request, err := http.NewRequestWithContext(b.Context(), http.MethodGet, s.URL("f"), nil)
		must(b, err)
		request.SetBasicAuth(s.User, s.Password)
		reply, err := http.DefaultClient.Do(request)
		must(b, err)
		defer reply.Body.Close()
		_, err = io.CopyN(io.Discard, reply.Body, 2<<30)
		must(b, err)
	})
	for _, budget := range []string{"64MiB", "128MiB"} {
		peak("32-uploads-within-"+budget, func(s *testrun.Server) {
			teststore.Each(32, 32, func(n int) { s.Stream("PUT", s.Route(fmt.Sprint(budget, n)), noise(48<<20)).Want(201) })
		}, "--upload-memory", budget)
	}
}

// BenchmarkLastStep times the MOVE that ends an upload of 4 MB chunks, with and without its destination named at the start.
func BenchmarkLastStep(b *testing.B) {
	for _, named := range []bool{true, false} {
		for _, megabytes := range []int{100, 2000} {
			b.Run(fmt.Sprintf("named=%v/%dMB", named, megabytes), func(b *testing.B) {
				near := teststore.New(b)
				bucket := delay(b, near)
				sender, finisher := testrun.Serve(b, near, "--no-events"), testrun.Serve(b, bucket.Bucket, "--no-events")
				const upload = "/remote.php/dav/uploads/alice/u"
				destination := []string{"Destination", sender.Route("f")}
				if named {
					sender.Send("MKCOL", upload, "", destination...).Want(201)
				} else {
					sender.Send("MKCOL", upload, "").Want(201)
				}
				for n := range megabytes / 4 {
					sender.Stream("PUT", fmt.Sprint(upload, "/", n+1), noise(4_000_000)).Want(201)
				}
				bucket.measure(b, "move", 1, nil, func(int) { finisher.Send("MOVE", upload+"/.file", "", destination...).Want(201) })
				if size := finisher.Stat("f").Size; size != fmt.Sprint(megabytes*1_000_000) {
					b.Errorf("the file has %s bytes", size)
				}
				finisher.Stop()
				near.Delete("f")
			})
		}
	}
}
