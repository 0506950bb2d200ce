// Command gateway is the Lambda function that answers HTTP events with the gateway.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/bucketdav/bucketdav/functions/internal/event"
	"github.com/bucketdav/bucketdav/functions/internal/setup"
)

// secretMaxAge is how long a changed secret takes to reach every instance.
const secretMaxAge = 5 * time.Minute

type function struct {
	*setup.Function

	mu       sync.Mutex
	handlers map[event.Door]http.Handler
	secretAt time.Time
}

func main() {
	opened, err := setup.Open(context.Background(), 0)
	if err != nil {
		setup.Fail(err)
	}
	f := &function{Function: opened, handlers: make(map[event.Door]http.Handler)}
	lambda.Start(func(ctx context.Context, raw json.RawMessage) (io.Reader, error) {
		f.Begin(0)
		return event.Serve(ctx, raw, f.SignedOnly, f.handler)
	})
}

func (f *function) handler(ctx context.Context, door event.Door) (_ http.Handler, err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if err = f.readSecrets(ctx); err == nil && f.handlers[door] == nil {
		f.handlers[door], err = f.build(door)
	}
	if err != nil {
		f.Log.ErrorContext(ctx, "cannot serve", "cause", err)
	}
	return f.handlers[door], err
}

func (f *function) readSecrets(ctx context.Context) error {
	if time.Since(f.secretAt) < secretMaxAge {
		return nil
	}
	if err := errors.Join(f.readSecret(ctx, f.PasswordSecret, &f.Password), f.readSecret(ctx, f.ProviderSecret, &f.OIDC.ClientSecret)); err != nil {
		return err
	}
	f.secretAt = time.Now()
	return nil
}

// readSecret updates a setting, and drops the handlers that were built with its old value.
func (f *function) readSecret(ctx context.Context, id string, setting *string) error {
	if id == "" {
		return nil
	}
	secret, err := secretsmanager.NewFromConfig(f.AWS).GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &id})
	if err != nil {
		return fmt.Errorf("read %s from Secrets Manager: %w", id, err)
	}
	if value := aws.ToString(secret.SecretString); value != *setting {
		*setting = value
		clear(f.handlers)
	}
	return nil
}

func (f *function) build(door event.Door) (http.Handler, error) {
	limits := door.Limits()
	if door == event.StreamingURL || f.StreamURL != "" {
		limits.Stream, limits.StreamURL = event.MaxStream, f.StreamURL
	}
	gateway, err := f.Gateway(limits, nil)
	if err != nil || !f.SignedOnly {
		return gateway, err
	}
	// This URL has no throttle before it, so it takes no passwords.
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/signed/") {
			http.Error(w, "this address serves only signed downloads", http.StatusForbidden)
			return
		}
		gateway.ServeHTTP(w, r)
	}), nil
}
