// Package frontdoor emulates, on loopback, what the template deploys: a front door, the
// real functions as processes that speak Lambda's Runtime API and are frozen between
// invocations, and the little of Lambda, Secrets Manager, SQS and S3 that they meet.
//
// It follows AWS's documents and users' reports, and is no evidence of what AWS does.
// AWS's own runtime interface emulator does not fit: it runs one process and never freezes it.
package frontdoor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/app/server"
	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
)

// Options describe a deployment.
type Options struct {
	Kind         string
	RefuseWebDAV bool
	Stage        string
	Instances    int
	// NoStream leaves out the stream function, and NoEvents the bucket's events.
	NoStream, NoEvents bool
	// Timeout, if set, replaces the gateway function's.
	Timeout, MaintenanceTimeout time.Duration
	ScanInterval                time.Duration

	Listen string
	// StoreListen is the address of the proxy before the store. Only writes through that cause events.
	StoreListen string
	Store       devstore.Store
	Settings    app.Settings
	// Environment is added to the functions'.
	Environment []string
	// Ready is given the public URL, the proxy's, and the largest body that the gateway announces.
	Ready func(url, storeURL string, maxBody int64)

	gateway, maintenance string
}

// Build checks the options and builds the functions.
func (o *Options) Build(ctx context.Context) (err error) {
	kind, known := kinds[o.Kind]
	if !known {
		return fmt.Errorf("the front door %q is not none, http-api, function-url, alb or rest", o.Kind)
	}
	if o.Stage != "" && !kind.staged || o.Instances < 1 {
		return errors.New("only http-api and rest have a stage, and a function needs at least one instance")
	}
	if o.gateway, err = devstore.Build(ctx, "functions/gateway"); err == nil {
		o.maintenance, err = devstore.Build(ctx, "functions/maintenance")
	}
	return err
}

// Run serves until the context ends.
func Run(ctx context.Context, o Options) (err error) {
	log, err := o.Settings.Logger(os.Stderr)
	if err != nil {
		return err
	}
	// The services behind the door outlast it, for the requests that are still finishing.
	behind, stop := context.WithCancel(context.WithoutCancel(ctx))
	var services errgroup.Group
	defer func() {
		stop()
		err = errors.Join(err, services.Wait())
	}()
	const anyPort = "127.0.0.1:0"
	serve := func(address string, handler http.Handler) string {
		var listener net.Listener
		if err == nil {
			listener, err = server.Listen(ctx, address)
		}
		if err != nil {
			return ""
		}
		services.Go(func() error { return server.Serve(behind, listener, handler, nil, log) })
		return "http://" + listener.Addr().String()
	}

	kind := kinds[o.Kind]
	maintenance := newFunction(behind, o.maintenance, 2, o.MaintenanceTimeout, log)
	follower := newFunction(behind, o.maintenance, eventInstances, 2*time.Minute, log)
	stream := newFunction(behind, o.gateway, o.Instances, streamingURL.functionTimeout, log)
	gateway := newFunction(behind, o.gateway, o.Instances, cmp.Or(o.Timeout, kind.functionTimeout), log)
	store, err := strictStore(o.Store, log)
	events := &queue{function: follower, window: batchWindow, visibility: retryAfter, log: log}
	if !o.NoEvents {
		store = &eventSource{store: store, bucket: o.Settings.Bucket, prefix: o.Settings.Prefix, publish: events.send}
	}
	secrets := map[string]string{"password": o.Settings.Password, "provider": o.Settings.OIDC.ClientSecret}
	apis, storeURL := serve(anyPort, serviceAPIs(maintenance, secrets)), serve(o.StoreListen, store)
	var streamURL string
	if !o.NoStream {
		streamURL = serve(anyPort, &door{kind: streamingURL, function: stream})
	}
	if err != nil {
		return err
	}
	// As on AWS, the store has another host name than the door: clients keep their login on a redirect to the same.
	storeURL = strings.Replace(storeURL, "127.0.0.1", "localhost", 1)
	shared := o.environment(apis, storeURL)
	maintenance.environment = append(slices.Clone(shared), "AWS_LAMBDA_FUNCTION_NAME=maintenance")
	follower.environment = append(slices.Clone(shared), "BUCKETDAV_MAINTENANCE_FUNCTION=maintenance")
	stream.environment = append(slices.Clone(follower.environment), "BUCKETDAV_SIGNED_ONLY=true", "BUCKETDAV_PUBLIC_URL=")
	gateway.environment = append(slices.Clone(follower.environment), "BUCKETDAV_STREAM_URL="+streamURL)
	if secrets["provider"] != "" {
		gateway.environment = append(gateway.environment, "BUCKETDAV_PROVIDER_SECRET=provider")
	}
	for _, f := range []*function{gateway, stream, maintenance, follower} {
		services.Go(f.wait)
	}
	for range eventInstances {
		services.Go(func() error { return events.poll(behind) })
	}
	if o.ScanInterval > 0 {
		services.Go(func() error { return schedule(behind, maintenance, o.ScanInterval, "{}") })
		services.Go(func() error {
			return schedule(behind, maintenance, min(o.ScanInterval, 30*time.Minute), `{"watch":true}`)
		})
	}
	return o.open(ctx, &door{kind: kind, function: gateway, stage: o.Stage, refuseWebDAV: o.RefuseWebDAV}, storeURL, log)
}

// environment is what all the functions share.
func (o *Options) environment(apis, storeURL string) []string {
	shared := slices.Concat(o.Environment, o.Store.Environment(), []string{
		"AWS_ENDPOINT_URL_LAMBDA=" + apis, "AWS_ENDPOINT_URL_SECRETS_MANAGER=" + apis, "BUCKETDAV_S3_ENDPOINT=" + storeURL,
		"BUCKETDAV_BUCKET=" + o.Settings.Bucket, "BUCKETDAV_STATE_BUCKET=" + o.Settings.StateBucket, "BUCKETDAV_USER=" + o.Settings.User,
	})
	if o.Settings.User != "" {
		shared = append(shared, "BUCKETDAV_PASSWORD_SECRET=password")
	}
	return shared
}

func (o *Options) open(ctx context.Context, d *door, storeURL string, log *slog.Logger) error {
	listener, err := server.Listen(ctx, o.Listen)
	if err != nil {
		return err
	}
	url := "http://" + listener.Addr().String()
	if o.Stage != "" {
		url += "/" + o.Stage
	}
	if d.refuseWebDAV || d.kind.refusesWebDAV {
		fmt.Printf("\nThis front door refuses WebDAV's verbs. For clients, run: go run ./cmd/bucketdav bridge --listen 127.0.0.1:8081 %s\n", url)
	}
	o.Ready(url, storeURL, d.kind.announced)
	return server.Serve(ctx, listener, d, nil, log)
}

func schedule(ctx context.Context, maintenance *function, interval time.Duration, event string) error {
	for tick := time.Tick(interval); ; {
		select {
		case <-tick:
			maintenance.invokeLater([]byte(event))
		case <-ctx.Done():
			return nil
		}
	}
}
