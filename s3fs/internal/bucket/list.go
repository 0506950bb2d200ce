package bucket

import (
	"context"
	"errors"
	"iter"
	"net/url"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// Query selects keys to list.
type Query struct {
	Prefix string
	After  string
	// Shallow gives whatever lies below the next slash as one Folder.
	Shallow  bool
	PageSize int32 // 0 is the store's largest
}

// Listed is one item of a listing.
type Listed struct {
	Object
	Folder  bool // Key is a common prefix, and nothing else is set
	Current bool // in a listing of versions: the newest of its key
	Deleted bool // in a listing of versions: a delete marker
}

// List fetches pages as they are consumed. An error is the last thing that it yields.
func (b *Bucket) List(ctx context.Context, query Query) iter.Seq2[Listed, error] {
	in := s3.ListObjectsV2Input{Bucket: &b.name, Prefix: &query.Prefix, StartAfter: optional(query.After), EncodingType: types.EncodingTypeUrl}
	if query.Shallow {
		in.Delimiter = aws.String("/")
	}
	if query.PageSize > 0 {
		in.MaxKeys = &query.PageSize
	}
	return paged(func() (items []Listed, encoding types.EncodingType, more bool, err error) {
		out, err := b.listPage(ctx, &in)
		if err != nil {
			return nil, "", false, err
		}
		for _, o := range out.Contents {
			items = append(items, Listed{Object: Object{
				Key: aws.ToString(o.Key), ETag: unquoted(o.ETag), Size: aws.ToInt64(o.Size), Modified: aws.ToTime(o.LastModified),
				Archived: listedAsArchived(o),
			}})
		}
		for _, p := range out.CommonPrefixes {
			items = append(items, Listed{Object: Object{Key: aws.ToString(p.Prefix)}, Folder: true})
		}
		in.ContinuationToken, more = out.NextContinuationToken, aws.ToBool(out.IsTruncated)
		if more && in.ContinuationToken == nil {
			err = errors.New("the store cut a listing short and gave no way to go on")
		}
		return items, out.EncodingType, more, err
	})
}

// listPage fetches one page. Not every store takes the header that asks which archived
// objects are restored, so it is only sent once the listing has shown such an object.
func (b *Bucket) listPage(ctx context.Context, in *s3.ListObjectsV2Input) (*s3.ListObjectsV2Output, error) {
	fetch := func() (*s3.ListObjectsV2Output, error) {
		return retry(ctx, b, call{operation: "ListObjectsV2", key: *in.Prefix, timeout: slow / 2},
			func(ctx context.Context) (*s3.ListObjectsV2Output, error) { return b.api.ListObjectsV2(ctx, in) })
	}
	out, err := fetch()
	if err != nil || in.OptionalObjectAttributes != nil || !slices.ContainsFunc(out.Contents, listedAsArchived) {
		return out, err
	}
	in.OptionalObjectAttributes = []types.OptionalObjectAttributes{types.OptionalObjectAttributesRestoreStatus}
	fuller, err := fetch()
	if errors.Is(err, ErrRefused) {
		in.OptionalObjectAttributes = nil
		return out, nil
	}
	return fuller, err
}

func listedAsArchived(o types.Object) bool {
	restored := o.RestoreStatus != nil && !aws.ToBool(o.RestoreStatus.IsRestoreInProgress) && o.RestoreStatus.RestoreExpiryDate != nil
	return isArchive(string(o.StorageClass)) && !restored
}

// ListAll returns a whole listing or an error.
func (b *Bucket) ListAll(ctx context.Context, query Query) ([]Listed, error) {
	var all []Listed
	for item, err := range b.List(ctx, query) {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

// Holds reports whether any key starts with prefix.
func (b *Bucket) Holds(ctx context.Context, prefix string) (bool, error) {
	for _, err := range b.List(ctx, Query{Prefix: prefix, PageSize: 1}) {
		return err == nil, err
	}
	return false, nil
}

func paged(next func() (items []Listed, encoding types.EncodingType, more bool, err error)) iter.Seq2[Listed, error] {
	return func(yield func(Listed, error) bool) {
		for {
			items, encoding, more, err := next()
			if err != nil {
				yield(Listed{}, err)
				return
			}
			for _, item := range items {
				item.Key, err = decodeKey(item.Key, encoding)
				if !yield(item, err) || err != nil {
					return
				}
			}
			if !more {
				return
			}
		}
	}
}

// decodeKey goes by what the reply says: not every store encodes when asked to.
func decodeKey(key string, encoding types.EncodingType) (string, error) {
	if encoding != types.EncodingTypeUrl {
		return key, nil
	}
	return url.QueryUnescape(key)
}
