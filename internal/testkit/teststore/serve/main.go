// Command serve runs the embedded store for one test binary, which could not link it without losing its working directory.
//
//	serve URL KEY SECRET DIR
package main

import (
	"context"
	"io"
	"log"
	"os"

	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
	"github.com/bucketdav/bucketdav/internal/testkit/devstore/embedded"
)

func main() {
	if len(os.Args) != 5 {
		log.Fatal("usage: serve URL KEY SECRET DIR")
	}
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin) // ends with the tests, even if they crash
		os.Exit(0)
	}()
	store := devstore.Store{URL: os.Args[1], Key: os.Args[2], Secret: os.Args[3], Region: "us-east-1"}
	log.Fatal(embedded.Run(context.Background(), store, os.Args[4]))
}
