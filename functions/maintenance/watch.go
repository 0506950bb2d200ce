package main

import (
	"context"
	"errors"
	"time"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// stuckMessage is what the template's metric filter looks for in the log.
	stuckMessage = "a job is stuck"
	stuckAge     = time.Hour
	// stuckFailures turns in a row that get nowhere are more than a passing fault.
	stuckFailures = 3
)

// stuck reports whether a job keeps failing, or is old and nobody works on it. A large job may rightly run for hours.
func stuck(job drive.Job, now time.Time) bool {
	return job.Failures >= stuckFailures || now.Sub(job.Since) > stuckAge && (!job.Running || job.Failures > 0)
}

// watch logs each job that is stuck.
func watch(ctx context.Context, a *app.App, now time.Time) error {
	homes, err := a.Homes(ctx)
	for _, home := range homes {
		jobs, jobsErr := a.Store.Drive(home, 0).Jobs(ctx)
		err = errors.Join(err, jobsErr)
		for _, job := range jobs {
			if stuck(job, now) {
				a.Log.ErrorContext(ctx, stuckMessage, "home", home, "job", job.ID, "kind", job.Kind, "path", job.Path, "since", job.Since, "cause", job.Cause)
			}
		}
	}
	return err
}
