package bucket

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Content is an object that fits in memory.
type Content struct {
	Body []byte
	MD5  string // hex; if set, the store verifies it
	// Release, if set, holds the last byte back until it is closed. Until then the
	// store has the request but cannot store the object, and cancelling undoes it.
	Release <-chan struct{}
	Attributes
}

func (c Content) reader(ctx context.Context) io.Reader {
	if c.Release == nil {
		return bytes.NewReader(c.Body)
	}
	last := len(c.Body) - 1
	return io.MultiReader(bytes.NewReader(c.Body[:last]), gate{ctx.Done(), c.Release}, bytes.NewReader(c.Body[last:]))
}

// gate is an empty reader that ends when it is released.
type gate struct{ cancelled, released <-chan struct{} }

func (g gate) Read([]byte) (int, error) {
	select {
	case <-g.released:
		return 0, io.EOF
	case <-g.cancelled:
		return 0, context.Canceled
	}
}

// Put writes an object. A condition that fails is ErrPrecondition, also if the object is missing.
func (b *Bucket) Put(ctx context.Context, key string, content Content, condition Condition) (Written, error) {
	digest, _ := hex.DecodeString(content.MD5)
	c := call{operation: "PutObject", key: key, timeout: sending(len(content.Body)), effect: changesObject}
	var options []func(*s3.Options)
	if content.MD5 != "" { // which is signed, and guards the body
		options = append(options, unsignedPayload)
	}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.PutObjectOutput, error) {
		return b.api.PutObject(ctx, &s3.PutObjectInput{
			Bucket: &b.name, Key: &key, Body: content.reader(ctx), ContentLength: aws.Int64(int64(len(content.Body))),
			IfMatch: quoted(condition.ETag), IfNoneMatch: condition.ifNoneMatch(),
			ContentMD5:  optional(base64.StdEncoding.EncodeToString(digest)),
			ContentType: optional(content.ContentType), Metadata: content.Metadata,
		}, options...)
	})
	if err != nil {
		return Written{}, missingIsChanged(err)
	}
	return receipt(out.ETag, replyHeader(out, nil)), nil
}

var unsignedPayload = s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware)

func missingIsChanged(err error) error {
	if errors.Is(err, ErrNotFound) {
		return errors.Join(ErrPrecondition, err)
	}
	return err
}

func receipt(etag *string, header http.Header) Written {
	date, ok := dateOf(header)
	if !ok {
		date = time.Now()
	}
	return Written{ETag: unquoted(etag), By: date}
}

// Copy copies an object of at most MaxCopySize inside the store, with new attributes.
func (b *Bucket) Copy(ctx context.Context, source Source, size int64, key string, attributes Attributes, condition Condition) (Written, error) {
	c := call{operation: "CopyObject", key: key, timeout: copying(size), effect: changesObject}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.CopyObjectOutput, error) {
		return b.api.CopyObject(ctx, &s3.CopyObjectInput{
			Bucket: &b.name, Key: &key, CopySource: b.copySource(source), CopySourceIfMatch: quoted(source.ETag),
			IfMatch: quoted(condition.ETag), IfNoneMatch: condition.ifNoneMatch(),
			MetadataDirective: types.MetadataDirectiveReplace, Metadata: attributes.Metadata,
			ContentType: optional(attributes.ContentType), ContentEncoding: optional(attributes.ContentEncoding),
			ContentDisposition: optional(attributes.ContentDisposition), ContentLanguage: optional(attributes.ContentLanguage),
			CacheControl: optional(attributes.CacheControl), StorageClass: types.StorageClass(attributes.StorageClass),
			ServerSideEncryption: types.ServerSideEncryption(attributes.Encryption), SSEKMSKeyId: optional(attributes.KMSKey),
		})
	})
	if err != nil {
		return Written{}, err
	}
	if out.CopyObjectResult == nil {
		return Written{}, describe(c.operation, key, nil, errors.New("the reply holds no result"))
	}
	return receipt(out.CopyObjectResult.ETag, replyHeader(out, nil)), nil
}

func (b *Bucket) copySource(source Source) *string {
	name := cmp.Or(source.In, b).name + "/" + drive.Path(source.Key).URLEncoded()
	if source.VersionID != "" {
		name += "?versionId=" + url.QueryEscape(source.VersionID)
	}
	return aws.String(name)
}
