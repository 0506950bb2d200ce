// Command run serves a store on loopback, with an empty bucket named files, until it is
// interrupted. It then deletes the store's data.
//
//	run minio|ceph|seaweedfs ADDRESS
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: run minio|ceph|seaweedfs ADDRESS")
	}
	if err := run(os.Args[1], os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

func run(kind, address string) (err error) {
	ctx, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer cancel()
	dir, err := os.MkdirTemp("", "bucketdav-store-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	store := devstore.Store{URL: "http://" + address, Key: "testkey", Secret: "testsecret", Region: "us-east-1"}
	stop, err := store.StartKind(ctx, kind, filepath.Join(dir, kind), os.Stderr)
	if err != nil {
		return err
	}
	defer stop()
	if err := store.MakeBucket(ctx, "files", false); err != nil {
		return err
	}
	fmt.Printf("Ready. In another shell:\n\nexport AWS_ACCESS_KEY_ID=%s AWS_SECRET_ACCESS_KEY=%s BUCKETDAV_S3_ENDPOINT=%s BUCKETDAV_BUCKET=files\n",
		store.Key, store.Secret, store.URL)
	<-ctx.Done()
	return nil
}
