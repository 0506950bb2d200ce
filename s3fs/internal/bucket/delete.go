package bucket

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
)

// Delete removes objects in order and in batches. One that is missing, or no longer
// has its ETag, is no error. ErrDenied means that all the others were removed.
func (b *Bucket) Delete(ctx context.Context, objects ...Source) error {
	var denied error
	for len(objects) > 0 {
		count := slices.IndexFunc(objects, unfitForXML)
		if count < 0 {
			count = len(objects)
		}
		count = min(max(count, 1), MaxBatchSize)
		var err error
		if count == 1 {
			err = b.deleteOne(ctx, objects[0])
		} else {
			err = b.deleteBatch(ctx, objects[:count])
		}
		if errors.Is(err, ErrDenied) {
			denied = err
		} else if err != nil {
			return err
		}
		objects = objects[count:]
	}
	return denied
}

// unfitForXML reports a key that a batch would turn into another key.
func unfitForXML(object Source) bool {
	return strings.ContainsFunc(object.Key, func(r rune) bool { return r < ' ' || r == 0xFFFE || r == 0xFFFF })
}

// leftAlone reports an answer that means that the object to delete is not there.
func leftAlone(code string) bool {
	// versitygw keeps a folder's marker while the folder holds anything.
	return code == "NoSuchKey" || code == "PreconditionFailed" || code == "ErrDirectoryNotEmpty"
}

func (b *Bucket) deleteOne(ctx context.Context, object Source) error {
	c := call{operation: "DeleteObject", key: object.Key, timeout: quick, writes: true}
	_, err := retry(ctx, b, c, func(ctx context.Context) (*s3.DeleteObjectOutput, error) {
		return b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &b.name, Key: &object.Key, IfMatch: quoted(object.ETag)})
	})
	if api, ok := errors.AsType[smithy.APIError](err); ok && leftAlone(api.ErrorCode()) {
		return nil
	}
	if errors.Is(err, ErrUnsupported) && object.ETag != "" {
		return b.deleteOne(ctx, Source{Key: object.Key})
	}
	return err
}

func (b *Bucket) deleteBatch(ctx context.Context, objects []Source) error {
	left := make([]types.ObjectIdentifier, len(objects))
	for i, object := range objects {
		left[i] = types.ObjectIdentifier{Key: &object.Key, ETag: optional(object.ETag)}
	}
	c := call{operation: "DeleteObjects", key: objects[0].Key, timeout: slow, writes: true}
	_, err := retry(ctx, b, c, func(ctx context.Context) (*s3.DeleteObjectsOutput, error) {
		out, err := b.client.DeleteObjects(ctx, &s3.DeleteObjectsInput{Bucket: &b.name, Delete: &types.Delete{Objects: left, Quiet: aws.Bool(true)}})
		if err != nil {
			return nil, err
		}
		failed := make(map[string]bool)
		for _, failure := range out.Errors {
			code := aws.ToString(failure.Code)
			if leftAlone(code) {
				continue
			}
			failed[aws.ToString(failure.Key)] = true
			// A denial is the outcome only if no other failure is worth another try.
			if err == nil || code != "AccessDenied" {
				err = &smithy.GenericAPIError{Code: code, Message: aws.ToString(failure.Key) + ": " + aws.ToString(failure.Message)}
			}
		}
		left = slices.DeleteFunc(left, func(o types.ObjectIdentifier) bool { return !failed[*o.Key] })
		return out, err
	})
	return err
}
