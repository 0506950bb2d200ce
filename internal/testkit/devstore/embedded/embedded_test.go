package embedded_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// history gives each version's key and content, sorted, from pages of two entries. A star marks the latest.
func history(ctx context.Context, t *testing.T, client *s3.Client, bucket string) (entries string, ids map[string]*string) {
	t.Helper()
	var all []string
	ids = make(map[string]*string)
	add := func(key, content string, latest bool, id *string) {
		all = append(all, key+"="+content+map[bool]string{true: "*"}[latest])
		ids[key+"="+content] = id
	}
	for pages := s3.NewListObjectVersionsPaginator(client, &s3.ListObjectVersionsInput{Bucket: &bucket, MaxKeys: aws.Int32(2)}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		must(t, err)
		for _, marker := range page.DeleteMarkers {
			add(*marker.Key, "deleted", *marker.IsLatest, marker.VersionId)
		}
		for _, version := range page.Versions {
			got, err := client.GetObject(ctx, &s3.GetObjectInput{Bucket: &bucket, Key: version.Key, VersionId: version.VersionId, IfMatch: version.ETag})
			must(t, err)
			content, err := io.ReadAll(got.Body)
			must(t, err, got.Body.Close())
			add(*version.Key, string(content)+got.Metadata["note"], *version.IsLatest, version.VersionId)
		}
	}
	slices.Sort(all)
	return strings.Join(all, " "), ids
}

// The same test runs on MinIO, which shows that the embedded store's versions behave as a real store's do.
func TestVersions(t *testing.T) {
	ctx, bucket := t.Context(), teststore.New(t)
	client := s3.NewFromConfig(*bucket.AWS(), func(o *s3.Options) {
		o.BaseEndpoint, o.UsePathStyle, o.DisableLogOutputChecksumValidationSkipped = &bucket.URL, true, true
	})
	want := func(expected string) map[string]*string {
		t.Helper()
		got, ids := history(ctx, t, client, bucket.Name)
		if got != expected {
			t.Fatalf("the versions are\n%s, want\n%s", got, expected)
		}
		return ids
	}
	bucket.Put("a+b", []byte("old"))
	bucket.Put("untouched", []byte("old"))
	must(t, bucket.MakeBucket(ctx, bucket.Name, true))
	bucket.Put("a+b", []byte("new"))
	bucket.Delete("a+b")
	_, err := client.PutObject(ctx, &s3.PutObjectInput{Bucket: &bucket.Name, Key: aws.String("a+b"), Body: strings.NewReader("again"), IfNoneMatch: aws.String("*")})
	must(t, err)
	ids := want("a+b=again* a+b=deleted a+b=new a+b=old untouched=old*")

	_, err = client.CopyObject(ctx, &s3.CopyObjectInput{
		Bucket: &bucket.Name, Key: aws.String("a+b"), CopySource: aws.String(fmt.Sprint(bucket.Name, "/a%2Bb?versionId=", *ids["a+b=new"])),
		MetadataDirective: "REPLACE", Metadata: map[string]string{"note": "-restored"},
	})
	must(t, err)
	ids = want("a+b=again a+b=deleted a+b=new a+b=new-restored* a+b=old untouched=old*")

	for _, destroyed := range []string{"a+b=new-restored", "a+b=old"} {
		_, err = client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &bucket.Name, Key: aws.String("a+b"), VersionId: ids[destroyed]})
		must(t, err)
	}
	want("a+b=again* a+b=deleted a+b=new untouched=old*")
	if got := string(bucket.Get("a+b")); got != "again" {
		t.Errorf("the current object is %q", got)
	}
}

func TestADeletedFileCanBecomeAFolderAndBack(t *testing.T) {
	if teststore.IsMinIO() {
		t.Skip("MinIO does not list what lies under a deleted file's name")
	}
	bucket := teststore.New(t)
	must(t, bucket.MakeBucket(t.Context(), bucket.Name, true))
	for _, keys := range [][]string{{"x"}, {"x/", "x/y"}, {"x"}} {
		for _, key := range keys {
			bucket.Put(key, nil)
		}
		if got := bucket.Keys(""); !slices.Equal(got, keys) {
			t.Errorf("the keys are %q, want %q", got, keys)
		}
		bucket.Delete(keys...)
	}
}
