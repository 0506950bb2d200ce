package bench

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const (
	householdQuota             = "50GB"
	fewFiles, manyFiles, shots = 400, 4000, 100
	smallSize, shotSize        = 4096, 3_000_000
)

// householdJobs are for timeRclone, and run in this order.
var householdJobs = []struct {
	name, words string
	files       float64
}{
	{"upload", "sync few R:few", fewFiles},
	{"many-up", "sync many R:many --transfers=32", manyFiles},
	{"many-down", "sync R:many back --transfers=32", manyFiles},
	{"photos-up", "sync photos R:photos", shots},
}

// readings holds each round's value, by job and unit.
type readings map[string]map[string][]float64

func (r readings) add(job, unit string, value float64) {
	if r[job] == nil {
		r[job] = make(map[string][]float64)
	}
	r[job][unit] = append(r[job][unit], value)
}

// report gives a job's medians, and the ratio of two of them.
func (r readings) report(b *testing.B, job, ratio, dividend, divisor string) {
	b.Run(job, func(b *testing.B) {
		for unit, values := range r[job] {
			b.ReportMetric(median(values), unit)
		}
		b.ReportMetric(median(r[job][dividend])/median(r[job][divisor]), ratio)
		b.ReportMetric(0, "ns/op")
	})
}

// BenchmarkHousehold runs rclone as an account with a quota, on a bucket with versioning, and on such a bucket bare.
// One server does all four jobs.
func BenchmarkHousehold(b *testing.B) {
	local, random := b.TempDir(), rand.NewChaCha8([32]byte{})
	for n := range fewFiles {
		writeFile(b, fmt.Sprintf("%s/few/p%d/q%d/f%d.dat", local, n%4, n%20, n), io.LimitReader(random, smallSize))
	}
	for n := range manyFiles {
		writeFile(b, fmt.Sprintf("%s/many/p%d/q%d/f%d.dat", local, n%10, n%200, n), io.LimitReader(random, smallSize))
	}
	for n := range shots {
		writeFile(b, fmt.Sprintf("%s/photos/IMG_%d.jpg", local, n), io.LimitReader(random, shotSize))
	}
	results := make(readings)
	for range *rounds {
		for _, peer := range []string{"bucketdav", "bare"} {
			runHousehold(b, results, peer, local)
			testrun.Run(b, nil, "diff", "-r", filepath.Join(local, "many"), filepath.Join(local, "back"))
			must(b, os.RemoveAll(filepath.Join(local, "back")))
		}
	}
	for _, job := range householdJobs {
		results.report(b, job.name, "over-bare", "bucketdav-s", "bare-s")
	}
}

func runHousehold(b *testing.B, results readings, peer, local string) {
	near := teststore.NewVersioned(b)
	bucket := delay(b, near)
	remote, variables := bareRemote(bucket)
	var server *testrun.Server
	if peer == "bucketdav" {
		addAccount(b, near, testdav.User, "--quota", householdQuota)
		server = serveAccounts(b, bucket)
		defer server.Stop()
		remote, variables = "dav:", testrun.Rclone(b, server.Client, "owncloud")
	}
	totals := func(files float64) map[string]float64 {
		sums := map[string]float64{"requests": float64(bucket.requests.Load()), "MB-written": float64(bucket.written.Load()) / 1e6}
		if server != nil {
			sums["processor-ms/file"] = float64(processorTime(b, server.Cmd.Process).Milliseconds()) / files
		}
		return sums
	}
	for _, job := range householdJobs {
		before := totals(job.files)
		results.add(job.name, peer+"-s", timeRclone(b, variables, remote, local, job.words))
		for unit, after := range totals(job.files) {
			results.add(job.name, peer+"-"+unit, after-before[unit])
		}
	}
}

// BenchmarkDesktops has each desktop upload 400 small files in 20 folders to a bucket with versioning, with a quota and without.
func BenchmarkDesktops(b *testing.B) {
	results := make(readings)
	for range *rounds {
		for _, client := range testrun.Desktops {
			runDesktop(b, results, client, "quota", "--quota", householdQuota)
			runDesktop(b, results, client, "no-quota")
		}
	}
	for _, client := range testrun.Desktops {
		results.report(b, client, "over-no-quota", "quota-s", "no-quota-s")
	}
}

func runDesktop(b *testing.B, results readings, client, name string, accountFlags ...string) {
	local, files := b.TempDir(), make(map[string][]byte)
	all := teststore.Noise(1, fewFiles*smallSize)
	for n := range fewFiles {
		path := fmt.Sprintf("q%d/f%d.dat", n%20, n)
		files[path] = all[n*smallSize:][:smallSize]
		writeFile(b, filepath.Join(local, path), bytes.NewReader(files[path]))
	}
	near := teststore.NewVersioned(b)
	addAccount(b, near, testdav.User, accountFlags...)
	bucket := delay(b, near)
	server := serveAccounts(b, bucket)
	defer server.Stop()
	variables, words := testrun.Desktop(b, []string{testrun.Client(b, client)}, local, server.Server)
	before := bucket.requests.Load()
	results.add(client, name+"-s", timed(func() { testrun.Run(b, variables, words...) }))
	results.add(client, name+"-requests", float64(bucket.requests.Load()-before))
	// The clients do not always report a file that they have left out.
	for path, content := range files {
		if !bytes.Equal(near.Get(testdav.User+"/"+path), content) {
			b.Fatalf("%s has arrived changed", path)
		}
	}
}
