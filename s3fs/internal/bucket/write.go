package bucket

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Content is an object that fits in memory.
type Content struct {
	Body []byte
	MD5  string // hex; computed if it is empty
	Attributes
}

// Put writes an object. A condition that fails is ErrPrecondition, also if the object is missing.
func (b *Bucket) Put(ctx context.Context, key string, content Content, condition Condition) (written Written, err error) {
	if habits, known := b.assumed(); known && !habits.PutCondition && condition != (Condition{}) {
		return Written{}, fmt.Errorf("PutObject %q: %w", key, ErrUnconditional)
	}
	if err := b.noteStart(ctx, key); err != nil {
		return Written{}, err
	}
	err = b.adapt(ctx, "PutObject", condition, func(habits Habits) (err error) {
		written, err = b.put(ctx, habits, key, content, condition)
		if err == nil && condition.ETag != "" && !habits.BareETags {
			b.knowledge.quotesFit.Store(true)
		}
		return err
	})
	if condition.Absent && strings.HasSuffix(key, "/") && errors.Is(err, ErrPrecondition) {
		// SeaweedFS takes a folder that holds anything to have a marker already.
		if _, headErr := b.Head(ctx, Source{Key: key}); errors.Is(headErr, errImpliedFolder) {
			return b.Put(ctx, key, content, Condition{})
		}
	}
	return written, err
}

func (b *Bucket) put(ctx context.Context, habits Habits, key string, content Content, condition Condition) (Written, error) {
	c := call{operation: "PutObject", key: key, timeout: sending(len(content.Body)), effect: changesObject}
	sum := habits.ofObject(content)
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.PutObjectOutput, error) {
		return b.api.PutObject(ctx, &s3.PutObjectInput{
			Bucket: &b.name, Key: &key, Body: bytes.NewReader(content.Body), ContentLength: aws.Int64(int64(len(content.Body))),
			IfMatch: habits.ifMatch(condition.ETag), IfNoneMatch: condition.ifNoneMatch(), ContentMD5: sum.md5, ChecksumCRC32: sum.crc32,
			Metadata: content.Metadata, ContentType: optional(content.ContentType), ContentEncoding: optional(content.ContentEncoding),
			ContentDisposition: optional(content.ContentDisposition), ContentLanguage: optional(content.ContentLanguage),
			CacheControl: optional(content.CacheControl), StorageClass: types.StorageClass(content.StorageClass),
			ServerSideEncryption: types.ServerSideEncryption(content.Encryption), SSEKMSKeyId: optional(content.KMSKey),
		}, unsignedPayload)
	})
	if err != nil {
		return Written{}, missingIsChanged(err)
	}
	b.noteChange(StateChange{Key: key, Versioned: !isNull(aws.ToString(out.VersionId))})
	return receipt(out.ETag, replyHeader(out, nil)), nil
}

var errNoResult = errors.New("the reply holds no result")

func missingIsChanged(err error) error {
	if errors.Is(err, ErrNotFound) {
		return errors.Join(ErrPrecondition, err)
	}
	return err
}

func receipt(etag *string, header http.Header) Written {
	// Some servers cache their Date header for a second or more. A local clock that is right makes up for that.
	date := storeTime(header)
	return Written{ETag: unquoted(etag), By: date.Add(min(max(time.Since(date), 0), 2*time.Second))}
}

// Copy copies an object of at most MaxCopySize inside the store, with its tags and with
// new attributes. The condition on the destination only counts with Habits.CopyCondition.
func (b *Bucket) Copy(ctx context.Context, source Source, size int64, key string, attributes Attributes, condition Condition) (written Written, err error) {
	if err := b.noteStart(ctx, key); err != nil {
		return Written{}, err
	}
	err = b.adapt(ctx, opCopy, condition, func(habits Habits) (err error) {
		if habits.RefusesCopyCondition {
			condition = Condition{}
		}
		written, err = b.copy(ctx, habits, source, size, key, attributes, condition)
		return err
	})
	return written, err
}

func (b *Bucket) copy(ctx context.Context, habits Habits, source Source, size int64, key string, attributes Attributes, condition Condition) (Written, error) {
	c := call{operation: opCopy, key: key, timeout: copying(size), effect: changesObject}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.CopyObjectOutput, error) {
		out, err := b.api.CopyObject(ctx, &s3.CopyObjectInput{
			Bucket: &b.name, Key: &key, CopySource: b.copySource(source), CopySourceIfMatch: quoted(source.ETag),
			IfMatch: habits.ifMatch(condition.ETag), IfNoneMatch: condition.ifNoneMatch(),
			MetadataDirective: types.MetadataDirectiveReplace, Metadata: attributes.Metadata,
			ContentType: optional(attributes.ContentType), ContentEncoding: optional(attributes.ContentEncoding),
			ContentDisposition: optional(attributes.ContentDisposition), ContentLanguage: optional(attributes.ContentLanguage),
			CacheControl: optional(attributes.CacheControl), StorageClass: types.StorageClass(attributes.StorageClass),
			ServerSideEncryption: types.ServerSideEncryption(attributes.Encryption), SSEKMSKeyId: optional(attributes.KMSKey),
		})
		if err == nil && out.CopyObjectResult == nil {
			err = errNoResult
		}
		return out, err
	})
	if err != nil {
		return Written{}, err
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
