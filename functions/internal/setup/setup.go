// Package setup opens the store for a function, from the variables that the template sets.
package setup

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/lambda"
	"github.com/aws/aws-sdk-go-v2/service/lambda/types"
	"github.com/spf13/pflag"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/s3fs"
)

// Resume is the event that asks the maintenance function to finish a home's recorded work.
type Resume struct {
	Home *string `json:"resume"`
}

// Function is what both functions start from.
type Function struct {
	*app.App
	AWS aws.Config
	// StreamURL is the Function URL that streams large files to desktops.
	StreamURL string
	// PasswordSecret names the secret that holds the single user's password.
	PasswordSecret string
	// SignedOnly restricts a gateway to signed downloads.
	SignedOnly bool
}

// Open makes no request, so that a cold start costs none. A cache of 0 entries is the default.
func Open(ctx context.Context, cacheEntries int) (*Function, error) {
	f := new(Function)
	var settings app.Settings
	var maintainer string
	flags := pflag.NewFlagSet("function", pflag.ContinueOnError)
	settings.StoreFlags(flags)
	settings.HomeFlags(flags)
	settings.GatewayFlags(flags)
	flags.StringVar(&f.StreamURL, "stream-url", "", "")
	flags.StringVar(&f.PasswordSecret, "password-secret", "", "")
	flags.BoolVar(&f.SignedOnly, "signed-only", false, "")
	flags.StringVar(&maintainer, "maintenance-function", "", "")
	if err := app.ApplyEnvironment(flags); err != nil {
		return nil, err
	}
	var err error
	if f.AWS, err = awsconfig.LoadDefaultConfig(ctx); err != nil {
		return nil, fmt.Errorf("load the AWS settings: %w", err)
	}
	f.App, err = app.Open(ctx, settings, s3fs.Config{AWS: &f.AWS, CacheEntries: cacheEntries, Defer: func(ctx context.Context, home string) {
		if err := f.invoke(ctx, maintainer, home); err != nil {
			f.Log.WarnContext(ctx, "could not invoke the maintenance function; its schedule will finish the work", "cause", err)
			return
		}
		f.Log.InfoContext(ctx, "work is handed to maintenance", "home", home)
	}})
	return f, err
}

func (f *Function) invoke(ctx context.Context, function, home string) error {
	payload, err := json.Marshal(Resume{Home: &home})
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_, err = lambda.NewFromConfig(f.AWS).Invoke(ctx, &lambda.InvokeInput{FunctionName: &function, InvocationType: types.InvocationTypeEvent, Payload: payload})
	return err
}

// Fail ends a function that cannot start.
func Fail(err error) {
	slog.Error("cannot start", "cause", err)
	os.Exit(1)
}
