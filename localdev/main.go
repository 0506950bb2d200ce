// Command localdev runs bucketdav on this machine in one step: a store, a bucket, a user and
// the gateway, which may be the real Lambda functions behind an emulated front door.
package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/app/server"
	"github.com/bucketdav/bucketdav/internal/clients"
	"github.com/bucketdav/bucketdav/internal/testkit/sam"
	"github.com/bucketdav/bucketdav/localdev/internal/frontdoor"
)

type options struct {
	server.Options
	data, store string
	versioning  bool

	frontDoor string
	noStream  bool
	// parameters are the template's, from --front-door and --parameter.
	parameters sam.Values
	door       frontdoor.Options
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	o, err := parse(os.Args[1:])
	if err == nil {
		err = run(ctx, o)
	}
	if err != nil && !errors.Is(err, pflag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "localdev:", err)
		os.Exit(1)
	}
}

func parse(args []string) (*options, error) {
	o := new(options)
	flags := pflag.NewFlagSet("localdev", pflag.ContinueOnError)
	flags.SortFlags = false
	flags.StringVar(&o.data, "data", ".localdev", "the `folder` that keeps the store's files and the login")
	flags.StringVar(&o.store, "store", "embedded", "embedded, minio, or the `URL` of a running store, whose keys are in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	flags.StringVar(&o.Bucket, "bucket", "bucketdav", "the bucket, which is made if it is missing")
	flags.StringVar(&o.StateBucket, "state-bucket", "", "a bucket for state, which is made if it is missing (default: BUCKET-state with the embedded store)")
	flags.BoolVar(&o.versioning, "versioning", false, "turn the bucket's versioning on, for trash and versions (default: on with the embedded store)")
	flags.StringVar(&o.frontDoor, "front-door", "none", "none, or run the Lambda functions behind an emulated http-api, function-url, alb or rest")
	parameters := flags.StringArray("parameter", nil, "run the Lambda functions with this parameter of template.yaml, as `NAME=VALUE`; repeat it for more")
	flags.BoolVar(&o.door.RefuseWebDAV, "refuse-webdav-verbs", false, "make the front door refuse WebDAV's verbs, as rest always does")
	flags.StringVar(&o.door.Stage, "stage", "", "a stage `name` that prefixes the paths of http-api or rest")
	flags.BoolVar(&o.noStream, "no-stream", false, "leave out the stream function, as StreamDownloads=false does")
	flags.StringVar(&o.door.StoreListen, "s3-listen", "127.0.0.1:0", "behind a front door, the `address` at which writes to the bucket cause S3's events")
	flags.IntVar(&o.door.Instances, "instances", 4, "the most processes that each function runs as")
	flags.DurationVar(&o.door.Timeout, "function-timeout", 0, "shorten the gateway function's timeout")
	flags.DurationVar(&o.door.StreamTimeout, "stream-timeout", 0, "shorten the stream function's timeout")
	flags.DurationVar(&o.door.MaintenanceTimeout, "maintenance-timeout", 0, "shorten the maintenance function's timeout")
	o.Flags(flags)
	o.LogFlags(flags)
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	if flags.NArg() > 0 {
		return nil, fmt.Errorf("unexpected argument %q; see --help", flags.Arg(0))
	}
	if err := app.ApplyEnvironment(flags); err != nil {
		return nil, err
	}
	if !flags.Changed("versioning") {
		o.versioning = o.store == "embedded"
	}
	if err := o.readStackFlags(flags, *parameters); err != nil {
		return nil, err
	}
	var err error
	o.data, err = filepath.Abs(o.data)
	return o, err
}

func run(ctx context.Context, o *options) (err error) {
	var build *frontdoor.Build
	if o.emulated() {
		// Before the store starts: the embedded one changes the working directory.
		if build, err = o.build(ctx); err != nil {
			return err
		}
	}
	store, stop, err := o.startStore(ctx)
	if err != nil {
		return err
	}
	defer stop()
	if err := o.makeBuckets(ctx, store); err != nil {
		return err
	}
	o.Endpoint, o.AWS = store.URL, store.AWS()
	user, password, err := o.login(ctx)
	if err != nil {
		return err
	}
	ready := func(url, storeURL string, maxBody int64) {
		settings := clients.Settings{Server: url, User: user, MaxBody: maxBody}
		fmt.Printf("\nbucketdav is running; Ctrl-C stops it.\n\n  Web page and desktop clients  %s\n  WebDAV                        %s\n"+
			"  User                          %s\n  Password                      %s\n  Bucket                        %s at %s\n\n%s\nrclone lsl bucketdav:\n\n",
			url, settings.WebDAV(), user, password, o.Bucket, storeURL, settings.Rclone(password))
		if user == noAccount {
			fmt.Printf("There is no account yet. To add one:\n%sgo run ./cmd/bucketdav user add --s3-endpoint %s --bucket %s --state-bucket %s %s\n\n",
				o.keyVariables(store), store.URL, o.Bucket, cmp.Or(o.StateBucket, o.Bucket), noAccount)
		}
	}
	if o.emulated() {
		o.door.Ready = ready
		return o.emulate(ctx, build, store)
	}
	o.Ready = func(url string) { ready(url, store.URL, int64(o.MaxRequestBody)) }
	return server.Run(ctx, o.Options)
}
