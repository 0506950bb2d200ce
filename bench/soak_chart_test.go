package bench

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// samplesPerQuarter makes one a minute in a run of the usual length.
const samplesPerQuarter = 5

// stock is an amount of state. Old versions and delete markers count as objects.
type stock struct{ bytes, objects, old int64 }

func (s stock) plus(other stock) stock {
	return stock{s.bytes + other.bytes, s.objects + other.objects, s.old + other.old}
}

type sample struct {
	minute float64
	// figures lacks those of an instance that was down.
	figures map[string]float64
	areas   map[string]stock
}

// chart samples the instances and the state. It prints its tables, because a benchmark's log is cut to ten lines.
type chart struct {
	b       *testing.B
	front   *balancer
	near    *teststore.Bucket
	far     *distant
	homes   []*ledger
	samples []sample
}

var (
	// levels are the figures that should level off. Those of an instance end in its number.
	levels  = []string{"resident-MiB-1", "resident-MiB-2", "heap-MiB-1", "heap-MiB-2", "goroutines-1", "goroutines-2", "fds-1", "fds-2", "state-kB", "state-objects"}
	columns = slices.Concat([]string{"requests", "S3-requests", "slowest-ms", "homes-entries"}, levels)
	gauges  = []struct {
		figure, metric string
		unit           float64
	}{
		{"resident-MiB", "process_resident_memory_bytes", 1 << 20}, {"heap-MiB", "go_memstats_heap_inuse_bytes", 1 << 20},
		// Each idle connection keeps a goroutine or two, so the open files tell those from a leak.
		{"goroutines", "go_goroutines", 1}, {"fds", "process_open_fds", 1},
	}
)

// record takes the samples, and prints a row for each. Its last is due just as the context ends.
func (c *chart) record(ctx context.Context, length time.Duration) {
	began, calls := time.Now(), c.far.requests.Load()
	fmt.Println("\nminute  " + strings.Join(columns, "  "))
	for n := time.Duration(1); n <= 4*samplesPerQuarter && ctx.Err() == nil; n++ {
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(began.Add(length * n / (4 * samplesPerQuarter)))):
		}
		recent, earlier := c.front.takeRecent(), calls
		calls = c.far.requests.Load()
		s := c.take(time.Since(began))
		s.figures["requests"], s.figures["S3-requests"], s.figures["slowest-ms"] = float64(recent.requests), float64(calls-earlier), 1000*recent.slowest.Seconds()
		c.samples = append(c.samples, s)
		row := fmt.Sprintf("%6.2f", s.minute)
		for _, column := range columns {
			cell := "-"
			if value, taken := s.figures[column]; taken {
				cell = fmt.Sprintf("%.0f", value)
			}
			row += fmt.Sprintf("  %*s", len(column), cell)
		}
		fmt.Println(row)
	}
}

func (c *chart) take(elapsed time.Duration) sample {
	s := sample{minute: elapsed.Minutes(), figures: make(map[string]float64), areas: c.state()}
	for _, area := range s.areas {
		s.figures["state-kB"] += float64(area.bytes) / 1000
		s.figures["state-objects"] += float64(area.objects)
	}
	for _, home := range c.homes {
		s.figures["homes-entries"] += float64(len(home.tree("")))
	}
	for n := range c.front.instances {
		process := c.front.instances[n].Load()
		reply := process.As("", "").Send(http.MethodGet, process.metricsURL, "")
		if process.killed.Load() {
			continue
		}
		for _, gauge := range gauges {
			_, rest, _ := strings.Cut(reply.Body, "\n"+gauge.metric+" ")
			text, _, _ := strings.Cut(rest, "\n")
			value, err := strconv.ParseFloat(text, 64)
			if err != nil {
				c.b.Errorf("the metrics of instance %d lack %s: %d %.200s", n+1, gauge.metric, reply.Status, reply.Body)
			}
			s.figures[fmt.Sprint(gauge.figure, "-", n+1)] = value / gauge.unit
		}
	}
	return s
}

// stateArea finds the part of a key that names its kind, whichever home it belongs to.
var stateArea = regexp.MustCompile(`^` + regexp.QuoteMeta(drive.StateFolder) + `/(?:homes/[^/]+/)?((?:shelf/(?:history/)?)?[^/]*)`)

func (c *chart) state() map[string]stock {
	areas := make(map[string]stock)
	for version := range c.near.Client.ListObjectsIter(c.b.Context(), c.near.Name, minio.ListObjectsOptions{Prefix: drive.StateFolder + "/", Recursive: true, WithVersions: true}) {
		if version.Err != nil {
			c.b.Errorf("list the state: %v", version.Err)
			break
		}
		one := stock{bytes: version.Size, objects: 1}
		if !version.IsLatest || version.IsDeleteMarker {
			one.old = 1
		}
		area := stateArea.FindStringSubmatch(version.Key)[1]
		areas[area] = areas[area].plus(one)
	}
	return areas
}

// report gives each quarter's means, since garbage and old versions come and go between samples. It prints the state by area.
func (c *chart) report() {
	for quarter, samples := range slices.Collect(slices.Chunk(c.samples, samplesPerQuarter)) {
		for _, figure := range levels {
			var sum, count float64
			for _, s := range samples {
				if value, taken := s.figures[figure]; taken {
					sum, count = sum+value, count+1
				}
			}
			if count > 0 {
				c.b.ReportMetric(sum/count, fmt.Sprint(figure, "/q", quarter+1))
			}
		}
	}
	seen := make(map[string]stock)
	for _, s := range c.samples {
		maps.Copy(seen, s.areas)
	}
	areas := slices.Sorted(maps.Keys(seen))
	fmt.Println("\nThe state by area, as kB/objects/old versions and delete markers among them:")
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', tabwriter.AlignRight)
	fmt.Fprintln(table, "minute\t"+strings.Join(areas, "\t")+"\t")
	for _, s := range c.samples {
		fmt.Fprintf(table, "%.2f\t", s.minute)
		for _, area := range areas {
			fmt.Fprintf(table, "%d/%d/%d\t", s.areas[area].bytes/1000, s.areas[area].objects, s.areas[area].old)
		}
		fmt.Fprintln(table)
	}
	must(c.b, table.Flush())
}
