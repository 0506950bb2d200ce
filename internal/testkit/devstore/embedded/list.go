package embedded

import (
	"context"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/versity/versitygw/s3response"
)

// histories returns those of all keys with a prefix. An object that has none yet has the one version "null".
func (v *versioned) histories(ctx context.Context, bucket, prefix string) (map[string][]version, error) {
	current, err := v.ListObjectsV2(ctx, &s3.ListObjectsV2Input{Bucket: &bucket, Prefix: &prefix, StartAfter: aws.String(""), MaxKeys: aws.Int32(math.MaxInt32 - 1)})
	if err != nil {
		return nil, err
	}
	found := make(map[string][]version)
	for _, listed := range current.Contents {
		found[*listed.Key] = []version{{ID: "null", Modified: *listed.LastModified, ETag: *listed.ETag, Size: *listed.Size}}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for key, history := range v.buckets[bucket] {
		if strings.HasPrefix(key, prefix) && len(history) > 0 {
			found[key] = history
		}
	}
	return found, nil
}

func (v *versioned) ListObjectVersions(ctx context.Context, in *s3.ListObjectVersionsInput) (s3response.ListVersionsResult, error) {
	prefix, delimiter := aws.ToString(in.Prefix), aws.ToString(in.Delimiter)
	afterKey, afterID := aws.ToString(in.KeyMarker), aws.ToString(in.VersionIdMarker)
	page := s3response.ListVersionsResult{
		Name: in.Bucket, Prefix: in.Prefix, Delimiter: in.Delimiter, KeyMarker: in.KeyMarker, VersionIdMarker: in.VersionIdMarker,
		MaxKeys: in.MaxKeys, IsTruncated: aws.Bool(false),
	}
	histories, err := v.histories(ctx, *in.Bucket, prefix)
	room := aws.ToInt32(in.MaxKeys)
	// fits moves the page's end to an entry, or else marks the page as truncated.
	fits := func(key, id string) bool {
		if room--; room < 0 {
			page.IsTruncated, page.NextKeyMarker, page.NextVersionIdMarker = aws.Bool(true), &afterKey, &afterID
			return false
		}
		afterKey, afterID = key, id
		return true
	}
	for _, key := range slices.Sorted(maps.Keys(histories)) {
		if name, _, deeper := strings.Cut(key[len(prefix):], delimiter); deeper && delimiter != "" {
			if folder := prefix + name + delimiter; folder > afterKey {
				if !fits(folder, "") {
					return page, nil
				}
				page.CommonPrefixes = append(page.CommonPrefixes, types.CommonPrefix{Prefix: &folder})
			}
			continue
		}
		history := histories[key]
		unlisted := len(history)
		if key <= afterKey {
			unlisted = slices.IndexFunc(history, func(entry version) bool { return key == afterKey && entry.ID == afterID })
		}
		for i := unlisted - 1; i >= 0; i-- {
			entry := history[i]
			if !fits(key, entry.ID) {
				return page, nil
			}
			// Like S3, it tells times to the second.
			latest, modified := aws.Bool(i == len(history)-1), aws.Time(entry.Modified.UTC().Truncate(time.Second))
			if entry.Deleted {
				page.DeleteMarkers = append(page.DeleteMarkers, types.DeleteMarkerEntry{Key: &key, VersionId: &entry.ID, IsLatest: latest, LastModified: modified})
				continue
			}
			page.Versions = append(page.Versions, s3response.ObjectVersion{
				Key: &key, VersionId: &entry.ID, IsLatest: latest, LastModified: modified, ETag: &entry.ETag, Size: &entry.Size,
				StorageClass: types.ObjectVersionStorageClassStandard,
			})
		}
	}
	return page, err
}
