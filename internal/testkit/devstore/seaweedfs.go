package devstore

import (
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/minio/minio-go/v7"
)

// StartSeaweedFS runs SeaweedFS as the store, on a folder, installing it if need be.
func (s Store) StartSeaweedFS(ctx context.Context, dir string, output io.Writer) (stop func(), err error) {
	program, err := Install(ctx, SeaweedFS)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, err
	}
	_, port, err := net.SplitHostPort(s.Address())
	if err != nil {
		return nil, err
	}
	words := []string{
		"server", "-dir=" + dir, "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false",
		"-s3", "-s3.port=" + port, "-s3.port.iceberg=0", "-s3.port.lance=0",
		"-s3.localSocket=" + filepath.Join(dir, "s3.sock"), "-filer.localSocket=" + filepath.Join(dir, "filer.sock"),
		// Each bucket takes a volume of its own.
		"-volume.max=5000", "-master.volumeSizeLimitMB=1024", "-volume.preStopSeconds=0", "-master.electionTimeout=1s",
	}
	for _, flag := range []string{"master.port", "master.port.grpc", "volume.port", "volume.port.grpc", "filer.port", "filer.port.grpc", "s3.port.grpc"} {
		address, err := FreeAddress()
		if err != nil {
			return nil, err
		}
		_, port, _ := net.SplitHostPort(address)
		words = append(words, fmt.Sprintf("-%s=%s", flag, port))
	}
	cmd := exec.CommandContext(context.WithoutCancel(ctx), program, words...)
	cmd.Env = append(append(os.Environ(), s.Environment()...), "WEED_MASTER_VOLUME_GROWTH_COPY_1=1")
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, output, output
	if stop, err = Start(ctx, cmd, s.Address()); err != nil {
		return nil, err
	}
	if err := s.awaitWrites(ctx); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

// awaitWrites waits out the first write, which hangs until the volume server has joined.
func (s Store) awaitWrites(ctx context.Context) error {
	client, err := s.Client()
	if err == nil {
		err = s.MakeBucket(ctx, "warm-up", false)
	}
	if err == nil {
		_, err = client.PutObject(ctx, "warm-up", "a", strings.NewReader("a"), 1, minio.PutObjectOptions{})
	}
	return err
}
