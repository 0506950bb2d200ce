// Command maintenance is the Lambda function that finishes what requests had no time
// for, follows the bucket's events, and scans on a schedule.
package main

import (
	"context"
	"errors"
	"net/url"
	"time"

	"github.com/aws/aws-lambda-go/lambda"

	"github.com/bucketdav/bucketdav/functions/internal/setup"
	"github.com/bucketdav/bucketdav/internal/app"
)

// task is the union of the events that the function gets. One with nothing set is the schedule's.
type task struct {
	setup.Resume
	// Detail is that of an EventBridge event, and Records are those of an S3 notification.
	Detail  change `json:"detail"`
	Records []struct {
		S3 change `json:"s3"`
	} `json:"Records"`
}

type change struct {
	Object struct {
		Key string `json:"key"`
	} `json:"object"`
}

// keys gives each key as it came and as a form would decode it. Which is meant
// depends on the event's route, and looking at one key too many does no harm.
func (t task) keys() []string {
	changes := []change{t.Detail}
	for _, record := range t.Records {
		changes = append(changes, record.S3)
	}
	var keys []string
	for _, c := range changes {
		if key := c.Object.Key; key != "" {
			keys = append(keys, key)
			if decoded, err := url.QueryUnescape(key); err == nil && decoded != key {
				keys = append(keys, decoded)
			}
		}
	}
	return keys
}

func main() {
	f, err := setup.Open(context.Background(), app.ScanCache)
	if err != nil {
		setup.Fail(err)
	}
	lambda.Start(func(ctx context.Context, t task) error { return maintain(ctx, f.App, t) })
}

func maintain(ctx context.Context, a *app.App, t task) error {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		// The margin is for a scan to save its place.
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-min(time.Until(deadline)/10, 10*time.Second)))
		defer cancel()
	}
	if t.Home != nil {
		return a.Store.Drive(*t.Home, 0).Resume(ctx)
	}
	if keys := t.keys(); len(keys) > 0 {
		return a.Notice(ctx, keys)
	}
	if err := a.ScanAll(ctx); !errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return err
	}
	return nil // the next run goes on from there
}
