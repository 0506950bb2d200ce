package bucket

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Multipart names an unfinished multipart upload. Parts count from 0.
type Multipart struct {
	Key string `json:"key"`
	ID  string `json:"id"`
}

// Begin starts a multipart upload.
func (b *Bucket) Begin(ctx context.Context, key string, attributes Attributes) (Multipart, error) {
	c := call{operation: "CreateMultipartUpload", key: key, timeout: quick, effect: addsToUpload}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.CreateMultipartUploadOutput, error) {
		return b.api.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{
			Bucket: &b.name, Key: &key, Metadata: attributes.Metadata, Tagging: optional(attributes.Tags),
			StorageClass:         types.StorageClass(attributes.StorageClass),
			ServerSideEncryption: types.ServerSideEncryption(attributes.Encryption),
			SSEKMSKeyId:          optional(attributes.KMSKey),
			CacheControl:         optional(attributes.CacheControl),
			ContentDisposition:   optional(attributes.ContentDisposition),
			ContentEncoding:      optional(attributes.ContentEncoding),
			ContentLanguage:      optional(attributes.ContentLanguage),
			ContentType:          optional(attributes.ContentType),
		})
	})
	if err != nil {
		return Multipart{}, err
	}
	return Multipart{Key: key, ID: aws.ToString(out.UploadId)}, nil
}

// Tags returns an object's tags, for a copy in parts to keep. There are none where the
// store has no tags, or the credentials may not read them.
func (b *Bucket) Tags(ctx context.Context, source Source) (string, error) {
	tags, err := cmp.Or(source.In, b).tags(ctx, source)
	if errors.Is(err, ErrRefused) {
		return "", nil
	}
	return tags, err
}

func (b *Bucket) tags(ctx context.Context, source Source) (string, error) {
	out, err := retry(ctx, b, call{operation: "GetObjectTagging", key: source.Key, timeout: quick}, func(ctx context.Context) (*s3.GetObjectTaggingOutput, error) {
		return b.api.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: &b.name, Key: &source.Key, VersionId: optional(source.VersionID)})
	})
	if err != nil {
		return "", err
	}
	tags := make(url.Values)
	for _, tag := range out.TagSet {
		tags.Set(aws.ToString(tag.Key), aws.ToString(tag.Value))
	}
	return strings.ReplaceAll(tags.Encode(), "+", "%20"), nil // not every store reads a plus as a space
}

func partNumber(index int) *int32 { return aws.Int32(int32(min(index, MaxParts)) + 1) }

// PutPart uploads one part, and returns its ETag.
func (b *Bucket) PutPart(ctx context.Context, upload Multipart, index int, body []byte) (string, error) {
	habits, _ := b.Habits(ctx) // without them the part takes longer, or fails with a better error
	return b.putPart(ctx, upload, index, body, habits.ofPart(body), maxTries)
}

func (b *Bucket) putPart(ctx context.Context, upload Multipart, index int, body []byte, sum digest, tries int) (string, error) {
	c := call{operation: "UploadPart", key: upload.Key, timeout: sending(len(body)), effect: addsToUpload, tries: tries}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.UploadPartOutput, error) {
		return b.api.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: &b.name, Key: &upload.Key, UploadId: &upload.ID, PartNumber: partNumber(index),
			Body: bytes.NewReader(body), ContentLength: aws.Int64(int64(len(body))), ContentMD5: sum.md5, ChecksumCRC32: sum.crc32,
		}, unsignedPayload)
	})
	if err != nil {
		return "", err
	}
	return unquoted(out.ETag), nil
}

// CopyPart fills one part from a span of an object, and returns its ETag.
func (b *Bucket) CopyPart(ctx context.Context, upload Multipart, index int, source Source, span drive.Span) (string, error) {
	c := call{operation: "UploadPartCopy", key: upload.Key, timeout: copying(span.Length), effect: addsToUpload}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.UploadPartCopyOutput, error) {
		out, err := b.api.UploadPartCopy(ctx, &s3.UploadPartCopyInput{
			Bucket: &b.name, Key: &upload.Key, UploadId: &upload.ID, PartNumber: partNumber(index),
			CopySource: b.copySource(source), CopySourceIfMatch: quoted(source.ETag), CopySourceRange: rangeHeader(span),
		})
		if err == nil && out.CopyPartResult == nil {
			err = errNoResult
		}
		return out, err
	})
	if err != nil {
		return "", err
	}
	return unquoted(out.CopyPartResult.ETag), nil
}

// Complete makes the parts an object. Its condition works as Put's does. After
// a lost reply, it may report ErrNoUpload for an upload that it has completed.
func (b *Bucket) Complete(ctx context.Context, upload Multipart, etags []string, condition Condition) (written Written, err error) {
	if err := b.noteStart(ctx, upload.Key); err != nil {
		return Written{}, err
	}
	if habits, _ := b.Habits(ctx); condition != (Condition{}) && !habits.CompleteCondition { // also if the habits are unknown
		if err := b.meets(ctx, upload.Key, condition); err != nil {
			return Written{}, err
		}
	}
	err = b.adapt(ctx, opComplete, condition, func(habits Habits) (err error) {
		written, err = b.complete(ctx, habits, upload, etags, condition)
		if condition != (Condition{}) && b.refusesCondition(err, habits.CompleteCondition) {
			written, err = b.complete(ctx, habits, upload, etags, Condition{})
		}
		return err
	})
	return written, err
}

// meets tests a condition ahead of a call that would ignore it. That leaves a short gap for another writer.
func (b *Bucket) meets(ctx context.Context, key string, condition Condition) error {
	current, err := b.Head(ctx, Source{Key: key})
	if err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	if Replacing(current.ETag) != condition {
		return fmt.Errorf("%s %q: %w", opComplete, key, ErrPrecondition)
	}
	return nil
}

func (b *Bucket) complete(ctx context.Context, habits Habits, upload Multipart, etags []string, condition Condition) (Written, error) {
	parts := make([]types.CompletedPart, len(etags))
	for i, etag := range etags {
		parts[i] = types.CompletedPart{PartNumber: partNumber(i), ETag: quoted(etag)}
	}
	c := call{operation: opComplete, key: upload.Key, timeout: copying(int64(len(etags)) * MinPartSize), effect: changesObject}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.CompleteMultipartUploadOutput, error) {
		return b.api.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: &b.name, Key: &upload.Key, UploadId: &upload.ID, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
			IfMatch: habits.ifMatch(condition.ETag), IfNoneMatch: condition.ifNoneMatch(),
		})
	})
	if err != nil {
		return Written{}, missingIsChanged(err)
	}
	written := receipt(out.ETag, replyHeader(out, nil))
	if written.ETag == "" { // Ceph 16 leaves it out
		written.ETag = multipartETag(etags)
	}
	return written, nil
}

// multipartETag returns the ETag that S3 derives from those of the parts.
func multipartETag(parts []string) string {
	sum := md5.New()
	for _, part := range parts {
		digest, _ := hex.DecodeString(part)
		sum.Write(digest)
	}
	return fmt.Sprintf("%x-%d", sum.Sum(nil), len(parts))
}

// Abort discards an upload's parts. One that is gone is no error.
func (b *Bucket) Abort(ctx context.Context, upload Multipart) error {
	c := call{operation: "AbortMultipartUpload", key: upload.Key, timeout: slow / 2}
	_, err := retry(ctx, b, c, func(ctx context.Context) (*s3.AbortMultipartUploadOutput, error) {
		return b.api.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: &b.name, Key: &upload.Key, UploadId: &upload.ID})
	})
	if errors.Is(err, ErrNoUpload) {
		return nil
	}
	return err
}
