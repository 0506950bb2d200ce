package s3fs

import (
	"context"
	"errors"
	"fmt"
	"net"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

var errUnconditional = errors.New("conditions are ignored")

// Ping makes one request to learn whether the store answers.
func (s *Store) Ping(ctx context.Context) error {
	_, err := s.state().Holds(ctx, drive.StateFolder+"/probes/")
	return explain(s.state(), err)
}

// Check tests that the buckets exist, take the credentials and honour conditional
// writes. Its error is one line that gives the cause and the cure.
func (s *Store) Check(ctx context.Context) error {
	var checks errgroup.Group
	checks.Go(func() error { return explain(s.state(), probe(ctx, s.state())) })
	if data := s.homeConfig.Data; data.Name() != s.state().Name() {
		// One store serves both, and a probe here would leave versions behind.
		checks.Go(func() error {
			_, err := data.Holds(ctx, drive.StateFolder+"/probes/")
			return explain(data, err)
		})
	}
	return checks.Wait()
}

func probe(ctx context.Context, b *bucket.Bucket) error {
	key := drive.StateFolder + "/probes/" + manifest.NewToken().String()
	put := func(body string, condition bucket.Condition) (bucket.Written, error) {
		return b.Put(ctx, key, bucket.Content{Body: []byte(body)}, condition)
	}
	if _, err := put("first", bucket.Condition{}); err != nil {
		return err
	}
	var tries errgroup.Group
	for _, condition := range []bucket.Condition{{Absent: true}, {ETag: "00000000000000000000000000000000"}} {
		tries.Go(func() error {
			switch _, err := put("second", condition); {
			case err == nil, errors.Is(err, bucket.ErrUnsupported):
				return errUnconditional
			case errors.Is(err, bucket.ErrPrecondition):
				return nil
			default:
				return err
			}
		})
	}
	if err := errors.Join(tries.Wait(), b.Delete(ctx, bucket.Source{Key: key})); err != nil {
		return err
	}
	// Some stores take a deleted key of a versioned bucket to exist.
	if _, err := put("third", bucket.Condition{Absent: true}); errors.Is(err, bucket.ErrPrecondition) {
		return errUnconditional
	}
	return b.Delete(ctx, bucket.Source{Key: key})
}

func explain(b *bucket.Bucket, err error) error {
	netErr, unreachable := errors.AsType[*net.OpError](err)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, errUnconditional):
		return errors.New("the store does not honour conditional writes (If-Match and If-None-Match on PutObject), " +
			"so concurrent changes would lose data: use one that does, such as AWS S3 or a recent MinIO")
	case errors.Is(err, bucket.ErrNoBucket):
		return fmt.Errorf("the bucket %q does not exist: create it, or correct its name", b.Name())
	case errors.Is(err, bucket.ErrCredentials):
		return errors.New("the S3 credentials are missing or the store rejects them: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE")
	case errors.Is(err, bucket.ErrDenied):
		return fmt.Errorf("the S3 credentials have no access to the bucket %q: allow them s3:ListBucket, s3:GetObject, "+
			"s3:PutObject, s3:DeleteObject and s3:AbortMultipartUpload", b.Name())
	case unreachable:
		return fmt.Errorf("the store cannot be reached (%w): start it, or correct the S3 endpoint", netErr)
	}
	return fmt.Errorf("the bucket %q does not answer as S3 should; check the S3 endpoint and AWS_REGION: %w", b.Name(), err)
}
