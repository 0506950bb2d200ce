package bench

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const raceFor = 15 * time.Second

// swapRate is the store's own rate of compare-and-swaps on an object of a head's size. A lone
// writer knows the ETag from its last write; of several, each must read before it writes.
func swapRate(b *testing.B, bucket *distant, writers int) float64 {
	client := s3.NewFromConfig(*bucket.AWS(), func(o *s3.Options) {
		o.BaseEndpoint, o.UsePathStyle, o.RequestChecksumCalculation = &bucket.URL, true, aws.RequestChecksumCalculationWhenRequired
	})
	key, ctx := aws.String("swapped"), b.Context()
	bucket.Put(*key, nil)
	var swaps atomic.Int64
	until := time.Now().Add(raceFor)
	teststore.Each(writers, writers, func(writer int) {
		var etag *string
		for n := 0; time.Now().Before(until); n++ {
			if etag == nil || writers > 1 {
				head, err := client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &bucket.Name, Key: key})
				if err != nil {
					b.Error(err)
					return
				}
				etag = head.ETag
			}
			body := fmt.Appendf(slices.Clone(block[:30_000]), "%d %d", writer, n)
			if put, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: &bucket.Name, Key: key, IfMatch: etag, Body: bytes.NewReader(body)}); err == nil {
				etag = put.ETag
				swaps.Add(1)
			}
		}
	})
	return float64(swaps.Load()) / raceFor.Seconds()
}

// BenchmarkEightInstances has each instance take one small PUT at a time, all into one home.
func BenchmarkEightInstances(b *testing.B) {
	bucket := delay(b, teststore.New(b))
	alone, contended := swapRate(b, bucket, 1), swapRate(b, bucket, 8)
	var instances [8]*testrun.Server
	for i := range instances {
		instances[i] = testrun.Serve(b, bucket.Bucket, "--no-events")
		instances[i].Stat("")
	}
	var seconds [8][]float64
	var failed atomic.Int64
	before, until := bucket.commits.Load(), time.Now().Add(raceFor)
	took := timed(func() {
		teststore.Each(8, 8, func(i int) {
			for n := 0; time.Now().Before(until); n++ {
				seconds[i] = append(seconds[i], timed(func() {
					if instances[i].Do("PUT", fmt.Sprint(i, "-", n), "x").Status != http.StatusCreated {
						failed.Add(1)
					}
				}))
			}
		})
	})
	all, commits := slices.Concat(seconds[:]...), float64(bucket.commits.Load()-before)/took
	b.ReportMetric(alone, "store-swaps/s-one-writer")
	b.ReportMetric(contended, "store-swaps/s-eight-writers")
	b.ReportMetric(commits, "commits/s")
	b.ReportMetric(float64(len(all))/took, "PUTs/s")
	b.ReportMetric(float64(failed.Load()), "failed")
	b.ReportMetric(slices.Max(all), "slowest-s")
	b.ReportMetric(float64(len(slices.MinFunc(seconds[:], func(a, b []float64) int { return len(a) - len(b) })))/float64(len(all)), "smallest-share")
}

// BenchmarkFunctionStart times a new process from its start to its first answer, a poll, and gives the size of what SAM deploys.
// It takes turns with the last release's function, so that both meet the same load.
func BenchmarkFunctionStart(b *testing.B) {
	const starts = 25
	start := func(tree string) (poll func() float64) {
		near := teststore.New(b)
		flags := []string{testrun.ProgramIn(b, tree, "localdev"), "--front-door", "http-api", "--no-events"}
		filler := testrun.Start(b, testrun.On(near, testrun.Login...), append(flags, "--store", near.URL, "--instances", "1")...)
		filler.Put("f", "x")
		filler.Stat("")
		filler.Stop()
		bucket := delay(b, near)
		// The emulator gives each of the first requests a process of its own.
		door := testrun.Start(b, testrun.On(bucket.Bucket, testrun.Login...), append(flags, "--store", bucket.URL, "--instances", fmt.Sprint(starts))...)
		return func() float64 { return 1000 * timed(func() { door.Stat("") }) }
	}
	now, released := start(devstore.Root()), start(testrun.Released(b))
	var cold, coldReleased, warm []float64
	for range starts {
		cold, coldReleased = append(cold, now()), append(coldReleased, released())
	}
	for range starts {
		warm = append(warm, now())
	}
	b.ReportMetric(median(cold), "cold-poll-ms")
	b.ReportMetric(median(coldReleased), "released-cold-poll-ms")
	b.ReportMetric(median(cold)/median(coldReleased), "cold-to-released")
	b.ReportMetric(median(warm), "warm-poll-ms")

	artifacts := b.TempDir()
	testrun.Run(b, nil, "make", "-C", devstore.Root(), "build-GatewayFunction", "ARTIFACTS_DIR="+artifacts)
	binary, err := os.Stat(artifacts + "/bootstrap")
	must(b, err)
	b.ReportMetric(float64(binary.Size())/1e6, "binary-MB")
}

// BenchmarkFunctionEvents counts the S3 requests that following the bucket's events takes, for our own writes and for another tool's.
func BenchmarkFunctionEvents(b *testing.B) {
	const writes = 400
	near, address := teststore.New(b), testrun.Address(b)
	bucket := delay(b, near)
	door := testrun.FrontDoor(b, bucket.Bucket, "http-api", "--s3-listen", address)
	door.Stat("")
	proxied := near.For(b)
	proxied.URL = "http://" + address
	var err error
	proxied.Client, err = proxied.Store.Client()
	must(b, err)
	// A writer of our own that reaches the store through the emulator's proxy, as the functions do.
	own := testrun.Serve(b, proxied, "--no-events")
	for _, writer := range []struct {
		name  string
		write func(int)
	}{
		{"own", func(n int) { own.Put(fmt.Sprint("own", n), "x") }},
		{"outside", func(n int) { proxied.Put(fmt.Sprint("outside", n), []byte("x")) }},
	} {
		before, requests, dear := door.Events(), bucket.requests.Load(), bucket.dear.Load()
		teststore.Each(writes, 8, writer.write)
		testrun.Eventually(b, "the events are followed", func() bool { return door.Events().Received >= before.Received+writes })
		after := door.Events()
		b.ReportMetric(writes/float64(after.Batches-before.Batches), writer.name+"-events/batch")
		b.ReportMetric(float64(after.LookedAt-before.LookedAt)/writes, writer.name+"-looked-at/event")
		if writer.name == "outside" { // less the write itself
			b.ReportMetric(float64(bucket.requests.Load()-requests)/writes-1, "outside-requests/event")
			b.ReportMetric(float64(bucket.dear.Load()-dear)/writes-1, "outside-PUT-or-LIST/event")
		}
	}
}

// BenchmarkFunctionRequests counts the S3 requests of what clients do, spread over four processes, for working out costs.
func BenchmarkFunctionRequests(b *testing.B) {
	bucket := delay(b, teststore.New(b))
	door := testrun.FrontDoor(b, bucket.Bucket, "http-api", "--no-events")
	door.Mkdir("d")
	const upload, chunks = "/remote.php/dav/uploads/alice/u", 50
	for _, operation := range []struct {
		name  string
		times int
		run   func(int)
	}{
		{"put", 200, func(n int) { door.Put(fmt.Sprint("d/", n), "x") }},
		{"poll", 100, func(int) { door.Stat("") }},
		{"list", 4, func(int) { door.List("d") }},
		{"get", 100, func(n int) { door.WantFile(fmt.Sprint("d/", n), "x") }},
		{"chunk", chunks, func(n int) {
			if n == 0 {
				door.Send("MKCOL", upload, "", "Destination", door.Route("f")).Want(201)
			}
			if door.Stream("PUT", fmt.Sprint(upload, "/", n), noise(4<<20)).Want(201); n == chunks-1 {
				door.Send("MOVE", upload+"/.file", "", "Destination", door.Route("f")).Want(201)
			}
		}},
	} {
		before := bucket.dear.Load()
		bucket.measure(b, operation.name, operation.times, nil, operation.run)
		b.ReportMetric(float64(bucket.dear.Load()-before)/float64(operation.times), operation.name+"-PUT-or-LIST")
	}
}
