package s3fs

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/binding"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

var errDirectoryBucket = errors.New("listings are unsorted or take no StartAfter")

// Ping makes one request to learn whether the store answers.
func (s *Store) Ping(ctx context.Context) error {
	return explain(s.state(), s.state().Reach(ctx))
}

// Check tests that the buckets exist, take the credentials and honour conditional writes,
// and learns the store's habits. Its error is one line that gives the cause and the cure.
// It logs a warning if the old versions of the state would pile up.
func (s *Store) Check(ctx context.Context) error {
	files, state := s.files(), s.state()
	// Under a wrong endpoint the probes could be written, but not removed.
	if err := state.Reach(ctx); err != nil && !errors.Is(err, bucket.ErrDenied) {
		return explain(state, err)
	}
	if err := s.checkBinding(ctx); err != nil {
		return err
	}
	var checks errgroup.Group
	checks.Go(func() error {
		habits, err := state.Verify(ctx)
		switch {
		case err == nil && !habits.PutCondition:
			err = bucket.ErrUnconditional
		case habits.Unordered && files.Name() == state.Name():
			err = errDirectoryBucket
		}
		return explain(state, err)
	})
	if files.Name() != state.Name() {
		// One store serves both, and a probe here would leave versions behind.
		checks.Go(func() error {
			ordered, err := files.TakesStartAfter(ctx)
			if err == nil && !ordered {
				err = errDirectoryBucket
			}
			return explain(files, err)
		})
	}
	if err := checks.Wait(); err != nil {
		return err
	}
	s.pruner.TryOut(ctx)
	if files.Name() == state.Name() {
		return nil
	}
	return explain(files, checkVersionedCeph(ctx, files))
}

// checkVersionedCeph probes the files' bucket in the one case in which the state bucket is
// known not to speak for it: Ceph 16 honours conditions, but not in a bucket with versioning.
func checkVersionedCeph(ctx context.Context, files *bucket.Bucket) error {
	if habits, err := files.Habits(ctx); err != nil || !habits.BareETags {
		return err
	}
	versioned, err := files.Versioned(ctx)
	habits := bucket.Habits{PutCondition: true}
	if versioned {
		habits, err = files.Probe(ctx)
	}
	switch {
	case errors.Is(err, bucket.ErrRefused): // a policy may confine bucketdav to the homes
		return nil
	case err == nil && !habits.PutCondition:
		return bucket.ErrUnconditional
	}
	return err
}

// checkBinding comes before the probes, which write. They explain any other failure better.
func (s *Store) checkBinding(ctx context.Context) error {
	if err := s.binding.Verify(ctx); errors.Is(err, binding.ErrMismatch) || errors.Is(err, record.ErrNewer) {
		return err
	}
	return nil
}

// checkNames refuses, without a request, buckets whose names show that they are unfit.
func checkNames(files, state *bucket.Bucket) error {
	for _, name := range []string{files.Name(), state.Name()} {
		// A store would see a wrong signature. Only an access point's ARN has a slash.
		if strings.Contains(name, "/") && !strings.HasPrefix(name, "arn:") {
			bare, _, _ := strings.Cut(strings.TrimLeft(strings.TrimPrefix(name, "s3://"), "/"), "/")
			if strings.HasSuffix(bare, ":") {
				return fmt.Errorf("%q is a URL, not a bucket's name: give the store's address with --s3-endpoint, and the name alone", name)
			}
			return fmt.Errorf("a bucket's name has no slash, so give %q for %q; a folder in it can be an account's --home, or a single user's --prefix", bare, name)
		}
	}
	if bucket.NamesDirectoryBucket(files.Name()) {
		return explain(files, errDirectoryBucket)
	}
	return nil
}

func (s *Store) files() *bucket.Bucket { return s.homeConfig.Data }

func explain(b *bucket.Bucket, err error) error {
	netErr, unreachable := errors.AsType[*net.OpError](err)
	switch {
	case err == nil, errors.Is(err, record.ErrNewer):
		return err
	case errors.Is(err, bucket.ErrUnconditional):
		return fmt.Errorf("the store does not honour conditional writes (If-Match and If-None-Match on PutObject) in the bucket %q, "+
			"so concurrent changes would lose data: use one that does, such as AWS S3, SeaweedFS or versitygw; on Ceph, try a bucket without versioning", b.Name())
	case errors.Is(err, errDirectoryBucket):
		return fmt.Errorf("the bucket %q is a directory bucket, as of S3 Express One Zone, whose %w: it cannot hold the files; "+
			"keep them in an ordinary bucket, and use this one as the state bucket", b.Name(), err)
	case errors.Is(err, bucket.ErrNoBucket):
		return fmt.Errorf("the bucket %q does not exist: create it, as `bucketdav init` does, or correct its name%s", b.Name(), pathHint(b))
	case errors.Is(err, bucket.ErrEndpoint):
		return fmt.Errorf("the S3 endpoint already names a bucket, in its path or in its host name: "+
			"give the store's own address, such as %s, and the bucket with --bucket", storeAddress(b))
	case bucket.Code(err) == "InvalidBucketName":
		return fmt.Errorf("the store does not take %q for a bucket's name: use 3 to 63 lower-case letters, digits, dots and hyphens", b.Name())
	case errors.Is(err, bucket.ErrCredentials):
		return explainCredentials(err)
	case errors.Is(err, http.ErrSchemeMismatch), errors.As(err, new(tls.RecordHeaderError)):
		return fmt.Errorf("the store does not speak HTTPS: give the S3 endpoint as http://%s, or correct its port", b.Endpoint().Host)
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return fmt.Errorf("the store's certificate is not trusted: correct the S3 endpoint, or name your own authority's certificate in AWS_CA_BUNDLE: %w", err)
	case errors.Is(err, bucket.ErrDenied):
		return fmt.Errorf("the S3 credentials have no access to the bucket %q: allow them s3:ListBucket, s3:GetObject, "+
			"s3:PutObject, s3:DeleteObject and s3:AbortMultipartUpload; `bucketdav check` says which is missing", b.Name())
	case errors.Is(err, bucket.ErrFull):
		return fmt.Errorf("the bucket %q is full (%s): raise its quota, or make room", b.Name(), bucket.Code(err))
	case unreachable:
		return fmt.Errorf("the store cannot be reached (%w): start it, or correct the S3 endpoint", netErr)
	case errors.Is(err, bucket.ErrRefused):
		return fmt.Errorf("the store refuses an ordinary request to the bucket %q; check the S3 endpoint and AWS_REGION%s: %w", b.Name(), pathHint(b), err)
	}
	return fmt.Errorf("the bucket %q %w; if the store is running well, check the S3 endpoint and AWS_REGION%s: %w", b.Name(), drive.ErrNoAnswer, pathHint(b), err)
}

func explainCredentials(err error) error {
	switch code := bucket.Code(err); code {
	case "InvalidAccessKeyId", "XAdminUserNotFound": // the latter is versitygw's
		return errors.New("the store does not know the key id of the S3 credentials: correct AWS_ACCESS_KEY_ID or the profile, or the S3 endpoint")
	case "SignatureDoesNotMatch":
		return errors.New("the store rejects the secret of the S3 credentials: correct AWS_SECRET_ACCESS_KEY or the profile. " +
			"If it is right, a proxy before the store may be changing the requests")
	case "ExpiredToken", "InvalidToken":
		return fmt.Errorf("the store rejects the session token of the S3 credentials (%s): renew them, or unset AWS_SESSION_TOKEN", code)
	}
	return errors.New("no S3 credentials were found: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE")
}

// pathHint only hints, because some stores do lie under a path.
func pathHint(b *bucket.Bucket) string {
	if strings.Trim(b.Endpoint().Path, "/") == "" {
		return ""
	}
	return "; the endpoint has a path, which most stores take for a bucket's name, so try " + storeAddress(b)
}

// storeAddress returns the endpoint without what may be a bucket's name.
func storeAddress(b *bucket.Bucket) string {
	endpoint := b.Endpoint()
	if strings.Trim(endpoint.Path, "/") == "" {
		return endpoint.Scheme + "://" + strings.TrimPrefix(endpoint.Host, b.Name()+".")
	}
	return endpoint.Scheme + "://" + endpoint.Host
}
