package bench

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// jobs are rclone's arguments. R: is the remote, and any other path is local.
// Only some servers list a checksum, so verifying the large file would time rclone's hashing for those alone.
var jobs = []struct{ name, words string }{
	{"upload", "sync Small R:s"}, {"resync", "sync Small R:s"}, {"download", "sync R:s Back"},
	{"rename", "move R:s R:t"}, {"large-up", "sync Large R:l"}, {"large-down", "sync R:l BackLarge --ignore-checksum"},
}

// BenchmarkPeers runs the same rclone jobs through bucketdav, through `rclone serve webdav` and on the bare bucket.
func BenchmarkPeers(b *testing.B) {
	local := b.TempDir()
	write := func(name string, size int64) {
		must(b, os.MkdirAll(filepath.Dir(filepath.Join(local, name)), 0o750))
		file, err := os.Create(filepath.Join(local, name))
		must(b, err)
		_, err = io.Copy(file, noise(size))
		must(b, err)
		must(b, file.Close())
	}
	for n := range 400 {
		write(fmt.Sprintf("Small/%d/%d/%d", n%4, n%20, n), 4096)
	}
	write("Large/file", 256<<20)

	seconds, peers := make(map[string][]float64), []string{"bucketdav", "rclone-serve", "bare-bucket"}
	for range 3 {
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
	rclone, remote := testrun.Client(b, "rclone"), ":s3:"+bucket.Name+"/"
	variables := append(bucket.Environment(), "RCLONE_S3_PROVIDER=Minio", "RCLONE_S3_ENDPOINT="+bucket.URL, "RCLONE_S3_ENV_AUTH=true", "RCLONE_S3_NO_CHECK_BUCKET=true")
	switch peer {
	case "bucketdav":
		server := testrun.Serve(b, bucket.Bucket)
		defer server.Stop()
		remote, variables = "dav:", testrun.Rclone(b, server.Client, "owncloud")
	case "rclone-serve":
		address := testrun.Address(b)
		server := testrun.StartAt(b, address, variables, rclone, "serve", "webdav", remote, "--addr", address, "--s3-directory-markers",
			"--user", testdav.User, "--pass", testdav.Password)
		defer server.Stop()
		remote, variables = "dav:", append(testrun.Rclone(b, server.Client, "rclone"), "RCLONE_CONFIG_DAV_URL="+server.Server)
		variables = append(variables, "RCLONE_RETRIES=3", "RCLONE_LOW_LEVEL_RETRIES=10") // the defaults: it answers concurrent MKCOLs with 423
	}
	words := strings.Fields(job)
	for i, word := range words[1:] {
		if path, isRemote := strings.CutPrefix(word, "R:"); isRemote {
			words[i+1] = remote + path
		} else if !strings.HasPrefix(word, "--") {
			words[i+1] = filepath.Join(local, word)
		}
	}
	return timed(func() { testrun.Run(b, variables, slices.Insert(words, 0, rclone)...) })
}
