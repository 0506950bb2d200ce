package bucket

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"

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
			Bucket: &b.name, Key: &key, Metadata: attributes.Metadata,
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

func partNumber(index int) *int32 { return aws.Int32(int32(min(index, MaxParts)) + 1) }

// PutPart uploads one part, and returns its ETag.
func (b *Bucket) PutPart(ctx context.Context, upload Multipart, index int, body []byte) (string, error) {
	c := call{operation: "UploadPart", key: upload.Key, timeout: sending(len(body)), effect: addsToUpload}
	// Without TLS to guard a part, the SDK would hash it with SHA-256. A CRC finds damage at a fraction of the cost.
	var crc *string
	if b.withoutTLS {
		crc = aws.String(base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE(body))))
	}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.UploadPartOutput, error) {
		return b.api.UploadPart(ctx, &s3.UploadPartInput{
			Bucket: &b.name, Key: &upload.Key, UploadId: &upload.ID, PartNumber: partNumber(index), Body: bytes.NewReader(body), ChecksumCRC32: crc,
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
			err = errors.New("the reply holds no result")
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
func (b *Bucket) Complete(ctx context.Context, upload Multipart, etags []string, condition Condition) (Written, error) {
	parts := make([]types.CompletedPart, len(etags))
	for i, etag := range etags {
		parts[i] = types.CompletedPart{PartNumber: partNumber(i), ETag: quoted(etag)}
	}
	c := call{operation: opComplete, key: upload.Key, timeout: copying(int64(len(etags)) * MinPartSize), effect: changesObject}
	out, err := retry(ctx, b, c, func(ctx context.Context) (*s3.CompleteMultipartUploadOutput, error) {
		return b.api.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
			Bucket: &b.name, Key: &upload.Key, UploadId: &upload.ID, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
			IfMatch: quoted(condition.ETag), IfNoneMatch: condition.ifNoneMatch(),
		})
	})
	if err != nil {
		return Written{}, missingIsChanged(err)
	}
	return receipt(out.ETag, replyHeader(out, nil)), nil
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
