package bucket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

var known = Options{Habits: &Habits{PutCondition: true, CompleteCondition: true}}

func TestALastingRefusalIsTriedOnce(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), known)
	for _, test := range []struct {
		status int
		code   string
		want   error
	}{
		{400, "SomethingNew", ErrRefused}, {301, "PermanentRedirect", ErrRefused}, {200, "SomethingNew", ErrRefused},
		{501, "Whatever", ErrUnsupported}, {403, "AccessDenied", ErrDenied}, {403, "QuotaExceeded", ErrFull}, {507, "Whatever", ErrFull},
		{403, "InvalidObjectState", ErrArchived}, {400, "MetadataTooLarge", ErrMetadata}, {404, "NoSuchBucket", ErrNoBucket},
	} {
		wire.Inject(func(c teststore.Call) (*http.Response, error) { return c.Refuse(test.status, test.code) })
		ctx, doubt := WithDoubt(t.Context())
		var err error
		calls := wire.During(func() { _, err = b.Copy(ctx, Source{Key: "a"}, 1, "b", Attributes{}, Condition{}) })
		if !errors.Is(err, test.want) || !errors.Is(err, ErrRefused) || Code(err) != test.code || len(calls) != 1 || doubt.Load() {
			t.Errorf("%d %s gave %v after %d calls; the doubt is %v", test.status, test.code, err, len(calls), doubt.Load())
		}
	}
	wire.Inject(func(c teststore.Call) (*http.Response, error) { return c.Refuse(400, "&lt;script&gt;") })
	if code := Code(failure(b.Put(t.Context(), "a", text("x"), Condition{}))); code != "HTTP 400" {
		t.Errorf("the code to show is %q", code)
	}
	wire.Inject(func(c teststore.Call) (*http.Response, error) { return c.Refuse(409, "ConditionalRequestConflict") })
	if _, err := b.Complete(t.Context(), Multipart{Key: "a", ID: "1"}, []string{"x"}, Condition{}); !errors.Is(err, ErrNoUpload) || errors.Is(err, ErrRefused) {
		t.Errorf("a 409 from Complete gave %v", err)
	}
}

func TestNoAnswerIsTriedWithoutBound(t *testing.T) {
	t.Parallel()
	for _, status := range []int{0, 301, 400, 403, 404, 409, 412, 429, 500, 501, 503, 507} {
		for _, code := range []string{"", "SlowDown", "ConditionalRequestConflict"} {
			synctest.Test(t, func(t *testing.T) {
				var calls atomic.Int64
				client := &memstore.Client{Store: inMemory(memstore.Dialect{}), Transport: func(_ context.Context, call *memstore.Call) error {
					if calls.Add(1); status == 0 {
						return io.ErrUnexpectedEOF
					}
					return call.Fail(memstore.Refusal(status, code))
				}}
				began := time.Now()
				_, err := Over(client, "b", Options{}).Put(t.Context(), "a", text("x"), Replacing("etag"))
				if err == nil || calls.Load() > 20 || time.Since(began) > 10*time.Second {
					t.Errorf("%d %s gave %v after %d calls and %s", status, code, err, calls.Load(), time.Since(began))
				}
			})
		}
	}
}

func TestAnEndlessListingEnds(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), known)
	for name, token := range map[string]func(n int64) int64{"one token": func(int64) int64 { return 0 }, "new tokens": func(n int64) int64 { return n }} {
		var pages atomic.Int64
		wire.Inject(func(c teststore.Call) (*http.Response, error) {
			return c.Reply(200, fmt.Sprintf(`<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>%d</NextContinuationToken>
				<Contents><Key>a</Key></Contents></ListBucketResult>`, token(pages.Add(1))))
		})
		if _, err := b.ListAll(t.Context(), Query{}); !errors.Is(err, errEndlessListing) || pages.Load() > 2 {
			t.Errorf("%s: %v after %d pages", name, err, pages.Load())
		}
	}
}

func TestTheGuardIsAskedBeforeEveryTry(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), known, teststore.Refusing(503, "SlowDown", func(c teststore.Call) bool { return c.Method == http.MethodPut }))
	errExpired, checks := errors.New("expired"), 0
	ctx := WithGuard(t.Context(), func() error {
		if checks++; checks > 2 {
			return errExpired
		}
		return nil
	})
	calls := wire.During(func() {
		wantErr(t, failure(b.Put(ctx, "a", text("x"), Condition{})), errExpired)
		wantErr(t, b.Delete(ctx, Source{Key: "a"}, Source{Key: "b"}), errExpired)
		wantErr(t, failure(b.Head(ctx, Source{Key: "a"})), ErrNotFound)
	})
	if !slices.Equal(calls, []string{"PutObject", "PutObject", opHead}) {
		t.Errorf("it called %v", calls)
	}
}

func TestEveryReplyGivesTheStoresTime(t *testing.T) {
	t.Parallel()
	then := time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	var dates []time.Time
	options := Options{OnTry: func() func(time.Time) { return func(date time.Time) { dates = append(dates, date) } }}
	store := inMemory(memstore.Dialect{})
	store.Now = func() time.Time { return then }
	b, _ := counting(store, options)
	written, err := b.Put(t.Context(), "a", text("x"), Condition{})
	must(t, err)
	_, _, err = b.Read(t.Context(), "a", written.ETag)
	wantErr(t, err, ErrNotModified)
	if !written.By.Equal(then.Add(2*time.Second)) || !slices.EqualFunc(dates, []time.Time{then, then}, time.Time.Equal) {
		t.Errorf("written by %s, with the dates %v", written.By, dates)
	}
}

func TestDeleteEachTellsRefusalsApart(t *testing.T) {
	t.Parallel()
	for _, dialect := range []memstore.Dialect{{}, {NoBatchDelete: true}} {
		synctest.Test(t, func(t *testing.T) {
			store, busy := inMemory(dialect), true
			var objects []Source
			for _, key := range []string{"busy", "changed", "held", "plain"} {
				objects = append(objects, Source{Key: key, ETag: store.Put("b", memstore.Object{Key: key}).ETag})
			}
			store.Put("b", memstore.Object{Key: "changed", Body: []byte("new")})
			store.Refuse = func(_ *memstore.Call, key string) error {
				if key == "busy" && busy {
					busy = false
					return memstore.Refusal(503, "SlowDown")
				} else if key == "held" {
					return memstore.Refusal(400, "ObjectLocked")
				}
				return nil
			}
			b, _ := counting(store, known)
			refused, err := b.DeleteEach(t.Context(), append(objects, Source{Key: "missing"}))
			must(t, err)
			wantErr(t, refused["changed"], ErrPrecondition)
			wantErr(t, refused["held"], ErrRefused)
			if left := store.Objects("b", ""); len(refused) != 2 || len(left) != 2 {
				t.Errorf("%v are refused, and %d are left", slices.Collect(maps.Keys(refused)), len(left))
			}
		})
	}
}

func TestOnlyAListingWithAnArchivedObjectAsksWhatIsRestored(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), known)
	for class, want := range map[string][]bool{"STANDARD": {false, false}, "GLACIER": {true, false}} {
		wire.Inject(func(c teststore.Call) (*http.Response, error) {
			restored := ""
			if c.Header.Get("X-Amz-Optional-Object-Attributes") != "" {
				restored = "<RestoreStatus><IsRestoreInProgress>false</IsRestoreInProgress><RestoreExpiryDate>2030-01-01T00:00:00Z</RestoreExpiryDate></RestoreStatus>"
				if class == "STANDARD" {
					t.Error("it asked without need")
				}
			}
			return c.Reply(200, fmt.Sprintf(`<ListBucketResult><Contents><Key>a</Key><StorageClass>%s</StorageClass></Contents>
				<Contents><Key>b</Key><StorageClass>%[1]s</StorageClass>%s</Contents></ListBucketResult>`, class, restored))
		})
		listing, err := b.ListAll(t.Context(), Query{})
		must(t, err)
		if got := []bool{listing[0].Archived, listing[1].Archived}; !slices.Equal(got, want) {
			t.Errorf("%s: archived is %v", class, got)
		}
	}
}

func TestListedAttributesAreThoseOfAHead(t *testing.T) {
	t.Parallel()
	ctx, store := t.Context(), teststore.New(t)
	store.Put("d/labelled", []byte("x"), "Mixed-Case", `a <b> & "c"`, "empty", "")
	store.Put("d/marker/", nil)
	must(t, failure(store.Client.PutObject(ctx, store.Name, "d/typed", strings.NewReader("x"), 1, minio.PutObjectOptions{
		ContentType: "text/x-a", CacheControl: "no-store", ContentDisposition: "inline", ContentEncoding: "br", ContentLanguage: "en",
	})))
	b, _ := connect(t, store, known)
	compare := func(wantListed bool) {
		t.Helper()
		listing, err := b.ListAll(ctx, Query{Prefix: "d/", WithAttributes: true})
		must(t, err)
		if listed := len(listing) > 0 && listing[0].Attributes != nil; len(listing) < 3 || listed != wantListed {
			t.Errorf("the listing is %+v", listing)
		}
		for _, listed := range listing {
			head, err := b.Head(ctx, Source{Key: listed.Key})
			must(t, err)
			if listed.Attributes != nil && !reflect.DeepEqual(listed.Attributes, head.Attributes) {
				t.Errorf("%s is listed with\n%+v, but has\n%+v", listed.Key, listed.Attributes, head.Attributes)
			}
		}
	}
	compare(teststore.IsMinIO())
	if teststore.IsMinIO() {
		store.Put("d/odd", nil, "a&b", "no name for an XML element")
		compare(false)
	}
	b, _ = connect(t, store, known, teststore.Refusing(501, "NotImplemented", func(c teststore.Call) bool { return c.URL.Query().Has("metadata") }))
	compare(false)
}

func TestAListingSurvivesControlCharactersInItsEchoes(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), known)
	wire.Inject(func(c teststore.Call) (*http.Response, error) { // as Ceph 16 answers
		const start = "<ListBucketResult><EncodingType>url</EncodingType><Prefix>&#x0d;&#x07;\uFFFE/</Prefix>"
		if c.URL.Query().Get("continuation-token") == "\r\a\uFFFE/a&" {
			return c.Reply(200, start+"<CommonPrefixes><Prefix>%0D%07%EF%BF%BE%2Fb%2F</Prefix></CommonPrefixes></ListBucketResult>")
		}
		return c.Reply(200, start+"<IsTruncated>true</IsTruncated><Contents><Key>%0D%07%EF%BF%BE%2Fa%26</Key></Contents>"+
			"<NextContinuationToken>&#x0d;&#x07;\uFFFE/a&amp;</NextContinuationToken></ListBucketResult>")
	})
	listing, err := b.ListAll(t.Context(), Query{Prefix: "\r\a\uFFFE/", Shallow: true})
	if err != nil || len(listing) != 2 || listing[0].Key != "\r\a\uFFFE/a&" || listing[1].Key != "\r\a\uFFFE/b/" {
		t.Errorf("got %+v, %v", listing, err)
	}
}

func TestVersionsOfOneSecondKeepTheStoresOrder(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), known)
	wire.Inject(func(c teststore.Call) (*http.Response, error) {
		const item = "<%s><Key>k</Key><VersionId>%d</VersionId><LastModified>2020-01-01T00:00:00Z</LastModified></%[1]s>"
		return c.Reply(200, "<ListVersionsResult>"+fmt.Sprintf(item, "Version", 3)+fmt.Sprintf(item, "DeleteMarker", 2)+fmt.Sprintf(item, "Version", 1)+"</ListVersionsResult>")
	})
	versions, err := collect(b.Versions(t.Context(), ""))
	if err != nil || len(versions) != 3 || !versions[1].Deleted || versions[2].VersionID != "1" {
		t.Errorf("got %+v, %v", versions, err)
	}
}

func TestCompleteGivesAnETagWhereTheStoreSendsNone(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	b, _ := connect(t, teststore.New(t), known, func(c teststore.Call, next teststore.Fault) (*http.Response, error) {
		reply, err := next(c)
		if err != nil || c.Operation != opComplete {
			return reply, err
		}
		_ = reply.Body.Close()
		return c.Reply(200, "<CompleteMultipartUploadResult><ETag></ETag></CompleteMultipartUploadResult>")
	})
	upload, err := b.Begin(ctx, "a", Attributes{})
	must(t, err)
	part, err := b.PutPart(ctx, upload, 0, []byte("x"))
	must(t, err)
	written, err := b.Complete(ctx, upload, []string{part}, Condition{})
	must(t, err)
	if stored, err := b.Head(ctx, Source{Key: "a"}); err != nil || stored.ETag != written.ETag {
		t.Errorf("the ETag is %q, %v, and not %q", stored.ETag, err, written.ETag)
	}
}

func TestAFolderThatHoldsSomethingHasNoMarkerUntilItGetsOne(t *testing.T) {
	t.Parallel()
	store := teststore.New(t)
	store.Put("d/f", []byte("x"))
	b, _ := connect(t, store, known)
	wantErr(t, failure(b.Head(t.Context(), Source{Key: "d/"})), ErrNotFound)
	must(t, failure(b.Put(t.Context(), "d/", Content{}, Condition{Absent: true})))
	must(t, failure(b.Head(t.Context(), Source{Key: "d/"})))
}
