package server

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
	"github.com/minio/minio-go/v7/pkg/notification"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// queuedEvents bounds the keys that wait. The timed scan finds what overflows.
	queuedEvents  = 10_000
	eventsAtOnce  = 256
	reconnectMost = 5 * time.Minute
)

// isMinIO asks, because another store would take the request for events to be a listing.
func isMinIO(ctx context.Context, endpoint string, config aws.Config) bool {
	if endpoint == "" {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, strings.TrimSuffix(endpoint, "/")+"/minio/health/live", nil)
	if err != nil {
		return false
	}
	var client aws.HTTPClient = http.DefaultClient
	if config.HTTPClient != nil {
		client = config.HTTPClient
	}
	reply, err := client.Do(request)
	if err != nil {
		return false
	}
	_ = reply.Body.Close()
	return strings.HasPrefix(reply.Header.Get("Server"), "MinIO")
}

// followEvents reconciles the keys that other tools change, as MinIO reports them.
func followEvents(ctx context.Context, a *app.App, config aws.Config) error {
	keys, done := make(chan string, queuedEvents), make(chan struct{})
	go func() {
		defer close(done)
		for key := range keys {
			batch := []string{key}
			for len(keys) > 0 && len(batch) < eventsAtOnce {
				batch = append(batch, <-keys)
			}
			if err := a.Notice(ctx, batch); err != nil && ctx.Err() == nil {
				a.Log.WarnContext(ctx, "could not follow an outside change; the next scan will", "cause", err)
			}
		}
	}()
	for wait := time.Second; ; wait = min(2*wait, reconnectMost) {
		began := time.Now()
		if err := listen(ctx, a, config, keys); err != nil && ctx.Err() == nil {
			a.Log.WarnContext(ctx, "no events from MinIO; allow s3:ListenBucketNotification, or give --no-events", "cause", err)
		}
		if time.Since(began) > time.Minute {
			wait = time.Second
		}
		if !pause(ctx, wait) {
			close(keys)
			<-done
			return nil
		}
	}
}

func listen(ctx context.Context, a *app.App, config aws.Config, keys chan<- string) error {
	endpoint, err := url.Parse(a.Endpoint)
	if err != nil {
		return err
	}
	secret, err := config.Credentials.Retrieve(ctx)
	if err != nil {
		return err
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(secret.AccessKeyID, secret.SecretAccessKey, secret.SessionToken),
		Secure: endpoint.Scheme == "https", Region: config.Region, BucketLookup: minio.BucketLookupPath, MaxRetries: 1,
	})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	events := []string{string(notification.ObjectCreatedAll), string(notification.ObjectRemovedAll)}
	for info := range client.ListenBucketNotification(ctx, a.Bucket, a.Prefix, "", events) {
		if info.Err != nil {
			return info.Err
		}
		for _, event := range info.Records {
			if strings.Contains(event.Source.UserAgent, "app/"+drive.AppID) {
				continue // some instance's own write, which its job accounts for
			}
			select {
			case keys <- event.S3.Object.Key:
			default:
			}
		}
	}
	return nil
}
