// Package bucket makes every S3 call of the product.
//
// Each method retries passing faults, so each must be safe to repeat: after a
// lost reply, a conditional write may report ErrPrecondition against its own first
// try. A write whose try got no clear answer may still land later; WithDoubt tells
// a caller when that has happened.
//
// A call ends in one of four ways. It is done, or answered with an error such as
// ErrNotFound that says what exists. It is refused for good: ErrRefused. It is
// refused for now on every try. Or its outcome is unknown. The last two are any other
// error, which says nothing about what exists.
//
// IAM actions: s3:GetObject, s3:GetObjectVersion, s3:PutObject, s3:DeleteObject,
// s3:AbortMultipartUpload, s3:ListBucket, s3:ListBucketVersions, s3:GetBucketVersioning.
//
// Caveats: MinIO ignores a delete's condition, and MinIO and versitygw ignore a
// copy's condition on its destination. Only Put and Complete are fenced everywhere.
package bucket

import (
	"net/http"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// S3's limits.
const (
	MinPartSize  = 5 << 20
	MaxParts     = 10_000
	MaxCopySize  = 5_000_000_000
	MaxBatchSize = 1000 // keys in a listing's page, or in one delete
)

// Bucket is one bucket of a store.
type Bucket struct {
	api        API
	name       string
	options    Options
	withoutTLS bool
}

// Options shape the connection to a store.
type Options struct {
	Endpoint string // path-style when set
	OnCall   func(operation string)
	// OnTry is called before each try. What it returns gets the Date of the reply, if one comes.
	OnTry func() (replied func(date time.Time))
}

// New connects to a bucket, and makes no request.
func New(config aws.Config, name string, options Options) *Bucket {
	client := s3.NewFromConfig(config, func(o *s3.Options) {
		o.AppID = drive.AppID
		o.Retryer = aws.NopRetryer{}        // the SDK's retries would hide tries that are in doubt
		o.ContinueHeaderThresholdBytes = -1 // 100-continue costs a round trip per part
		o.ResponseChecksumValidation = aws.ResponseChecksumValidationWhenRequired
		o.RequestChecksumCalculation = aws.RequestChecksumCalculationWhenRequired
		if options.Endpoint != "" {
			o.BaseEndpoint, o.UsePathStyle = &options.Endpoint, true
		}
		if buildable, ok := o.HTTPClient.(*awshttp.BuildableClient); ok {
			o.HTTPClient = buildable.WithTransportOptions(func(t *http.Transport) {
				t.MaxIdleConns, t.MaxIdleConnsPerHost = 256, 256
				t.DisableCompression = true
				t.WriteBufferSize, t.ReadBufferSize = 32<<10, 32<<10
			})
		}
	})
	return Over(client, name, options)
}

// Over returns a bucket that makes its calls to api.
func Over(api API, name string, options Options) *Bucket {
	if options.OnCall == nil {
		options.OnCall = func(string) {}
	}
	if options.OnTry == nil {
		options.OnTry = func() func(time.Time) { return func(time.Time) {} }
	}
	return &Bucket{api: api, name: name, options: options, withoutTLS: strings.HasPrefix(options.Endpoint, "http:")}
}

// Sibling returns another bucket of the same store.
func (b *Bucket) Sibling(name string) *Bucket {
	sibling := *b
	sibling.name = name
	return &sibling
}

// Name returns the bucket's name.
func (b *Bucket) Name() string { return b.name }

// Object describes one version of an object. ETags are unquoted throughout.
type Object struct {
	Key       string
	VersionID string
	ETag      string
	Size      int64
	Modified  time.Time
	// Archived says that the object cannot be read or copied until it is restored.
	Archived bool
	// Attributes is nil in a listing, which has none.
	Attributes *Attributes
}

// Attributes are what an object carries besides its content.
type Attributes struct {
	Metadata           map[string]string
	ContentType        string
	ContentEncoding    string
	ContentDisposition string
	ContentLanguage    string
	CacheControl       string
	StorageClass       string
	Encryption         string
	KMSKey             string
}

// Condition guards a write. The zero Condition always holds.
type Condition struct {
	Absent bool
	ETag   string
}

// Replacing holds if the object has the ETag or, if that is empty, is absent.
func Replacing(etag string) Condition { return Condition{Absent: etag == "", ETag: etag} }

func (c Condition) ifNoneMatch() *string {
	if c.Absent {
		return aws.String("*")
	}
	return nil
}

// Source names the object to read or copy. VersionID and ETag are optional.
type Source struct {
	Key, VersionID, ETag string
	// In is the bucket to copy from, if that is another.
	In *Bucket
}

// Written is the store's receipt for a write.
type Written struct {
	ETag string
	// By is the store's time of the reply. It is no earlier than the object's LastModified, to the second.
	By time.Time
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func quoted(etag string) *string {
	if etag == "" {
		return nil
	}
	return aws.String(`"` + etag + `"`)
}

func unquoted(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }
