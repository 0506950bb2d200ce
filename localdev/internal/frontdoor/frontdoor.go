// Package frontdoor emulates, on loopback, what the template deploys: a front door, the
// real functions as processes that speak Lambda's Runtime API and are frozen between
// invocations, and the little of Lambda, Secrets Manager and S3's strictness that they meet.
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
	// Timeout, if set, replaces the gateway function's.
	Timeout, MaintenanceTimeout time.Duration
	ScanInterval                time.Duration

	Listen   string
	Store    devstore.Store
	Settings app.Settings
	// Environment is added to the functions'.
	Environment []string
	// Ready is given the public URL, and the largest body that the gateway announces.
	Ready func(url string, maxBody int64)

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
	serve := func(handler http.Handler) string {
		var listener net.Listener
		if err == nil {
			listener, err = server.Listen(ctx, "127.0.0.1:0")
		}
		if err != nil {
			return ""
		}
		services.Go(func() error { return server.Serve(behind, listener, handler, nil, log) })
		return "http://" + listener.Addr().String()
	}

	kind := kinds[o.Kind]
	maintenance := newFunction(behind, o.maintenance, 2, o.MaintenanceTimeout, log)
	stream := newFunction(behind, o.gateway, o.Instances, kinds["function-url"].functionTimeout, log)
	gateway := newFunction(behind, o.gateway, o.Instances, cmp.Or(o.Timeout, kind.functionTimeout), log)
	strict, err := strictStore(o.Store, log)
	apis, storeURL := serve(serviceAPIs(maintenance, o.Settings.Password)), serve(strict)
	streamURL := serve(&door{kind: kinds["function-url"], function: stream})
	if err != nil {
		return err
	}
	// As on AWS, the store has another host name than the door: clients keep their login on a redirect to the same.
	storeURL = strings.Replace(storeURL, "127.0.0.1", "localhost", 1)
	maintenance.environment = slices.Concat(o.Environment, o.Store.Environment(), []string{
		"AWS_ENDPOINT_URL_LAMBDA=" + apis, "AWS_ENDPOINT_URL_SECRETS_MANAGER=" + apis, "BUCKETDAV_S3_ENDPOINT=" + storeURL,
		"BUCKETDAV_BUCKET=" + o.Settings.Bucket, "BUCKETDAV_STATE_BUCKET=" + o.Settings.StateBucket, "BUCKETDAV_USER=" + o.Settings.User,
		"BUCKETDAV_MAINTENANCE_FUNCTION=maintenance",
	})
	if o.Settings.User != "" {
		maintenance.environment = append(maintenance.environment, "BUCKETDAV_PASSWORD_SECRET=password")
	}
	stream.environment = append(slices.Clone(maintenance.environment), "BUCKETDAV_SIGNED_ONLY=true", "BUCKETDAV_PUBLIC_URL=")
	gateway.environment = append(slices.Clone(maintenance.environment), "BUCKETDAV_STREAM_URL="+streamURL)
	for _, f := range []*function{gateway, stream, maintenance} {
		services.Go(f.wait)
	}
	if o.ScanInterval > 0 {
		services.Go(func() error { return schedule(behind, maintenance, o.ScanInterval) })
	}
	return o.open(ctx, &door{kind: kind, function: gateway, stage: o.Stage, refuseWebDAV: o.RefuseWebDAV}, log)
}

func (o *Options) open(ctx context.Context, d *door, log *slog.Logger) error {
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
	o.Ready(url, d.kind.announced)
	return server.Serve(ctx, listener, d, nil, log)
}

func schedule(ctx context.Context, maintenance *function, interval time.Duration) error {
	for tick := time.Tick(interval); ; {
		select {
		case <-tick:
			maintenance.invokeLater([]byte("{}"))
		case <-ctx.Done():
			return nil
		}
	}
}
