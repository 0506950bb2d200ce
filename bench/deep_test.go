package bench

import (
	"fmt"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkWholeTree lists an indexed home with Depth infinity. It has 100 files in each folder.
func BenchmarkWholeTree(b *testing.B) {
	for _, files := range []int{500, 100_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			near := teststore.New(b)
			teststore.Each(files, 16, func(n int) { near.Put(fmt.Sprintf("%d/%d/f%d", n/100%30, n/100, n), []byte("x")) })
			firstScan(b, near)
			bucket := delay(b, near)
			s := testrun.Serve(b, bucket.Bucket, "--no-events", "--check-interval", "1h")
			list := func(int) {
				if listed := strings.Count(s.Do("PROPFIND", "", "", "Depth", "infinity").Want(207).Body, "<d:getcontentlength>"); listed != files {
					b.Errorf("%d of %d files are listed", listed, files)
				}
			}
			bucket.measure(b, "cold-list", 1, nil, list)
			bucket.measure(b, "warm-list", 5, nil, list)
			b.ReportMetric(peakMiB(s.Cmd.Process), "peak-MiB")
		})
	}
}
