package bucket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// dailyWork makes each kind of write once, and checks that conditions mean what they should.
func dailyWork(t *testing.T, b *Bucket) {
	t.Helper()
	ctx := t.Context()
	first, err := b.Put(ctx, "a", text("one"), Condition{Absent: true})
	must(t, err)
	second, err := b.Put(ctx, "a", text("two"), Replacing(first.ETag))
	must(t, err)
	wantErr(t, failure(b.Put(ctx, "a", text("lost"), Replacing(first.ETag))), ErrPrecondition)
	must(t, failure(b.Put(ctx, "folder/", Content{}, Condition{})))
	must(t, failure(b.Copy(ctx, Source{Key: "a", ETag: second.ETag}, 3, "folder/b", Attributes{}, Condition{Absent: true})))

	upload, err := b.Begin(ctx, "a", Attributes{})
	must(t, err)
	part, err := b.PutPart(ctx, upload, 0, []byte("three"))
	must(t, err)
	third, err := b.Complete(ctx, upload, []string{part}, Replacing(second.ETag))
	must(t, err)
	if data, _, err := b.Read(ctx, "a", ""); string(data) != "three" {
		t.Errorf("the object holds %q, %v", data, err)
	}

	must(t, b.Delete(ctx, Source{Key: "a", ETag: third.ETag}))
	must(t, b.Delete(ctx, Source{Key: "folder/b"}, Source{Key: "folder/"}))
	left, err := b.ListAll(ctx, Query{})
	must(t, err)
	if left = slices.DeleteFunc(left, func(l Listed) bool { return l.Key == habitsKey }); len(left) > 0 {
		t.Errorf("objects are left: %v", left)
	}
}

func TestDialectsOnTheWire(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		dialect teststore.Dialect
		found   func(Habits) bool
	}{
		"bare ETags":      {teststore.BareETags, func(h Habits) bool { return h.BareETags }},
		"Object Lock":     {teststore.ObjectLock, func(h Habits) bool { return !h.RefusesMD5 }},
		"only MD5":        {teststore.OnlyMD5, func(h Habits) bool { return !h.ChecksCRC32 && !h.NoBatchDelete }},
		"no batch delete": {teststore.NoBatchDelete, func(h Habits) bool { return h.NoBatchDelete }},
		"Accept-Encoding": {teststore.RewritesAcceptEncoding, func(h Habits) bool { return !h.Unordered }},
		"no conditions but on PutObject": {teststore.Refusing(400, "InvalidArgument", func(c teststore.Call) bool {
			return c.Operation != "PutObject" && c.Header.Get("If-Match")+c.Header.Get("If-None-Match") != ""
		}), func(h Habits) bool { return h.RefusesCopyCondition && !h.CompleteCondition && !h.DeleteCondition }},
		"a copy's condition is its source's": {teststore.Refusing(412, "PreconditionFailed", func(c teststore.Call) bool {
			return c.Operation == opCopy && c.Header.Get("If-None-Match") != ""
		}), func(h Habits) bool { return h.RefusesCopyCondition }},
		"Express": {teststore.Express, func(h Habits) bool { return h.Unordered && h.RefusesMD5 }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, _ := connect(t, teststore.New(t), Options{}, test.dialect)
			dailyWork(t, b)
			if habits, err := b.Habits(t.Context()); err != nil || !habits.PutCondition || !test.found(habits) {
				t.Errorf("found %+v, %v", habits, err)
			}
		})
	}
}

func TestTheProbeFindsEachHabit(t *testing.T) {
	t.Parallel()
	for dialect, differ := range map[memstore.Dialect]func(*Habits){
		{}:                                func(*Habits) {},
		{Versioned: true}:                 func(*Habits) {},
		{NeedsChecksum: true}:             func(*Habits) {},
		{IgnoresCopyCondition: true}:      func(h *Habits) { h.CopyCondition = false },
		{IgnoresDeleteCondition: true}:    func(h *Habits) { h.DeleteCondition = false },
		{Shadows: true}:                   func(h *Habits) { h.HidesNested, h.ListsInPieces = true, true },
		{Shadows: true, ShadowsAll: true}: func(h *Habits) { h.HidesNested = true },
		{BareETags: true}:                 func(h *Habits) { h.BareETags = true },
		{NoBatchDelete: true}:             func(h *Habits) { h.NoBatchDelete = true },
		{OneWritePerSecond: true}:         func(h *Habits) { h.OneWritePerSecond = true },
		{Express: true}:                   func(h *Habits) { h.Unordered, h.RefusesMD5 = true, true },
	} {
		synctest.Test(t, func(t *testing.T) {
			want := Habits{PutCondition: true, CompleteCondition: true, CopyCondition: true, DeleteCondition: true, ChecksCRC32: true}
			differ(&want)
			store := inMemory(dialect)
			b := Over(&memstore.Client{Store: store}, "b", Options{})
			dailyWork(t, b)
			if got, err := b.Habits(t.Context()); err != nil || got != want {
				t.Errorf("with %+v\nfound %+v, %v", dialect, got, err)
			}
			if left := store.Multiparts("b"); len(left) > 0 {
				t.Errorf("uploads are left: %v", left)
			}
		})
	}
}

// counting returns a new instance, and the operations that it has called.
func counting(store *memstore.Store, options Options) (*Bucket, *[]string) {
	var mu sync.Mutex
	calls := new([]string)
	options.OnCall = func(operation string) {
		mu.Lock()
		defer mu.Unlock()
		*calls = append(*calls, operation)
	}
	return Over(&memstore.Client{Store: store}, "b", options), calls
}

func TestANewInstancePaysOnlyForHabitsThatItMeets(t *testing.T) {
	t.Parallel()
	for dialect, want := range map[memstore.Dialect]string{
		{}:                "GetObject PutObject PutObject",
		{BareETags: true}: "GetObject PutObject GetObject PutObject PutObject",
	} {
		ctx, store := t.Context(), inMemory(dialect)
		first, _ := counting(store, Options{})
		must(t, failure(first.Habits(ctx)))
		must(t, failure(first.Put(ctx, "head", text("0"), Condition{})))

		b, calls := counting(store, Options{})
		_, etag, err := b.Read(ctx, "head", "")
		must(t, err)
		must(t, failure(b.Put(ctx, "head", text("1"), Replacing(etag))))
		wantErr(t, failure(b.Put(ctx, "head", text("2"), Replacing(etag))), ErrPrecondition)
		if got := strings.Join(*calls, " "); got != want {
			t.Errorf("with %+v it called %s", dialect, got)
		}
	}
}

func TestARecordIsNotTrustedWhenItIsOldCopiedOrDamaged(t *testing.T) {
	t.Parallel()
	for name, spoil := range map[string]func(store *memstore.Store, record []byte){
		"old": func(*memstore.Store, []byte) { time.Sleep(habitsLife + time.Hour) },
		"damaged": func(store *memstore.Store, _ []byte) {
			store.Put("b", memstore.Object{Key: habitsKey, Body: []byte("{")})
		},
		"copied": func(store *memstore.Store, record []byte) {
			time.Sleep(time.Hour)
			store.Put("b", memstore.Object{Key: habitsKey, Body: record})
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			store := inMemory(memstore.Dialect{})
			b, _ := counting(store, Options{})
			must(t, failure(b.Habits(t.Context())))
			spoil(store, store.Object("b", habitsKey).Body)
			for _, wantProbe := range []bool{true, false} {
				b, calls := counting(store, Options{})
				must(t, failure(b.Habits(t.Context())))
				if probed := len(*calls) > 1; probed != wantProbe {
					t.Errorf("%s: an instance made %d calls", name, len(*calls))
				}
			}
		})
	}
}

func TestAStoreThatIgnoresConditionsTakesNoConditionalWrite(t *testing.T) {
	t.Parallel()
	store := inMemory(memstore.Dialect{IgnoresPutCondition: true})
	b, _ := counting(store, Options{})
	if habits, err := b.Verify(t.Context()); err != nil || habits.PutCondition {
		t.Fatalf("found %+v, %v", habits, err)
	}
	wantErr(t, failure(b.Put(t.Context(), "a", text("x"), Condition{Absent: true})), ErrUnconditional)
	if left := store.Objects("b", ""); len(left) > 0 {
		t.Errorf("%s was written", left[0].Key)
	}
}

func TestALostReplyIsNotTakenForAHabit(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		var lose sync.Once
		client := &memstore.Client{Store: inMemory(memstore.Dialect{}), Transport: func(_ context.Context, call *memstore.Call) error {
			err := call.Serve()
			if call.Fenced && strings.HasSuffix(call.Keys[0], "-match") {
				lose.Do(func() { err = io.ErrUnexpectedEOF })
			}
			return err
		}}
		ctx, doubt := WithDoubt(t.Context())
		if habits, err := Over(client, "b", Options{}).Habits(ctx); err != nil || habits.BareETags || !habits.PutCondition || doubt.Load() {
			t.Errorf("found %+v, %v; the caller's doubt is %v", habits, err, doubt.Load())
		}
	})
}

func TestCompleteKeepsItsConditionWhereTheStoreIgnoresIt(t *testing.T) {
	t.Parallel()
	ctx, store := t.Context(), teststore.New(t)
	store.Put("a", []byte("theirs"))
	b, _ := connect(t, store, Options{}, teststore.IgnoresConditions(opComplete))
	upload, err := b.Begin(ctx, "a", Attributes{})
	must(t, err)
	part, err := b.PutPart(ctx, upload, 0, []byte("ours"))
	must(t, err)
	wantErr(t, failure(b.Complete(ctx, upload, []string{part}, Condition{Absent: true})), ErrPrecondition)
}

func TestInstancesShareAKeyThatTakesOneWriteASecond(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const instances, each = 3, 10
		store, began := inMemory(memstore.Dialect{OneWritePerSecond: true}), time.Now()
		teststore.Each(instances, instances, func(i int) {
			time.Sleep(time.Duration(i) * time.Millisecond) // the jitter follows the clock
			b, _ := counting(store, Options{})
			for n := range each {
				if _, err := b.Put(t.Context(), "head", text(fmt.Sprint(i, n)), Condition{}); err != nil {
					t.Error(err)
				}
			}
		})
		if took := time.Since(began); took > 2*instances*each*time.Second {
			t.Errorf("the writes took %s", took)
		}
	})
}

func TestAPacedWriterIsNotThrottled(t *testing.T) {
	t.Parallel()
	b, wire := connect(t, teststore.New(t), Options{Habits: &Habits{OneWritePerSecond: true}}, teststore.OneWritePerSecond())
	calls := wire.During(func() {
		teststore.Each(2, 2, func(int) {
			if _, err := b.Put(t.Context(), "head", text("x"), Condition{}); err != nil {
				t.Error(err)
			}
		})
	})
	if len(calls) != 2 {
		t.Errorf("two writes took the calls %v", calls)
	}
}

func TestADirectoryBucketListsStateInOrder(t *testing.T) {
	t.Parallel()
	store := inMemory(memstore.Dialect{})
	store.MakeBucket("state", memstore.Dialect{Express: true, PageSize: 4})
	for _, name := range strings.Fields("a1 a2 a3 b1 b2 b3 b4 c/1 c/2") {
		store.Put("state", memstore.Object{Key: "s/" + name})
	}
	for query, want := range map[Query]string{
		{Prefix: "s/"}:                               "a1 a2 a3 b1 b2 b3 b4 c/1 c/2",
		{Prefix: "s/", After: "s/b2"}:                "b3 b4 c/1 c/2",
		{Prefix: "s/b"}:                              "b1 b2 b3 b4",
		{Prefix: "s/c/"}:                             "c/1 c/2",
		{Prefix: "s/", Shallow: true, After: "s/b3"}: "b4 c/",
	} {
		files, _ := counting(store, Options{StateBucket: "state"})
		listing, err := files.Sibling("state").ListAll(t.Context(), query)
		must(t, err)
		var names []string
		for _, listed := range listing {
			names = append(names, strings.TrimPrefix(listed.Key, "s/"))
		}
		if got := strings.Join(names, " "); got != want {
			t.Errorf("%+v gave %s", query, got)
		}
	}
}

func TestACopyInPartsCanKeepTagsClassAndEncryption(t *testing.T) {
	t.Parallel()
	ctx, store := t.Context(), inMemory(memstore.Dialect{})
	want := memstore.Attributes{StorageClass: "STANDARD_IA", Encryption: "aws:kms", KMSKey: "key", Tags: "a%20b=c%2Bd&e=f"}
	store.Put("b", memstore.Object{Key: "from", Body: []byte("x"), Attributes: want})
	b, _ := counting(store, Options{})
	source, err := b.Head(ctx, Source{Key: "from"})
	must(t, err)
	source.Attributes.Tags, err = b.Tags(ctx, Source{Key: "from"})
	must(t, err)
	upload, err := b.Begin(ctx, "to", *source.Attributes)
	must(t, err)
	part, err := b.CopyPart(ctx, upload, 0, Source{Key: "from"}, drive.Span{})
	must(t, err)
	must(t, failure(b.Complete(ctx, upload, []string{part}, Condition{})))
	if got := store.Object("b", "to"); got.Tags != want.Tags || got.StorageClass != want.StorageClass || got.KMSKey != want.KMSKey {
		t.Errorf("the copy has %+v", got.Attributes)
	}
}

func TestDeniedNamesTheMissingPermission(t *testing.T) {
	t.Parallel()
	for action, operation := range map[string]string{
		"": "none", "s3:ListBucket": "ListObjectsV2", "s3:PutObject": "PutObject", "s3:GetObject": opHead, "s3:DeleteObject": "DeleteObject",
		"s3:AbortMultipartUpload": "AbortMultipartUpload", "s3:ListBucketVersions": "ListObjectVersions", "s3:GetObjectTagging": "GetObjectTagging",
		"s3:GetBucketVersioning": "GetBucketVersioning", "s3:GetObjectVersion": "GetObject",
	} {
		store := inMemory(memstore.Dialect{Versioned: true})
		store.Refuse = func(call *memstore.Call, _ string) error {
			if call.Operation == operation {
				return memstore.Refusal(http.StatusForbidden, "AccessDenied")
			}
			return nil
		}
		b, _ := counting(store, Options{})
		if denied, err := b.Denied(t.Context(), true); err != nil || strings.Join(denied, " ") != action {
			t.Errorf("without %s it found %v, %v", operation, denied, err)
		}
	}
}

func TestAFullStoreStillStarts(t *testing.T) {
	t.Parallel()
	store := inMemory(memstore.Dialect{})
	b, _ := counting(store, Options{})
	must(t, failure(b.Verify(t.Context())))
	store.Refuse = func(call *memstore.Call, _ string) error {
		if call.Operation == "PutObject" {
			return memstore.Refusal(http.StatusBadRequest, "XMinioAdminBucketQuotaExceeded")
		}
		return nil
	}
	b, _ = counting(store, Options{})
	must(t, failure(b.Verify(t.Context())))
	if _, err := b.Put(t.Context(), "a", text("x"), Condition{}); !errors.Is(err, drive.ErrFull) {
		t.Errorf("a write gave %v", err)
	}
}

func TestAKeyThatTheStoreWouldRewriteIsRefused(t *testing.T) {
	t.Parallel()
	ctx, store := t.Context(), teststore.New(t)
	store.Put("a/b", []byte("theirs"))
	config, _ := store.Wire(t)
	// SeaweedFS does this to a key. The SDK must do it here, before it signs the request.
	rewrite := middleware.BuildMiddlewareFunc("rewrite",
		func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
			url := in.Request.(*smithyhttp.Request).URL
			url.Path, url.RawPath = strings.ReplaceAll(url.Path, `\`, "/"), strings.ReplaceAll(url.RawPath, "%5C", "/")
			return next.HandleBuild(ctx, in)
		})
	config.APIOptions = append(config.APIOptions, func(stack *middleware.Stack) error { return stack.Build.Add(rewrite, middleware.After) })
	b := New(*config, store.Name, Options{Endpoint: store.URL})
	wantErr(t, failure(b.Put(ctx, `a\b`, text("ours"), Condition{})), ErrKey)
	wantErr(t, failure(b.Head(ctx, Source{Key: `a\b`})), ErrNotFound)
	if holds, err := b.Holds(ctx, `a\b/`); holds || err != nil {
		t.Errorf("a listing gave %v, %v", holds, err)
	}
	wantErr(t, b.Delete(ctx, Source{Key: "c"}, Source{Key: `a\b`}), ErrKey)
	if got := string(store.Get("a/b")); got != "theirs" {
		t.Errorf("the other object holds %q", got)
	}
}

func TestASlowProbesFailureIsNotGivenToALaterCall(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		recovers := time.Now().Add(10 * time.Second)
		b := Over(&memstore.Client{Store: inMemory(memstore.Dialect{}), Transport: func(ctx context.Context, call *memstore.Call) error {
			switch faulty := time.Now().Before(recovers); {
			case faulty && call.Operation == opCopy:
				<-ctx.Done()
				return ctx.Err()
			case faulty && strings.HasSuffix(call.Keys[0], "-nest"):
				return io.ErrUnexpectedEOF
			}
			return call.Serve()
		}}, "b", Options{})
		var early sync.WaitGroup
		for range 2 {
			early.Go(func() { wantErr(t, failure(b.Habits(t.Context())), io.ErrUnexpectedEOF) })
		}
		defer early.Wait()
		time.Sleep(20 * time.Second)
		must(t, failure(b.Habits(t.Context())))
	})
}
