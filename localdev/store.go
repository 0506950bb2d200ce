package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
	"github.com/bucketdav/bucketdav/internal/testkit/devstore/embedded"
	"github.com/bucketdav/bucketdav/s3fs"
)

// secret returns a random text that stays the same across restarts.
func (o *options) secret(name string) (string, error) {
	file := filepath.Join(o.data, name)
	stored, err := os.ReadFile(file)
	if !errors.Is(err, fs.ErrNotExist) {
		return strings.TrimSpace(string(stored)), err
	}
	if err := os.MkdirAll(o.data, 0o700); err != nil {
		return "", err
	}
	made := strings.ToLower(rand.Text())
	return made, os.WriteFile(file, []byte(made+"\n"), 0o600)
}

// noAccount stands for the name of an account that has yet to be made.
const noAccount = "NAME"

// login settles who can log in, and returns the name and the password to print.
func (o *options) login(ctx context.Context) (name, password string, err error) {
	wanted := o.parameters["Login"]
	if wanted == "accounts" || wanted == "" && o.User == "" && o.Password == "" {
		a, err := app.Open(ctx, o.Settings, s3fs.Config{AWS: o.AWS})
		if err != nil {
			return "", "", err
		}
		users, err := a.Accounts.Users(ctx)
		if err := errors.Join(err, a.Store.Close()); err != nil {
			return "", "", err
		}
		if len(users) > 0 {
			return users[0].Name, "PASSWORD", nil
		}
		if wanted == "accounts" {
			return noAccount, "PASSWORD", nil
		}
	}
	o.User = cmp.Or(o.User, "dev")
	if o.PasswordFile != "" {
		return "", "", errors.New("--password-file is for `bucketdav serve`; set BUCKETDAV_PASSWORD here")
	}
	if o.Password == "" {
		o.Password, err = o.secret("password")
	}
	return o.User, o.Password, err
}

// makeBuckets gives a new bucket of the embedded store an unversioned one for its state, as the template does.
// A bucket that is there without one has its state beside its files, and keeps it there.
func (o *options) makeBuckets(ctx context.Context, store devstore.Store) error {
	if o.store == "embedded" && o.StateBucket == "" {
		client, err := store.Client()
		if err != nil {
			return err
		}
		state := o.Bucket + "-state"
		hasFiles, filesErr := client.BucketExists(ctx, o.Bucket)
		hasState, stateErr := client.BucketExists(ctx, state)
		if err := errors.Join(filesErr, stateErr); err != nil {
			return err
		}
		if hasState || !hasFiles {
			o.StateBucket = state
		}
	}
	if o.StateBucket != "" {
		if err := store.MakeBucket(ctx, o.StateBucket, false); err != nil {
			return err
		}
	}
	return store.MakeBucket(ctx, o.Bucket, o.versioning)
}

func (o *options) storeIsURL() bool {
	return strings.HasPrefix(o.store, "http://") || strings.HasPrefix(o.store, "https://")
}

// keyVariables returns what a printed command needs to reach the store. A person's own keys are never printed.
func (o *options) keyVariables(store devstore.Store) string {
	if o.storeIsURL() {
		return "AWS_REGION=" + store.Region + " "
	}
	return fmt.Sprintf("AWS_ACCESS_KEY_ID=%s AWS_SECRET_ACCESS_KEY=%s AWS_REGION=%s ", store.Key, store.Secret, store.Region)
}

func (o *options) startStore(ctx context.Context) (store devstore.Store, stop func(), err error) {
	if o.storeIsURL() {
		store = devstore.Store{URL: o.store, Key: os.Getenv("AWS_ACCESS_KEY_ID"), Secret: os.Getenv("AWS_SECRET_ACCESS_KEY"), Region: cmp.Or(os.Getenv("AWS_REGION"), "us-east-1")}
		if store.Key == "" || store.Secret == "" {
			err = errors.New("a store's URL needs its keys: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
		}
		return store, func() {}, err
	}
	if o.store != "embedded" && o.store != "minio" {
		return store, nil, fmt.Errorf("the store %q is not embedded, minio or a URL", o.store)
	}
	secret, err := o.secret("s3-secret")
	if err == nil {
		store, err = devstore.Local("localdev", secret)
	}
	if err != nil {
		return store, nil, err
	}
	dir := filepath.Join(o.data, o.store)
	if o.store == "minio" {
		stop, err = store.StartMinIO(ctx, dir, os.Stderr)
		return store, stop, err
	}

	// It outlasts the signal, for the requests that are still finishing.
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ended := make(chan struct{})
	var failure error
	go func() {
		defer close(ended)
		failure = embedded.Run(running, store, dir)
	}()
	stop = func() {
		cancel()
		<-ended
	}
	if err := devstore.Await(ctx, store.Address(), ended); err != nil {
		stop()
		return store, nil, fmt.Errorf("the embedded store: %w", cmp.Or(failure, err))
	}
	return store, stop, nil
}
