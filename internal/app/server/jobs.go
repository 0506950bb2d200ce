package server

import (
	"context"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/app"
)

const (
	// A count takes one request for each home, so it is reused: for so long for each home but the first, up to recountAfter.
	reusePerHome = time.Second
	recountAfter = time.Minute
	countTimeout = 8 * time.Second
)

var (
	unfinishedJobs = prometheus.NewDesc("bucketdav_unfinished_jobs", "Moves, copies and deletes whose objects have yet to follow, in all homes.", nil, nil)
	oldestJob      = prometheus.NewDesc("bucketdav_oldest_job_age_seconds", "Age of the oldest unfinished job, or 0.", nil, nil)
)

// jobCollector counts the unfinished jobs when the metrics are scraped.
type jobCollector struct {
	app *app.App

	mu      sync.Mutex
	counted time.Time
	last    jobCount
}

type jobCount struct {
	homes, jobs int
	oldest      time.Duration
}

func (*jobCollector) Describe(to chan<- *prometheus.Desc) {
	to <- unfinishedJobs
	to <- oldestJob
}

// Collect gives nothing if the jobs cannot be counted, since 0 would say that there are none.
func (c *jobCollector) Collect(to chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.counted) > min(time.Duration(c.last.homes-1)*reusePerHome, recountAfter) {
		ctx, cancel := context.WithTimeout(context.Background(), countTimeout)
		defer cancel()
		count, err := countJobs(ctx, c.app)
		if err != nil {
			c.app.Log.WarnContext(ctx, "could not count the unfinished jobs", "cause", err)
			return
		}
		c.counted, c.last = time.Now(), count
	}
	to <- prometheus.MustNewConstMetric(unfinishedJobs, prometheus.GaugeValue, float64(c.last.jobs))
	to <- prometheus.MustNewConstMetric(oldestJob, prometheus.GaugeValue, c.last.oldest.Seconds())
}

func countJobs(ctx context.Context, a *app.App) (count jobCount, err error) {
	homes, err := a.Homes(ctx)
	if err != nil {
		return count, err
	}
	count.homes = len(homes)
	var mu sync.Mutex
	counting, ctx := errgroup.WithContext(ctx)
	counting.SetLimit(16)
	for _, home := range homes {
		counting.Go(func() error {
			jobs, err := a.Store.Drive(home, 0).Jobs(ctx)
			mu.Lock()
			defer mu.Unlock()
			count.jobs += len(jobs)
			for _, job := range jobs {
				if !job.Since.IsZero() {
					count.oldest = max(count.oldest, a.Store.Records().Now().Sub(job.Since))
				}
			}
			return err
		})
	}
	err = counting.Wait()
	return count, err
}
