package bucket

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"net/url"
	"slices"
	"strings"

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
	// WithAttributes fills in objects' Attributes where the store can list them, and leaves them nil elsewhere.
	WithAttributes bool
}

// Listed is one item of a listing.
type Listed struct {
	Object
	Folder  bool // Key is a common prefix, and nothing else is set
	Current bool // in a listing of versions: the newest of its key
	Deleted bool // in a listing of versions: a delete marker
}

// List gives objects in the order of their keys, and folders likewise. It fetches
// pages as they are consumed. An error is the last thing that it yields.
func (b *Bucket) List(ctx context.Context, query Query) iter.Seq2[Listed, error] {
	if b.name == b.files { // which is never a directory bucket
		return b.listAsSent(ctx, query)
	}
	return paged(b.orderedPages(ctx, query))
}

func (b *Bucket) listAsSent(ctx context.Context, query Query) iter.Seq2[Listed, error] {
	return paged(b.pages(ctx, query))
}

// orderedPages puts right the listings of a directory bucket. A listing that fits one
// page is simply sorted, so only a longer or a refused one needs the store's habits.
func (b *Bucket) orderedPages(ctx context.Context, query Query) func() (page, error) {
	next, started := b.pages(ctx, query), false
	return func() (page, error) {
		habits, known := b.assumed()
		if started {
			return next()
		} else if started = true; habits.Unordered {
			return b.wholeListing(ctx, query)
		}
		first, err := next()
		if !known && (malformed(err) || err == nil && first.next != "") {
			if habits, learnErr := b.Habits(ctx); habits.Unordered {
				return b.wholeListing(ctx, query)
			} else if learnErr != nil && !errors.Is(learnErr, ErrRefused) {
				return page{}, errors.New("the order of the store's listings could not be learnt: " + learnErr.Error())
			}
		}
		first.items = inOrder(first.items, query)
		return first, err
	}
}

// wholeListing lists all of the folder in which the query's prefix ends.
func (b *Bucket) wholeListing(ctx context.Context, query Query) (page, error) {
	folder := query.Prefix[:strings.LastIndex(query.Prefix, "/")+1]
	all, err := collect(b.listAsSent(ctx, Query{Prefix: folder, Shallow: query.Shallow}))
	return page{items: inOrder(all, query)}, err
}

// inOrder sorts items, and drops those that the query does not select.
func inOrder(items []Listed, query Query) []Listed {
	items = slices.DeleteFunc(items, func(item Listed) bool {
		after := item.Key > query.After || item.Folder && strings.HasPrefix(query.After, item.Key)
		return !after || !strings.HasPrefix(item.Key, query.Prefix)
	})
	slices.SortFunc(items, func(a, b Listed) int { return cmp.Compare(a.Key, b.Key) })
	return items
}

// pages returns a function that fetches the next page each time.
func (b *Bucket) pages(ctx context.Context, query Query) func() (page, error) {
	in := s3.ListObjectsV2Input{Bucket: &b.name, Prefix: &query.Prefix, StartAfter: optional(query.After), EncodingType: types.EncodingTypeUrl}
	if query.Shallow {
		in.Delimiter = aws.String("/")
	}
	if query.PageSize > 0 {
		in.MaxKeys = &query.PageSize
	}
	return func() (page, error) {
		out, attributes, err := b.listPage(ctx, &in, query.WithAttributes)
		if err != nil {
			return page{}, err
		}
		items := make([]Listed, 0, len(out.Contents)+len(out.CommonPrefixes))
		for _, o := range out.Contents {
			items = append(items, Listed{Object: Object{
				Key: aws.ToString(o.Key), ETag: unquoted(o.ETag), Size: aws.ToInt64(o.Size), Modified: aws.ToTime(o.LastModified),
				Archived: listedAsArchived(o),
			}})
		}
		for i := range attributes {
			items[i].Attributes = attributes[i]
		}
		for _, p := range out.CommonPrefixes {
			items = append(items, Listed{Object: Object{Key: aws.ToString(p.Prefix)}, Folder: true})
		}
		token, _ := unmend(aws.ToString(out.NextContinuationToken))
		in.ContinuationToken = &token
		return newPage(items, out.EncodingType, out.IsTruncated, token)
	}
}

// listPage fetches one page. Not every store takes the header that asks which archived
// objects are restored, so it is only sent once the listing has shown such an object.
func (b *Bucket) listPage(ctx context.Context, in *s3.ListObjectsV2Input, withAttributes bool) (*s3.ListObjectsV2Output, []*Attributes, error) {
	fetch := func() (*s3.ListObjectsV2Output, []*Attributes, error) {
		if withAttributes {
			if out, attributes := b.listWithAttributes(ctx, in); out != nil {
				return out, attributes, nil
			}
		}
		out, err := retry(ctx, b, call{operation: "ListObjectsV2", key: *in.Prefix, timeout: slow / 2},
			func(ctx context.Context) (*s3.ListObjectsV2Output, error) {
				return b.api.ListObjectsV2(ctx, in, keepListing(new([]byte)))
			})
		return out, nil, err
	}
	out, attributes, err := fetch()
	if err != nil || in.OptionalObjectAttributes != nil || !slices.ContainsFunc(out.Contents, listedAsArchived) {
		return out, attributes, err
	}
	in.OptionalObjectAttributes = []types.OptionalObjectAttributes{types.OptionalObjectAttributesRestoreStatus}
	fuller, fullerAttributes, err := fetch()
	if errors.Is(err, ErrRefused) {
		in.OptionalObjectAttributes = nil
		return out, attributes, nil
	}
	return fuller, fullerAttributes, err
}

func listedAsArchived(o types.Object) bool {
	restored := o.RestoreStatus != nil && !aws.ToBool(o.RestoreStatus.IsRestoreInProgress) && o.RestoreStatus.RestoreExpiryDate != nil
	return isArchive(string(o.StorageClass)) && !restored
}

// ListAll returns a whole listing or an error.
func (b *Bucket) ListAll(ctx context.Context, query Query) ([]Listed, error) {
	return collect(b.List(ctx, query))
}

func collect(listing iter.Seq2[Listed, error]) ([]Listed, error) {
	var all []Listed
	for item, err := range listing {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

// Holds reports whether any key starts with prefix, which is empty or ends in a slash.
func (b *Bucket) Holds(ctx context.Context, prefix string) (bool, error) {
	for _, err := range b.listAsSent(ctx, Query{Prefix: prefix, PageSize: 1}) {
		return err == nil, err
	}
	return false, nil
}

// page is one reply to a listing.
type page struct {
	items []Listed
	next  string // where the following page starts; empty on the last
}

func newPage(items []Listed, encoding types.EncodingType, truncated *bool, next string) (_ page, err error) {
	for i := range items {
		if items[i].Key, err = decodeKey(items[i].Key, encoding); err != nil {
			return page{}, err
		}
	}
	switch {
	case !aws.ToBool(truncated):
		return page{items: items}, nil
	case next == "":
		return page{}, errors.New("the store cut a listing short and gave no way to go on")
	}
	return page{items, next}, nil
}

// maxEmptyPages bounds a run of empty pages, which a store sends as it skips deleted keys.
const maxEmptyPages = 1000

var errEndlessListing = errors.New("the store's listing goes round in circles")

func paged(fetch func() (page, error)) iter.Seq2[Listed, error] {
	type ends struct{ first, firstVersion, last string }
	return func(yield func(Listed, error) bool) {
		starts, contents := make(map[string]bool), make(map[ends]bool)
		for empty := 0; ; {
			p, err := fetch()
			if errors.Is(err, errBackslash) {
				return
			}
			repeated := starts[p.next]
			if empty++; len(p.items) > 0 {
				content := ends{p.items[0].Key, p.items[0].VersionID, p.items[len(p.items)-1].Key}
				repeated = repeated || contents[content] && p.next != ""
				empty, contents[content] = 0, true
			}
			if err == nil && (repeated || empty > maxEmptyPages) {
				err = errEndlessListing
			}
			if err != nil {
				yield(Listed{}, err)
				return
			}
			for _, item := range p.items {
				if !yield(item, nil) {
					return
				}
			}
			if p.next == "" {
				return
			}
			starts[p.next] = true
		}
	}
}

// decodeKey goes by what the reply says: not every store encodes when asked to.
func decodeKey(key string, encoding types.EncodingType) (string, error) {
	if key, mended := unmend(key); mended || encoding != types.EncodingTypeUrl {
		return key, nil
	}
	return url.QueryUnescape(key)
}
