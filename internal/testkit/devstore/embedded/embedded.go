// Package embedded is an S3 server on a folder, which needs nothing but Go: versitygw, linked in,
// with versioning added. Only localdev and the tests use it.
package embedded

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/versity/versitygw/backend/meta"
	"github.com/versity/versitygw/backend/posix"
	"github.com/versity/versitygw/embedgw"

	"github.com/bucketdav/bucketdav/internal/testkit/devstore"
)

// Run serves as the store until the context ends. A process can run one, and it changes the working directory.
func Run(ctx context.Context, store devstore.Store, dir string) error {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return err
	}
	buckets, histories := filepath.Join(dir, "buckets"), filepath.Join(dir, "histories")
	if err := errors.Join(os.MkdirAll(filepath.Join(buckets, archiveBucket), 0o750), os.MkdirAll(histories, 0o750)); err != nil {
		return err
	}
	options := posix.PosixOpts{Concurrency: 512, CopyObjectThreshold: 5 << 30}
	var metadata meta.MetadataStorer = meta.XattrMeta{}
	if (meta.XattrMeta{}).Test(buckets) != nil {
		options.SideCarDir = filepath.Join(dir, "metadata")
		if err := os.MkdirAll(options.SideCarDir, 0o750); err != nil {
			return err
		}
		if metadata, err = meta.NewSideCar(options.SideCarDir); err != nil {
			return err
		}
	}
	folder, err := posix.New(buckets, metadata, options)
	if err != nil {
		return err
	}
	backend, err := openVersioned(folder, histories)
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() {
		ended <- embedgw.RunVersityGW(ctx, backend, &embedgw.Config{
			RootUserAccess: store.Key, RootUserSecret: store.Secret, Region: store.Region, Ports: []string{store.Address()},
			MaxConnections: 4096, MaxRequests: 4096, MultipartMaxParts: 10_000, Quiet: true, KeepAlive: true,
		})
	}()
	// The server would wait ten seconds for a connection that a client has opened and never used.
	context.AfterFunc(ctx, func() {
		time.Sleep(time.Second)
		ended <- nil
	})
	err = <-ended
	if errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}
