package embedded

import (
	"context"
	"os"
	"path/filepath"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/backend"
	"github.com/versity/versitygw/s3err"
	"github.com/versity/versitygw/s3response"
)

// These are the S3 operations that versioning changes.

func (v *versioned) PutBucketVersioning(ctx context.Context, bucket string, status types.BucketVersioningStatus) error {
	if status != types.BucketVersioningStatusEnabled {
		return s3err.GetAPIError(s3err.ErrNotImplemented)
	}
	if _, err := v.HeadBucket(ctx, &s3.HeadBucketInput{Bucket: &bucket}); err != nil || v.enabled(bucket) {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if err := os.MkdirAll(filepath.Join(v.dir, bucket), 0o750); err != nil {
		return err
	}
	v.buckets[strings.Clone(bucket)] = make(map[string][]version)
	return nil
}

func (v *versioned) GetBucketVersioning(ctx context.Context, bucket string) (s3response.GetBucketVersioningOutput, error) {
	if v.enabled(bucket) {
		return s3response.GetBucketVersioningOutput{Status: new(types.BucketVersioningStatusEnabled)}, nil
	}
	return v.Posix.GetBucketVersioning(ctx, bucket)
}

func (v *versioned) DeleteBucket(ctx context.Context, bucket string) error {
	histories, err := v.histories(ctx, bucket, "")
	if err == nil && len(histories) > 0 {
		err = s3err.GetAPIError(s3err.ErrBucketNotEmpty)
	}
	if err == nil {
		err = v.Posix.DeleteBucket(ctx, bucket)
	}
	if err != nil {
		return err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	delete(v.buckets, bucket)
	return os.RemoveAll(filepath.Join(v.dir, bucket))
}

func (v *versioned) PutObject(ctx context.Context, in s3response.PutObjectInput) (out s3response.PutObjectOutput, err error) {
	id, err := v.change(ctx, object{*in.Bucket, *in.Key}, func() (err error) {
		out, err = v.Posix.PutObject(ctx, in)
		return err
	})
	out.VersionID = id
	return out, err
}

func (v *versioned) CompleteMultipartUpload(ctx context.Context, in *s3.CompleteMultipartUploadInput) (out s3response.CompleteMultipartUploadResult, id string, err error) {
	id, err = v.change(ctx, object{*in.Bucket, *in.Key}, func() (err error) {
		out, _, err = v.Posix.CompleteMultipartUpload(ctx, in)
		return err
	})
	return out, id, err
}

func (v *versioned) CopyObject(ctx context.Context, in s3response.CopyObjectInput) (out s3response.CopyObjectOutput, err error) {
	if in.CopySource, in.CopySourceIfMatch, err = v.source(ctx, in.CopySource, in.CopySourceIfMatch); err != nil {
		return out, err
	}
	id, err := v.change(ctx, object{*in.Bucket, *in.Key}, func() (err error) {
		out, err = v.Posix.CopyObject(ctx, in)
		return err
	})
	out.VersionId = backend.GetPtrFromString(id)
	return out, err
}

func (v *versioned) UploadPartCopy(ctx context.Context, in *s3.UploadPartCopyInput) (out s3response.CopyPartResult, err error) {
	if in.CopySource, in.CopySourceIfMatch, err = v.source(ctx, in.CopySource, in.CopySourceIfMatch); err != nil {
		return out, err
	}
	return v.Posix.UploadPartCopy(ctx, in)
}

// source points a copy of a version at the archive.
func (v *versioned) source(ctx context.Context, source, ifMatch *string) (newSource, newIfMatch *string, err error) {
	bucket, key, id, err := backend.ParseCopySource(aws.ToString(source))
	if err != nil || id == "" || !v.tracks(object{bucket, key}) {
		return source, ifMatch, err
	}
	found, archived, err := v.locate(ctx, object{bucket, key}, id)
	return archived.copySource(), found.unmet(ifMatch), err
}

// unmet drops an If-Match that the version meets, since the archive's copy of a multipart upload has another ETag.
func (entry version) unmet(ifMatch *string) *string {
	if strings.Trim(aws.ToString(ifMatch), `"`) == strings.Trim(entry.ETag, `"`) {
		return nil
	}
	return ifMatch
}

// latestID is that of the version which a read of the current object has just met, if that is known.
func (v *versioned) latestID(o object, etag *string) *string {
	if history := v.recorded(o); len(history) > 0 && history[len(history)-1].ETag == aws.ToString(etag) {
		return &history[len(history)-1].ID
	}
	return nil
}

func (v *versioned) HeadObject(ctx context.Context, in *s3.HeadObjectInput) (*s3.HeadObjectOutput, error) {
	o, id := object{*in.Bucket, *in.Key}, aws.ToString(in.VersionId)
	if id == "" || !v.tracks(o) {
		out, err := v.Posix.HeadObject(ctx, in)
		if err == nil {
			out.VersionId = v.latestID(o, out.ETag)
		}
		return out, err
	}
	found, archived, err := v.locate(ctx, o, id)
	if err != nil {
		return nil, err
	}
	in.Bucket, in.Key, in.VersionId, in.IfMatch = &archived.bucket, &archived.key, nil, found.unmet(in.IfMatch)
	out, err := v.Posix.HeadObject(ctx, in)
	if err == nil {
		out.VersionId, out.ETag, out.LastModified = &found.ID, &found.ETag, &found.Modified
	}
	return out, err
}

func (v *versioned) GetObject(ctx context.Context, in *s3.GetObjectInput) (*s3.GetObjectOutput, error) {
	o, id := object{*in.Bucket, *in.Key}, aws.ToString(in.VersionId)
	if id == "" || !v.tracks(o) {
		out, err := v.Posix.GetObject(ctx, in)
		if err == nil {
			out.VersionId = v.latestID(o, out.ETag)
		}
		return out, err
	}
	found, archived, err := v.locate(ctx, o, id)
	if err != nil {
		return nil, err
	}
	in.Bucket, in.Key, in.VersionId, in.IfMatch = &archived.bucket, &archived.key, nil, found.unmet(in.IfMatch)
	out, err := v.Posix.GetObject(ctx, in)
	if err == nil {
		out.VersionId, out.ETag, out.LastModified = &found.ID, &found.ETag, &found.Modified
	}
	return out, err
}

func (v *versioned) GetObjectTagging(ctx context.Context, bucket, key, id string) (map[string]string, error) {
	if id == "" || !v.tracks(object{bucket, key}) {
		return v.Posix.GetObjectTagging(ctx, bucket, key, id)
	}
	_, archived, err := v.locate(ctx, object{bucket, key}, id)
	if err != nil {
		return nil, err
	}
	return v.Posix.GetObjectTagging(ctx, archived.bucket, archived.key, "")
}

func (v *versioned) DeleteObject(ctx context.Context, in *s3.DeleteObjectInput) (out *s3.DeleteObjectOutput, err error) {
	o := object{*in.Bucket, *in.Key}
	if id := aws.ToString(in.VersionId); id != "" && v.tracks(o) {
		return &s3.DeleteObjectOutput{VersionId: in.VersionId}, v.destroy(ctx, o, id)
	}
	id, err := v.change(ctx, o, func() (err error) {
		out, err = v.Posix.DeleteObject(ctx, in)
		return err
	})
	if err == nil && id != "" {
		out.DeleteMarker, out.VersionId = aws.Bool(true), &id
	}
	return out, err
}

func (v *versioned) DeleteObjects(ctx context.Context, in *s3.DeleteObjectsInput) (result s3response.DeleteResult, _ error) {
	for _, named := range in.Delete.Objects {
		if _, err := v.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: in.Bucket, Key: named.Key, VersionId: named.VersionId}); err != nil {
			result.Error = append(result.Error, s3err.ObjectDeleteError(named.Key, named.VersionId, err))
		} else {
			result.Deleted = append(result.Deleted, types.DeletedObject{Key: named.Key, VersionId: named.VersionId})
		}
	}
	return result, nil
}
