// Package server runs bucketdav as a long-lived process: listeners with limits on slow
// clients, TLS, metrics, the timed scan, MinIO's events and a graceful end.
package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/spf13/pflag"
	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/address"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/app/autotls"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/s3fs"
)

// Options are the settings of a server.
type Options struct {
	app.Settings
	Listen, MetricsListen string
	TLSCert, TLSKey       string
	ACME                  autotls.Settings
	HTTPListen            string
	ScanInterval          time.Duration
	NoEvents              bool

	// AWS replaces the SDK's default chain.
	AWS *aws.Config
	// Ready, if set, is given the server's URL once it listens.
	Ready func(url string)
}

// Flags adds the flags of a server, other than those of its store.
func (o *Options) Flags(flags *pflag.FlagSet) {
	o.HomeFlags(flags)
	o.GatewayFlags(flags)
	flags.StringVar(&o.Listen, "listen", "127.0.0.1:8080", "the `address` to serve on")
	flags.StringVar(&o.MetricsListen, "metrics-listen", "", "an `address` to serve Prometheus metrics on, at /metrics")
	flags.StringVar(&o.TLSCert, "tls-cert", "", "a PEM `file` with the certificate chain, which is read again when it changes")
	flags.StringVar(&o.TLSKey, "tls-key", "", "a PEM `file` with the certificate's key")
	flags.DurationVar(&o.ScanInterval, "scan-interval", time.Hour, "the time between scans for outside changes and leftovers (0: never)")
	flags.BoolVar(&o.NoEvents, "no-events", false, "do not listen for MinIO's bucket notifications")
}

// Run serves until the context ends, and then lets the requests in flight finish.
func Run(ctx context.Context, o Options) (err error) {
	if o.AWS == nil {
		loaded, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithDefaultRegion("us-east-1"))
		if err != nil {
			return fmt.Errorf("load the AWS settings: %w", err)
		}
		o.AWS = &loaded
	}
	if err := o.checkACME(); err != nil {
		return err
	}
	tlsConfig, err := loadTLS(o.TLSCert, o.TLSKey)
	if err != nil {
		return err
	}
	if o.User == "" { // the password is then init's or the doctor's, which read the same variables
		o.Password, o.PasswordFile = "", ""
	}
	metrics := newMetrics()
	a, err := app.Open(ctx, o.Settings, s3fs.Config{AWS: o.AWS, OnCall: metrics.storeCall, OnCommitRetry: metrics.retries.Inc})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, a.Store.Close()) }()
	defer runtime.KeepAlive(heapBallast())
	metrics.registry.MustRegister(&jobCollector{app: a})
	handler, err := a.Gateway(gateway.Limits{}, metrics.request)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(ctx)
	group, ctx := errgroup.WithContext(ctx)
	defer func() {
		stop()
		err = errors.Join(err, group.Wait())
	}()
	followIfMinIO := func() error {
		found, err := isMinIO(ctx, o.Endpoint, *o.AWS)
		if found {
			group.Go(func() error { return followEvents(ctx, a, *o.AWS) })
		}
		return err
	}
	unanswered := !o.NoEvents && followIfMinIO() != nil
	// After the events are asked for, so that they flow before the first request is served.
	if err := check(ctx, a); err != nil {
		return err
	}
	if unanswered { // the store may have started after this server, and is up by now
		if err := followIfMinIO(); err != nil {
			a.Log.WarnContext(ctx, "could not tell whether the store is MinIO, so its events are not followed; restart, or give --no-events", "cause", err)
		}
	}
	if o.ScanInterval > 0 {
		group.Go(func() error { return scanEvery(ctx, a, o.ScanInterval) })
	}
	if o.MetricsListen != "" {
		listener, err := Listen(ctx, o.MetricsListen)
		if err != nil {
			return err
		}
		group.Go(func() error { return Serve(ctx, listener, metrics.handler(), nil, a.Log) })
	}
	listener, err := Listen(ctx, o.Listen)
	if err != nil {
		return err
	}
	if o.ACME.Domain != "" {
		if tlsConfig, err = startACME(ctx, group, a, o); err != nil {
			return errors.Join(err, listener.Close())
		}
	}
	announce(ctx, a, o, listener.Addr())
	return Serve(ctx, listener, handler, tlsConfig, a.Log)
}

// heapBallast lets up to 32 MiB more garbage pile up between collections. A server's heap is so small that
// the collector would run for every few dozen requests. The ballast itself is never touched, so it is not resident.
func heapBallast() []byte { return make([]byte, min(32<<20, debug.SetMemoryLimit(-1)/16)) }

func check(ctx context.Context, a *app.App) error {
	if err := a.Store.Check(ctx); err != nil {
		return err
	}
	homes, err := a.Homes(ctx)
	if err != nil {
		return err
	}
	if len(homes) == 0 && (a.OIDC.Issuer == "" || len(a.OIDC.Allow) == 0) { // a first sign-in at the provider makes an account
		moves, _ := a.Store.Mover().Moves(ctx) // it only gives better advice
		if last, unfinished := moves.Last(); unfinished {
			return last.Refusal()
		}
		return errors.New("nobody could log in: make an account with `bucketdav init` or `bucketdav user add NAME`, or set BUCKETDAV_USER and BUCKETDAV_PASSWORD")
	}
	warnOfAccounts(ctx, a)
	// Until the pair is bound, a command with another state bucket could take the files from under this server.
	return a.Store.Bind(ctx)
}

func announce(ctx context.Context, a *app.App, o Options, listening net.Addr) {
	url := "http://" + listening.String()
	switch {
	case o.ACME.Domain != "":
		_, port, _ := net.SplitHostPort(listening.String())
		url = strings.TrimSuffix("https://"+o.ACME.Domain+":"+port, HTTPSAddress)
	case o.TLSCert != "":
		url = "https://" + listening.String()
	case !address.IsLoopback(listening.String()) && o.PublicURL == "":
		a.Log.WarnContext(ctx, "passwords will cross the network in the clear: give --domain, or --tls-cert and --tls-key, or serve behind a TLS proxy")
	}
	a.Log.InfoContext(ctx, "serving", "url", url, "bucket", a.Bucket)
	if o.Ready != nil {
		o.Ready(url)
	}
}

func scanEvery(ctx context.Context, a *app.App, interval time.Duration) error {
	for sleep.For(ctx, interval) {
		if err := a.ScanAll(ctx); err != nil && ctx.Err() == nil {
			a.Log.WarnContext(ctx, "the timed scan failed", "cause", err)
		}
	}
	return nil
}
