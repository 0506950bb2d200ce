package bench

import (
	"fmt"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkLargeUpload gives the time of a 256 MiB PUT, and the processor time that the server spends on it.
func BenchmarkLargeUpload(b *testing.B) {
	const uploads = 3
	bucket := delay(b, teststore.New(b))
	s := testrun.Serve(b, bucket.Bucket, "--no-events")
	bucket.measure(b, "put", uploads, nil, func(n int) { s.Stream("PUT", s.Route(fmt.Sprint(n)), noise(256<<20)).Want(201) })
	s.Stop()
	b.ReportMetric(float64((s.Cmd.ProcessState.UserTime()+s.Cmd.ProcessState.SystemTime()).Milliseconds())/uploads, "processor-ms")
}
