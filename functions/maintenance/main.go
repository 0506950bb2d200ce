// Command maintenance is the Lambda function that finishes what requests had no time
// for, follows the bucket's events, scans on a schedule, and reports jobs that are stuck.
package main

import (
	"context"
	"errors"
	"time"

	"github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambda"

	"github.com/bucketdav/bucketdav/functions/internal/setup"
	"github.com/bucketdav/bucketdav/internal/app"
)

// task is the union of the events that the function gets. One with nothing set asks for a scan.
type task struct {
	setup.Resume
	Watch bool `json:"watch"`
	notice
}

func main() {
	f, err := setup.Open(context.Background(), app.ScanCache)
	if err != nil {
		setup.Fail(err)
	}
	lambda.Start(func(ctx context.Context, t task) (events.SQSEventResponse, error) { return maintain(ctx, f, t) })
}

func maintain(ctx context.Context, f *setup.Function, t task) (outcome events.SQSEventResponse, err error) {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		// The margin is for a scan to save its place, and for work to be handed on.
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-min(time.Until(deadline)/10, 10*time.Second)))
		defer cancel()
	}
	f.Begin(t.Turn + 1)
	switch changes := t.changes(); {
	case t.Home != nil:
		if err = f.Store.Drive(*t.Home, 0).Resume(f.WithCensus(ctx)); err != nil && ctx.Err() != nil {
			f.HandOn(ctx, *t.Home)
			err = nil
		}
	case len(changes) > 0 || len(t.Records) > 0:
		return follow(ctx, f.App, changes)
	case t.Watch:
		err = watch(ctx, f.App, time.Now())
	default:
		if err = f.ScanAll(ctx); errors.Is(ctx.Err(), context.DeadlineExceeded) {
			err = nil // the next run goes on from there
		}
	}
	return outcome, err
}
