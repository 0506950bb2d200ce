package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"github.com/minio/minio-go/v7"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestOnlyOtherToolsEventsAreFollowed(t *testing.T) {
	if !teststore.IsMinIO() {
		t.Skip("only MinIO has a stream of events")
	}
	bucket := teststore.New(t)
	store, err := url.Parse(bucket.URL)
	if err != nil {
		t.Fatal(err)
	}
	// Only the configured client trusts this certificate, as under AWS_CA_BUNDLE.
	listening := make(chan struct{})
	proxy := httputil.NewSingleHostReverseProxy(store)
	front := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("attributes") { // the first nudge comes well after the request for events
			select {
			case listening <- struct{}{}:
			default:
			}
		}
		proxy.ServeHTTP(w, r)
	}))
	defer front.Close()
	config, _ := bucket.Wire(t)
	own := s3.NewFromConfig(*config, func(o *s3.Options) { o.AppID, o.BaseEndpoint, o.UsePathStyle = drive.AppID, &bucket.URL, true })
	f := &follower{
		App: &app.App{Settings: app.Settings{Bucket: bucket.Name, Endpoint: front.URL}}, keys: make(chan string, 10),
		aws: aws.Config{Region: config.Region, Credentials: config.Credentials, HTTPClient: front.Client()},
	}
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- f.listen(ctx) }()
	select {
	case <-listening:
	case err := <-ended:
		t.Fatal(err)
	}

	if _, err := own.PutObject(ctx, &s3.PutObjectInput{Bucket: &bucket.Name, Key: new("own"), Body: strings.NewReader("x")}); err != nil {
		t.Fatal(err)
	}
	const lookalike = `"userAgent":"app/` + drive.AppID + `"`
	bucket.Put(lookalike, []byte("x"), "userAgent", "app/"+drive.AppID)
	select {
	case key := <-f.keys:
		if key != lookalike {
			t.Errorf("the first key to follow is %q", key)
		}
	case err := <-ended:
		t.Fatal(err)
	}
}

func TestOwnEventsAreLeftOutOfTheStream(t *testing.T) {
	const (
		ownWrite = `{"Records":[{"eventName":"s3:ObjectCreated:Put","source":{"userAgent":"aws-sdk-go-v2 app/bucketdav m/e"}}]}` + "\n"
		nudge    = `{"Records":[{"eventName":"` + nudgeEvent + `","source":{"userAgent":"MinIO app/bucketdav/xxx"}}]}` + "\n"
		foreign  = `{"Records":[{"eventName":"s3:ObjectCreated:Put","s3":{"userAgent":"app/bucketdav"},"source":{"userAgent":"rclone"}}]}` + "\n"
		ping     = `{"Records":null}` + "\n"
	)
	for name, c := range map[string]struct {
		sent, want string
		heard      bool
	}{
		"own writes":  {ownWrite + foreign + nudge + ping + ownWrite, foreign + ping, true},
		"only nudges": {nudge + ping + nudge, ping, false},
		"a cut event": {ping + foreign[:30], ping, false},
	} {
		t.Run(name, func(t *testing.T) {
			var state streamState
			transport := eventTransport{state: &state, client: smithyhttp.ClientDoFunc(func(*http.Request) (*http.Response, error) {
				return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(c.sent))}, nil
			})}
			reply, err := transport.RoundTrip(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/bucket?events=s3:ObjectCreated:*", nil))
			if err != nil {
				t.Fatal(err)
			}
			defer func() { _ = reply.Body.Close() }()
			if got, err := io.ReadAll(iotest.OneByteReader(reply.Body)); string(got) != c.want || !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("the stream ended with %v, and had:\n%s", err, got)
			}
			if !state.open.Load() || state.heard.Load() != c.heard {
				t.Errorf("the stream counts as open: %t, and as moving: %t", state.open.Load(), state.heard.Load())
			}
		})
	}
}

func TestOnlyTheWaitForAReplyIsBounded(t *testing.T) {
	for delay, want := range map[time.Duration]error{time.Second: nil, time.Hour: errNoReply} {
		synctest.Test(t, func(t *testing.T) {
			var sent context.Context
			transport := eventTransport{state: &streamState{}, client: smithyhttp.ClientDoFunc(func(r *http.Request) (*http.Response, error) {
				if sent = r.Context(); !sleep.For(sent, delay) {
					return nil, context.Cause(sent)
				}
				return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
			})}
			reply, err := transport.RoundTrip(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/bucket?events=s3:ObjectCreated:*", nil))
			if err == nil {
				time.Sleep(time.Hour)
				err = errors.Join(sent.Err(), reply.Body.Close())
			}
			if !errors.Is(err, want) {
				t.Errorf("a reply after %s gave %v", delay, err)
			}
		})
	}
}

func TestOnlyALastingRefusalIsBlamedOnTheSettings(t *testing.T) {
	for name, c := range map[string]struct {
		err  error
		want string
	}{
		"no right to listen": {minio.ErrorResponse{StatusCode: http.StatusForbidden, Code: "AccessDenied"}, eventsRefused},
		"an unknown event":   {minio.ErrorResponse{StatusCode: http.StatusBadRequest, Code: "InvalidArgument"}, eventsRefused},
		"a full bucket":      {minio.ErrorResponse{StatusCode: http.StatusBadRequest, Code: "XMinioAdminBucketQuotaExceeded"}, eventsLost},
		"a broken stream":    {io.ErrUnexpectedEOF, eventsLost},
	} {
		if got, _ := afterFailure(c.err); got != c.want {
			t.Errorf("after %s, the warning is %q", name, got)
		}
	}
}
