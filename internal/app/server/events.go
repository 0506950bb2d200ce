package server

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/notification"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/sleep"
)

const (
	// queuedEvents bounds the keys that wait. The timed scan finds what overflows.
	queuedEvents = 10_000
	eventsAtOnce = 256
	// The longest waits before the next try, after a loss and after a refusal. MinIO keeps no events for a listener that is away.
	reconnectMost, askAgainMost = 4 * time.Second, 5 * time.Minute

	eventsLost    = "lost MinIO's events, and will keep trying; other tools' changes until then wait for a scan"
	eventsRefused = "MinIO refuses its events, so other tools' changes wait for a scan; if access is denied, allow the action that the cause names, or give --no-events"
	eventsBack    = "MinIO's events are back; what other tools have changed meanwhile still waits for a scan"
)

// isMinIO asks, because another store would take the request for events to be a listing. It fails if the store gives no answer.
func isMinIO(ctx context.Context, endpoint string, config aws.Config) (bool, error) {
	if endpoint == "" {
		return false, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(endpoint, "/")+"/minio/health/live", nil)
	if err != nil {
		return false, err
	}
	reply, err := httpClient(config).Do(request)
	if err != nil {
		return false, err
	}
	_ = reply.Body.Close()
	if reply.StatusCode >= http.StatusBadGateway { // a proxy's word, or that of a store which is starting
		return false, errors.New(reply.Status)
	}
	return reply.StatusCode == http.StatusOK && strings.HasPrefix(reply.Header.Get("Server"), "MinIO"), nil
}

// httpClient returns a client that reaches the store as the SDK does. The settings have one if AWS_CA_BUNDLE is set.
func httpClient(config aws.Config) aws.HTTPClient {
	return cmp.Or[aws.HTTPClient](config.HTTPClient, defaultClient)
}

var defaultClient = awshttp.NewBuildableClient()

// follower reconciles the keys that other tools change, as MinIO reports them.
type follower struct {
	*app.App
	aws    aws.Config
	keys   chan string
	stream streamState
	// warned is the last warning, unless events have flowed since.
	warned atomic.Pointer[string]
}

func followEvents(ctx context.Context, a *app.App, config aws.Config) error {
	f := &follower{App: a, aws: config, keys: make(chan string, queuedEvents)}
	var noticing sync.WaitGroup
	noticing.Go(func() { f.notice(ctx) })
	defer noticing.Wait()
	defer close(f.keys)
	for wait := time.Second; ; wait *= 2 {
		began := time.Now()
		err := f.listen(ctx)
		if time.Since(began) > time.Minute {
			wait = time.Second
		}
		warning, longest := afterFailure(err)
		// The pause comes first, since a fault that stops the server from starting has a line of its own.
		if !sleep.For(ctx, time.Second) {
			return nil
		}
		if last := f.warned.Swap(&warning); last == nil || *last != warning {
			a.Log.WarnContext(ctx, warning, "cause", err)
		}
		if wait = min(wait, longest); !sleep.For(ctx, wait-time.Second) {
			return nil
		}
	}
}

// afterFailure returns the warning for the error that ended a stream, and the longest wait before the next try.
func afterFailure(err error) (warning string, longest time.Duration) {
	refusals := []int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden, http.StatusMethodNotAllowed, http.StatusNotImplemented}
	// A full bucket refuses the nudge's object only until there is room again.
	if reply, _ := errors.AsType[minio.ErrorResponse](err); slices.Contains(refusals, reply.StatusCode) && reply.Code != "XMinioAdminBucketQuotaExceeded" {
		return eventsRefused, askAgainMost
	}
	return eventsLost, reconnectMost
}

func (f *follower) notice(ctx context.Context) {
	for key := range f.keys {
		batch := []string{key}
		for len(f.keys) > 0 && len(batch) < eventsAtOnce {
			batch = append(batch, <-f.keys)
		}
		if err := f.Notice(ctx, batch); err != nil && ctx.Err() == nil {
			f.Log.WarnContext(ctx, "could not follow an outside change; the next scan will", "cause", err)
		}
	}
}

func (f *follower) client(ctx context.Context) (*minio.Client, error) {
	endpoint, err := url.Parse(f.Endpoint)
	if err != nil {
		return nil, err
	}
	secret, err := f.aws.Credentials.Retrieve(ctx)
	if err != nil {
		return nil, err
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(secret.AccessKeyID, secret.SecretAccessKey, secret.SessionToken),
		Secure: endpoint.Scheme == "https", Region: f.aws.Region, BucketLookup: minio.BucketLookupPath, MaxRetries: 1,
		Transport: eventTransport{client: httpClient(f.aws), state: &f.stream},
	})
	if err == nil {
		client.SetAppInfo("app/"+drive.AppID, strings.Repeat("x", nudgeBytes))
	}
	return client, err
}

func (f *follower) listen(ctx context.Context) error {
	client, err := f.client(ctx)
	if err != nil {
		return err
	}
	f.stream.open.Store(false)
	var nudging sync.WaitGroup
	defer nudging.Wait()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	nudging.Go(func() { cancel(f.nudge(ctx, client)) })

	from, action := f.Bucket, "s3:ListenBucketNotification"
	if f.StateBucket != "" {
		from, action = "", "s3:ListenNotification on all buckets" // the nudges are in the other
	}
	events := []string{string(notification.ObjectCreatedAll), string(notification.ObjectRemovedAll), nudgeEvent}
	for info := range client.ListenBucketNotification(ctx, from, "", "", events) {
		if info.Err != nil {
			return cmp.Or(context.Cause(ctx), fmt.Errorf("%s: %w", action, info.Err))
		}
		for _, event := range info.Records {
			f.take(event)
		}
	}
	return context.Cause(ctx)
}

// take queues the key of another tool's change. eventTransport has left out bucketdav's own.
func (f *follower) take(event notification.Event) {
	if event.EventName == nudgeEvent {
		return
	}
	f.stream.heard.Store(true)
	if event.S3.Bucket.Name == f.Bucket {
		select {
		case f.keys <- event.S3.Object.Key:
		default:
		}
	}
}

// MinIO's last releases never flush their stream of events, so a lone event would stay in its buffers
// for good. A nudge is a read whose own event, padded by a long User-Agent, pushes it out.
const (
	nudgeKey   = drive.StateFolder + "/nudge"
	nudgeEvent = "s3:ObjectAccessed:Attributes"
	nudgeBytes = 6000
	nudgeEvery = 2 * time.Second
)

func (f *follower) nudge(ctx context.Context, client *minio.Client) error {
	bucket, content := cmp.Or(f.StateBucket, f.Bucket), record.Seal([]byte("{}"))
	for sleep.For(ctx, nudgeEvery) {
		if f.stream.heard.Swap(false) && f.warned.Load() == nil {
			continue // the stream is moving by itself
		}
		action := "s3:GetObjectAttributes"
		_, err := client.GetObjectAttributes(ctx, bucket, nudgeKey, minio.ObjectAttributesOptions{})
		if minio.ToErrorResponse(err).StatusCode == http.StatusNotFound { // the write's event is just as long
			action = "s3:PutObject"
			_, err = client.PutObject(ctx, bucket, nudgeKey, bytes.NewReader(content), int64(len(content)), minio.PutObjectOptions{DisableContentSha256: true})
		}
		if err != nil {
			return fmt.Errorf("%s on %s: %w", action, nudgeKey, err)
		}
		// Only now are both the stream and the nudges known to work.
		if f.stream.open.Load() && f.warned.Swap(nil) != nil {
			f.Log.WarnContext(ctx, eventsBack) // at the level of the line that it takes back
		}
	}
	return nil
}
