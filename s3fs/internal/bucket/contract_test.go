package bucket

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// The simulation's findings count only if its store is a true model. So each test here runs
// on the real test store, and on the store in memory with the dialect that is claimed for it.

// dialectOfTestStore is the claim.
func dialectOfTestStore() memstore.Dialect {
	if teststore.IsMinIO() {
		return memstore.Dialect{IgnoresCopyCondition: true, IgnoresDeleteCondition: true, Shadows: true}
	}
	return memstore.Dialect{IgnoresCopyCondition: true}
}

// asAWS sends every condition, so that the tests see what the store makes of it.
var asAWS = Options{Habits: &Habits{PutCondition: true, CompleteCondition: true, CopyCondition: true, DeleteCondition: true}}

func onBothStores(t *testing.T, versioned bool, test func(t *testing.T, b *Bucket)) {
	t.Parallel()
	t.Run("memory", func(t *testing.T) {
		dialect := dialectOfTestStore()
		dialect.Versioned = versioned
		test(t, Over(&memstore.Client{Store: inMemory(dialect)}, "b", asAWS))
	})
	t.Run("real", func(t *testing.T) {
		if kind := teststore.Kind(); kind != "minio" && kind != "embedded" {
			t.Skipf("no dialect is claimed for %s", kind)
		}
		newBucket := teststore.New
		if versioned {
			newBucket = teststore.NewVersioned
		}
		b, _ := connect(t, newBucket(t), asAWS)
		test(t, b)
	})
}

func putText(t *testing.T, b *Bucket, key, body string) string {
	t.Helper()
	written, err := b.Put(t.Context(), key, text(body), Condition{})
	must(t, err)
	return written.ETag
}

func wantSame[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// contentAt returns an object's content, or "absent".
func contentAt(t *testing.T, b *Bucket, key string) string {
	t.Helper()
	data, _, err := b.Read(t.Context(), key, "")
	if errors.Is(err, ErrNotFound) {
		return "absent"
	}
	must(t, err)
	return string(data)
}

func listedKeys(t *testing.T, b *Bucket, query Query) string {
	t.Helper()
	listing, err := b.ListAll(t.Context(), query)
	must(t, err)
	var keys []string
	for _, item := range listing {
		keys = append(keys, item.Key)
	}
	slices.Sort(keys)
	return strings.Join(keys, ",")
}

func TestContractOfConditionalPuts(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		ctx := t.Context()
		first, err := b.Put(ctx, "k", text("one"), Condition{Absent: true})
		must(t, err)
		wantSame(t, "the ETag, which is the MD5", first.ETag, "f97c5d29941bfb1b2fdab0874906ab82")
		wantErr(t, failure(b.Put(ctx, "k", text("lost"), Condition{Absent: true})), ErrPrecondition)
		wantErr(t, failure(b.Put(ctx, "missing", text("lost"), Replacing(first.ETag))), ErrPrecondition)

		// A condition cannot tell two writes of equal content apart.
		wantSame(t, "the ETag of equal content", putText(t, b, "k", "one"), first.ETag)
		second, err := b.Put(ctx, "k", text("two"), Replacing(first.ETag))
		must(t, err)
		wantErr(t, failure(b.Put(ctx, "k", text("lost"), Replacing(first.ETag))), ErrPrecondition)

		_, _, err = b.Read(ctx, "k", second.ETag)
		wantErr(t, err, ErrNotModified)
		wantSame(t, "the content", contentAt(t, b, "k"), "two")
		wantSame(t, "the key that was refused", contentAt(t, b, "missing"), "absent")
	})
}

func TestContractOfReads(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		ctx := t.Context()
		content := Content{Body: []byte("0123456789"), Attributes: Attributes{ContentType: "text/x-digits", Metadata: map[string]string{"Mixed-Case": "Value"}}}
		written, err := b.Put(ctx, "k", content, Condition{})
		must(t, err)
		found, err := b.Head(ctx, Source{Key: "k"})
		must(t, err)
		if found.ETag != written.ETag || found.Size != 10 || found.Attributes.ContentType != "text/x-digits" ||
			!maps.Equal(found.Attributes.Metadata, map[string]string{"mixed-case": "Value"}) {
			t.Errorf("HEAD gives %+v with %+v", found, found.Attributes)
		}
		if !found.Modified.Equal(found.Modified.Truncate(time.Second)) || found.Modified.Unix() > written.By.Unix() {
			t.Errorf("the object was modified at %v, and written by %v", found.Modified, written.By)
		}

		for span, want := range map[drive.Span]string{
			{}: "0123456789", {Offset: 7}: "789", {Offset: 2, Length: 3}: "234", {Offset: 8, Length: 50}: "89", {Offset: -4}: "6789",
		} {
			stream, err := b.Get(ctx, Source{Key: "k", ETag: written.ETag}, span)
			must(t, err)
			got, err := io.ReadAll(stream)
			must(t, errors.Join(err, stream.Close()))
			wantSame(t, fmt.Sprint("the span ", span), fmt.Sprint(string(got), " at ", stream.Start, " of ", stream.Size), fmt.Sprint(want, " at ", want[:1], " of 10"))
		}
		wantErr(t, failure(b.Get(ctx, Source{Key: "k"}, drive.Span{Offset: 10})), ErrRange)
		wantErr(t, failure(b.Get(ctx, Source{Key: "k", ETag: strings.Repeat("0", 32)}, drive.Span{})), ErrPrecondition)
		wantErr(t, failure(b.Get(ctx, Source{Key: "missing"}, drive.Span{})), ErrNotFound)
		wantErr(t, failure(b.Head(ctx, Source{Key: "missing"})), ErrNotFound)
		wantErr(t, failure(b.Sibling("no-such-bucket").ListAll(ctx, Query{})), ErrNoBucket)
	})
}

func TestContractOfLimits(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		withNote := func(size int) Content {
			return Content{Attributes: Attributes{Metadata: map[string]string{"note": strings.Repeat("n", size)}}}
		}
		must(t, failure(b.Put(t.Context(), "k", withNote(1950), Condition{})))
		wantErr(t, failure(b.Put(t.Context(), "k", withNote(2100), Condition{})), ErrMetadata)
		wantErr(t, failure(b.Put(t.Context(), strings.Repeat("k", 1025), Content{}, Condition{})), ErrKey)
	})
}

func TestContractOfCopies(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		ctx := t.Context()
		source := Source{Key: "a b+c", ETag: putText(t, b, "a b+c", "one")}
		written, err := b.Copy(ctx, source, 3, "copy", Attributes{Metadata: map[string]string{"new": "yes"}}, Condition{Absent: true})
		must(t, err)
		wantSame(t, "the copy's ETag", written.ETag, source.ETag)
		found, err := b.Head(ctx, Source{Key: "copy"})
		must(t, err)
		wantSame(t, "the copy's metadata", found.Attributes.Metadata["new"], "yes")

		taken := putText(t, b, "taken", "theirs")
		wantErr(t, failure(b.Copy(ctx, Source{Key: source.Key, ETag: taken}, 3, "copy", Attributes{}, Condition{})), ErrPrecondition)
		wantErr(t, failure(b.Copy(ctx, Source{Key: "missing"}, 3, "copy", Attributes{}, Condition{})), ErrNotFound)
		_, err = b.Copy(ctx, source, 3, "taken", Attributes{}, Condition{Absent: true})
		wantSame(t, "a copy ignores the condition on its destination", err == nil, dialectOfTestStore().IgnoresCopyCondition)
	})
}

func TestContractOfDeletes(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		ctx := t.Context()
		one, two := putText(t, b, "one", "1"), putText(t, b, "two", "2")
		putText(t, b, "three", "3")
		must(t, b.Delete(ctx, Source{Key: "missing"}))
		must(t, b.Delete(ctx, Source{Key: "missing", ETag: one}))
		must(t, b.Delete(ctx, Source{Key: "three", ETag: one}))
		wantSame(t, "a delete ignores its condition", contentAt(t, b, "three") == "absent", dialectOfTestStore().IgnoresDeleteCondition)
		must(t, b.Delete(ctx, Source{Key: "one", ETag: one}, Source{Key: "missing"}, Source{Key: "two", ETag: two}, Source{Key: "three"}))
		wantSame(t, "what is left", listedKeys(t, b, Query{}), "")
	})
}

func TestContractOfListings(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		putText(t, b, "d/", "")
		for _, key := range []string{"d/a b+c", "d/e/f", "d/e/g/h", "d/é", "d/z", "top"} {
			putText(t, b, key, "x")
		}
		for _, size := range []int32{0, 2, 3} {
			wantSame(t, "all", listedKeys(t, b, Query{Prefix: "d/", PageSize: size}), "d/,d/a b+c,d/e/f,d/e/g/h,d/z,d/é")
			wantSame(t, "one folder", listedKeys(t, b, Query{Prefix: "d/", Shallow: true, PageSize: size}), "d/,d/a b+c,d/e/,d/z,d/é")
		}
		wantSame(t, "the top", listedKeys(t, b, Query{Shallow: true}), "d/,top")
		wantSame(t, "after a key", listedKeys(t, b, Query{Prefix: "d/", After: "d/e/f"}), "d/e/g/h,d/z,d/é")
		wantSame(t, "part of a name", listedKeys(t, b, Query{Prefix: "d/a"}), "d/a b+c")

		if dialectOfTestStore().Shadows {
			wantSame(t, "pages of one key, from a marker", listedKeys(t, b, Query{Prefix: "d/", PageSize: 1}), "d/")
			putText(t, b, "top/hidden", "x")
			wantSame(t, "beneath an object", listedKeys(t, b, Query{Prefix: "top/"}), "")
			wantSame(t, "the hidden object", contentAt(t, b, "top/hidden"), "x")
		}
	})
}

func uploadParts(ctx context.Context, t *testing.T, b *Bucket, key string, parts ...[]byte) (Multipart, []string) {
	t.Helper()
	upload, err := b.Begin(ctx, key, Attributes{Metadata: map[string]string{"from": "the start"}})
	must(t, err)
	etags := make([]string, len(parts))
	for i, part := range parts {
		etags[i], err = b.PutPart(ctx, upload, i, part)
		must(t, err)
	}
	return upload, etags
}

func TestContractOfMultipartUploads(t *testing.T) {
	onBothStores(t, false, func(t *testing.T, b *Bucket) {
		ctx := t.Context()
		old := putText(t, b, "k", "0123456789")
		upload, parts := uploadParts(ctx, t, b, "k", bytes.Repeat([]byte("p"), MinPartSize))
		last, err := b.CopyPart(ctx, upload, 1, Source{Key: "k", ETag: old}, drive.Span{Offset: 2, Length: 3})
		must(t, err)
		parts = append(parts, last)
		wantErr(t, failure(b.Complete(ctx, upload, parts, Condition{Absent: true})), ErrPrecondition)
		wantSame(t, "the object before the end", contentAt(t, b, "k"), "0123456789")

		written, err := b.Complete(ctx, upload, parts, Replacing(old))
		must(t, err)
		found, err := b.Head(ctx, Source{Key: "k"})
		must(t, err)
		if !strings.HasSuffix(written.ETag, "-2") || found.ETag != written.ETag || found.Attributes.Metadata["from"] != "the start" {
			t.Errorf("wrote %+v, and found %+v with %+v", written, found, found.Attributes)
		}
		wantSame(t, "the end of the object", contentAt(t, b, "k")[MinPartSize-1:], "p234")

		upload, parts = uploadParts(ctx, t, b, "small", []byte("too small"), []byte("last"))
		wantErr(t, failure(b.Complete(ctx, upload, parts, Condition{})), ErrRefused)
		must(t, b.Abort(ctx, upload))
		must(t, b.Abort(ctx, upload))
		wantErr(t, failure(b.Complete(ctx, upload, parts[:1], Condition{})), ErrNoUpload)
	})
}

func TestContractOfVersions(t *testing.T) {
	onBothStores(t, true, func(t *testing.T, b *Bucket) {
		ctx := t.Context()
		putText(t, b, "k", "one")
		putText(t, b, "k", "second")
		must(t, b.Delete(ctx, Source{Key: "k"}))
		wantSame(t, "the listing", listedKeys(t, b, Query{}), "")
		var versions []Listed
		var summary []string
		for version, err := range b.Versions(ctx, "") {
			must(t, err)
			versions, summary = append(versions, version), append(summary, fmt.Sprint(version.Size, version.Current, version.Deleted))
		}
		if wantSame(t, "the versions", strings.Join(summary, ","), "0 true true,6 false false,3 false false"); t.Failed() {
			return
		}
		must(t, failure(b.Copy(ctx, Source{Key: "k", VersionID: versions[2].VersionID}, 3, "k", Attributes{}, Condition{})))
		wantSame(t, "the restored content", contentAt(t, b, "k"), "one")
	})
}
