// Package s3fs is a file system on an S3 bucket that any number of processes can share.
//
// The bucket stays an ordinary bucket: the file docs/a.txt is the object docs/a.txt,
// and its mtime, checksums, id and ETag are that object's metadata. A manifest under
// .bucketdav/ indexes the objects, so that folders have recursive ETags and sizes,
// and listings cost no request per entry. The manifest can be rebuilt from the objects.
//
// The store must honour If-Match and If-None-Match on PutObject, which Check tests.
// It needs these IAM actions: s3:GetObject, s3:PutObject, s3:DeleteObject,
// s3:AbortMultipartUpload and s3:ListBucket; and to undo changes s3:GetObjectVersion,
// s3:ListBucketVersions and s3:GetBucketVersioning. With s3:DeleteObjectVersion it
// removes the old versions of its own state, and never one of a file.
// Processes' clocks need not agree: all expiries go by the store's.
package s3fs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"

	"github.com/bucketdav/bucketdav/internal/localtime"
	"github.com/bucketdav/bucketdav/s3fs/internal/binding"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/fanout"
	"github.com/bucketdav/bucketdav/s3fs/internal/history"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
	"github.com/bucketdav/bucketdav/s3fs/internal/prune"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

// Config describes a store. Only Bucket is required.
type Config struct {
	Bucket string
	// StateBucket, if set, holds the manifests and uploads in place of Bucket.
	// Every process that shares a bucket must name the same.
	StateBucket string
	// Endpoint is the URL of a store other than AWS, which is then addressed path-style.
	Endpoint string
	// AWS replaces the SDK's default chain of settings and credentials.
	AWS *aws.Config

	// CheckInterval is the least time between two comparisons of a listed folder
	// with the bucket. The default is a minute; a negative one compares every time.
	CheckInterval time.Duration
	// UploadExpiry is how long an unfinished upload may lie idle. The default is a day.
	UploadExpiry time.Duration
	// UploadMemory bounds the bytes of uploads held at once. The default is 128 MiB.
	UploadMemory int64
	// CacheEntries bounds the manifest entries held in memory. The default is 120,000.
	CacheEntries int
	// KeepForeign has no effect: reading never changes another tool's object.
	KeepForeign bool

	// Defer is called when a home has recorded work left, and must see to it that
	// the home is resumed. By default a goroutine does that, until Close. A process that
	// sets it is taken to stop between requests, as a Lambda does, and leaves nothing for later.
	Defer  func(ctx context.Context, home string)
	Logger *slog.Logger
	// OnCall and OnCommitRetry count S3 requests, and commits that lost a race.
	OnCall        func(operation string)
	OnCommitRetry func()
}

// Store is an open bucket. It is safe for concurrent use.
type Store struct {
	homeConfig   home.Config
	binding      *binding.Binding
	uploadExpiry time.Duration
	uploads      *upload.Shared
	background   *background
	pruner       *prune.Pruner
	versioning   history.Versioning

	mu    sync.Mutex
	homes map[string]*home.Home
}

// Open prepares a store, and makes no request to it.
func Open(ctx context.Context, config Config) (*Store, error) {
	if config.Bucket == "" {
		return nil, errors.New("no bucket is named")
	}
	if config.AWS == nil {
		loaded, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithDefaultRegion("us-east-1"))
		if err != nil {
			return nil, fmt.Errorf("load the AWS settings: %w", err)
		}
		config.AWS = &loaded
	}
	return open(config, tuning{
		shape: manifest.DefaultShape, limits: object.DefaultLimits, clock: localtime.System(), resident: config.Defer == nil,
		connect: func(options bucket.Options) *bucket.Bucket { return bucket.New(*config.AWS, config.Bucket, options) },
	})
}

// tuning is what only tests and the simulation vary.
type tuning struct {
	shape    manifest.Shape
	limits   object.Limits
	clock    localtime.Clocks
	resident bool
	// connect returns the files' bucket.
	connect func(bucket.Options) *bucket.Bucket
}

// The requests that a process may have in flight for per-object work: in jobs, and in reconciling.
const parallelWrites, parallelReads = 64, 192

func open(config Config, tuning tuning) (*Store, error) {
	clock := lease.NewClock(tuning.clock)
	var s *Store
	data := tuning.connect(bucket.Options{
		Endpoint: config.Endpoint, StateBucket: config.StateBucket, OnCall: config.OnCall, OnTry: clock.Observe,
		OnStateChange: func(change bucket.StateChange) { s.stateChanged(change) },
	})
	state := data.Sibling(cmp.Or(config.StateBucket, config.Bucket))
	if err := checkNames(data, state); err != nil {
		return nil, err
	}
	s = &Store{binding: binding.New(data, state), uploadExpiry: cmp.Or(config.UploadExpiry, 24*time.Hour), homes: make(map[string]*home.Home)}
	s.uploads = upload.NewShared()
	s.background, s.pruner = newBackground(s), prune.New(state, cmp.Or(config.Logger, slog.Default()))
	if config.Defer == nil {
		config.Defer = s.background.resume
	}
	if config.OnCommitRetry == nil {
		config.OnCommitRetry = func() {}
	}
	s.homeConfig = home.Config{
		Data: data, Memory: object.NewMemory(cmp.Or(config.UploadMemory, 128<<20)), Limits: tuning.limits,
		Writes: fanout.New(parallelWrites), Reads: fanout.New(parallelReads), CheckInterval: cmp.Or(config.CheckInterval, time.Minute),
		Resident: tuning.resident, Defer: config.Defer, Witness: s.witness,
		Journal: journal.Config{
			Bucket: state, Owner: s.binding, Cache: journal.NewCache(cmp.Or(config.CacheEntries, 120_000)), Shape: tuning.shape,
			Clock: clock, Log: cmp.Or(config.Logger, slog.Default()), OnRetry: config.OnCommitRetry,
		},
	}
	return s, nil
}

// Adopt makes the state this bucket's, after either was copied, renamed or replaced. Each home is
// then compared with the bucket before it is shown, and the jobs that the state holds are dropped.
// No other process may be using either of them.
func (s *Store) Adopt(ctx context.Context) error { return s.binding.Adopt(ctx) }

// Close stops the store's background work. What is left stays recorded for any process to finish.
func (s *Store) Close() error {
	s.background.stop()
	var closing sync.WaitGroup
	s.mu.Lock()
	for _, h := range s.homes {
		closing.Go(h.Close)
	}
	s.mu.Unlock()
	closing.Wait()
	return nil
}

func (s *Store) home(prefix string) *home.Home {
	if prefix = strings.Trim(prefix, "/"); prefix != "" {
		prefix += "/"
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.homes[prefix] == nil {
		s.homes[prefix] = home.New(s.homeConfig, prefix)
	}
	return s.homes[prefix]
}

func (s *Store) state() *bucket.Bucket { return s.homeConfig.Journal.Bucket }
