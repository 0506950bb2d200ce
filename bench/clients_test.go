package bench

import (
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

// writeFile makes a file for a client to upload. Its mtime is long past: desktops wait for files that have just changed.
func writeFile(b *testing.B, path string, content io.Reader) {
	must(b, os.MkdirAll(filepath.Dir(path), 0o750))
	file, err := os.Create(path)
	must(b, err)
	_, err = io.Copy(file, content)
	must(b, err)
	must(b, file.Close())
	must(b, os.Chtimes(path, time.Time{}, time.Now().Add(-time.Hour)))
}

// bareRemote returns what rclone needs to reach a bucket without a gateway.
func bareRemote(bucket *distant) (remote string, variables []string) {
	return ":s3:" + bucket.Name + "/",
		append(bucket.Environment(), "RCLONE_S3_PROVIDER=Minio", "RCLONE_S3_ENDPOINT="+bucket.URL, "RCLONE_S3_ENV_AUTH=true", "RCLONE_S3_NO_CHECK_BUCKET=true")
}

// timeRclone runs a job, which is rclone's arguments. R: is the remote, and any other path is local.
func timeRclone(b *testing.B, variables []string, remote, local, job string) float64 {
	words := strings.Fields(job)
	for i, word := range words[1:] {
		if path, isRemote := strings.CutPrefix(word, "R:"); isRemote {
			words[i+1] = remote + path
		} else if !strings.HasPrefix(word, "--") {
			words[i+1] = filepath.Join(local, word)
		}
	}
	words = slices.Insert(words, 0, testrun.Client(b, "rclone"))
	return timed(func() { testrun.Run(b, variables, words...) })
}
