package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// jobs are for timeRclone.
// Only some servers list a checksum, so verifying the large file would time rclone's hashing for those alone.
var jobs = []struct{ name, words string }{
	{"upload", "sync Small R:s"}, {"resync", "sync Small R:s"}, {"download", "sync R:s Back"},
	{"rename", "move R:s R:t"}, {"large-up", "sync Large R:l"}, {"large-down", "sync R:l BackLarge --ignore-checksum"},
}

// BenchmarkPeers runs the same rclone jobs through bucketdav, through `rclone serve webdav` and on the bare bucket.
func BenchmarkPeers(b *testing.B) {
	local := b.TempDir()
	for n := range 400 {
		writeFile(b, fmt.Sprintf("%s/Small/%d/%d/%d", local, n%4, n%20, n), noise(4096))
	}
	writeFile(b, local+"/Large/file", noise(256<<20))

	seconds, peers := make(map[string][]float64), []string{"bucketdav", "rclone-serve", "bare-bucket"}
	for range *rounds {
		for _, peer := range peers {
			bucket := delay(b, teststore.New(b))
			for _, job := range jobs {
				seconds[peer+job.name] = append(seconds[peer+job.name], runJob(b, bucket, peer, local, job.words))
			}
			for from, back := range map[string]string{"Small": "Back", "Large": "BackLarge"} {
				testrun.Run(b, nil, "diff", "-r", filepath.Join(local, from), filepath.Join(local, back))
				must(b, os.RemoveAll(filepath.Join(local, back)))
			}
		}
	}
	for _, job := range jobs {
		b.Run(job.name, func(b *testing.B) {
			for _, peer := range peers {
				b.ReportMetric(median(seconds[peer+job.name]), peer+"-s")
			}
			b.ReportMetric(median(seconds[peers[0]+job.name])/median(seconds[peers[2]+job.name]), "over-bare")
			b.ReportMetric(0, "ns/op")
		})
	}
}

// runJob gives each job a server that has just started.
func runJob(b *testing.B, bucket *distant, peer, local, job string) float64 {
	remote, variables := bareRemote(bucket)
	switch peer {
	case "bucketdav":
		server := testrun.Serve(b, bucket.Bucket)
		defer server.Stop()
		remote, variables = "dav:", testrun.Rclone(b, server.Client, "owncloud")
	case "rclone-serve":
		address := testrun.Address(b)
		server := testrun.StartAt(b, address, variables, testrun.Client(b, "rclone"), "serve", "webdav", remote, "--addr", address, "--s3-directory-markers",
			"--user", testdav.User, "--pass", testdav.Password)
		defer server.Stop()
		remote, variables = "dav:", append(testrun.Rclone(b, server.Client, "rclone"), "RCLONE_CONFIG_DAV_URL="+server.Server)
		variables = append(variables, "RCLONE_RETRIES=3", "RCLONE_LOW_LEVEL_RETRIES=10") // the defaults: it answers concurrent MKCOLs with 423
	}
	return timeRclone(b, variables, remote, local, job)
}
