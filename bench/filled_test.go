package bench

import (
	"fmt"
	"net/http"
	"os/exec"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkFirstIndex scans 100,000 objects of another tool's, each S3 request taking 20 ms longer.
func BenchmarkFirstIndex(b *testing.B) {
	near := teststore.New(b)
	teststore.Each(100_000, 16, func(n int) { near.Put(fmt.Sprint(folder(n/100), "/", n), []byte("x")) })
	bucket := delay(b, near)
	for _, name := range []string{"with-metadata", "without-metadata"} {
		bucket.plainListings.Store(name == "without-metadata")
		near.Delete(near.Keys(".bucketdav/")...)
		bucket.measure(b, name, 1, nil, func(int) {
			cmd := exec.CommandContext(b.Context(), bucketdav(b), "scan")
			cmd.Env = testrun.Environment(testrun.On(bucket.Bucket)...)
			must(b, cmd.Run())
		})
	}
}

// BenchmarkForeignFolder lists 20,000 objects of another tool's for the first time, behind the HTTP API and with a HEAD for each.
func BenchmarkForeignFolder(b *testing.B) {
	near := teststore.New(b)
	teststore.Each(20_000, 16, func(n int) { near.Put(fmt.Sprintf("wide/%05d", n), []byte("x")) })
	bucket := delay(b, near)
	bucket.plainListings.Store(true)
	door := testrun.FrontDoor(b, bucket.Bucket, "http-api")
	const onlyETags = `<propfind xmlns="DAV:"><prop><getetag/></prop></propfind>`
	tries := 0
	bucket.measure(b, "list", 1, nil, func(int) {
		for tries = 1; door.Do("PROPFIND", "wide", onlyETags, "Depth", "1").Status != http.StatusMultiStatus; tries++ {
			if tries == 10 {
				b.Fatal("the folder is not listed after ten tries")
			}
		}
	})
	b.ReportMetric(float64(tries), "tries")
}
