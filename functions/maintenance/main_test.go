package main

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/events"

	"github.com/bucketdav/bucketdav/functions/internal/setup"
	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

type rig struct {
	t        *testing.T
	bucket   *teststore.Bucket
	wire     *teststore.Wire
	function *setup.Function
	home     drive.Drive
	log      strings.Builder
}

func newRig(t *testing.T) *rig {
	r := &rig{t: t, bucket: teststore.New(t)}
	config := s3fs.Config{Logger: slog.New(slog.NewJSONHandler(&r.log, nil)), Defer: func(context.Context, string) {}}
	config.AWS, r.wire = r.bucket.Wire(t)
	a, err := app.Open(t.Context(), app.Settings{Bucket: r.bucket.Name, Endpoint: r.bucket.URL, User: "alice", Prefix: "home"}, config)
	r.must(err)
	t.Cleanup(func() { r.must(a.Store.Close()) })
	r.function, r.home = &setup.Function{App: a}, a.Store.Drive("home/", 0)
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) invoke(event string) []events.SQSBatchItemFailure {
	r.t.Helper()
	var task task
	r.must(json.Unmarshal([]byte(event), &task))
	outcome, err := maintain(r.t.Context(), r.function, task)
	r.must(err)
	return outcome.BatchItemFailures
}

func (r *rig) wantSize(size int) {
	r.t.Helper()
	if root, err := r.home.Stat(r.t.Context(), drive.Root); err != nil || root.Size != int64(size) {
		r.t.Errorf("the home has %d bytes, want %d: %v", root.Size, size, err)
	}
}

// created is the event for an object as it now is, some time from now.
func (r *rig) created(key string, later time.Duration) string {
	return fmt.Sprintf(`{"detail-type":"Object Created","time":%q,"detail":{"object":{"key":%q,"etag":%q}}}`,
		r.bucket.Head(key).LastModified.Add(later).Format(time.RFC3339), key, r.bucket.Head(key).ETag)
}

func deleted(key string) string {
	return fmt.Sprintf(`{"detail-type":"Object Deleted","detail":{"object":{"key":%q}}}`, key)
}

// batch numbers its messages from 0.
func batch(bodies ...string) string {
	var event events.SQSEvent
	for i, body := range bodies {
		event.Records = append(event.Records, events.SQSMessage{MessageId: fmt.Sprint(i), Body: body})
	}
	raw, _ := json.Marshal(event)
	return string(raw)
}

func TestEventsAndTheSchedulePickUpOutsideChanges(t *testing.T) {
	r := newRig(t)
	for i, c := range []struct{ key, event string }{
		{"home/first", `{"resume":"home/"}`},
		{"home/d/a b+c", `{"Records":[{"eventName":"ObjectCreated:Put","s3":{"object":{"key":"home/d/a+b%2Bc"}}}]}`},
		{"home/d/1+1", `{"source":"aws.s3","detail-type":"Object Created","detail":{"object":{"key":"home/d/1+1"}}}`},
		{"home/d/x y", batch("not JSON", `{"detail-type":"Object Created","detail":{"object":{"key":"home/d/x+y"}}}`)},
		{"home/e/f", `{"source":"aws.events","detail-type":"Scheduled Event","detail":{}}`},
	} {
		r.bucket.Put(c.key, []byte("x"))
		for range 2 { // events may repeat
			r.invoke(c.event)
			r.wantSize(i + 1)
		}
	}
	r.bucket.Delete("home/d/x y")
	r.invoke(batch(deleted("home/d/x+y")))
	r.wantSize(4)
}

func TestABatchOfOurOwnEventsCostsOneRequest(t *testing.T) {
	r, ctx := newRig(t), t.Context()
	_, err := r.home.Mkdir(ctx, "d", time.Time{}, drive.Conditions{})
	r.must(err)
	own := []string{r.created("home/d/", 0), deleted("home/gone"), deleted("other/file")}
	for n := range 10 {
		_, err := r.home.Put(ctx, drive.Path(fmt.Sprint("d/1+", n)), strings.NewReader("x"), drive.Write{Size: 1})
		r.must(err)
		own = append(own, r.created(fmt.Sprint("home/d/1+", n), 0))
	}
	r.wantSize(10)
	if calls := r.wire.During(func() { r.invoke(batch(own...)) }); len(calls) > 1 {
		t.Errorf("our own events cost %q", calls)
	}

	// Another tool's write is never taken for ours, even with the same size in the same second, or with the same content.
	r.bucket.Put("home/d/1+0", []byte("y"))
	r.invoke(batch(r.created("home/d/1+0", 0), r.created("home/d/1+1", time.Minute), own[5]))
	if !strings.Contains(r.log.String(), `"received":3,"looked_at":2`) {
		t.Errorf("the log has %s", &r.log)
	}
}

func TestOnlyTheMessagesThatFailComeBack(t *testing.T) {
	r := newRig(t)
	r.wantSize(0)
	var bodies []string
	for _, key := range []string{"home/a", "home/b", "home/forbidden", "home/c"} {
		r.bucket.Put(key, []byte("x"))
		bodies = append(bodies, r.created(key, 0))
	}
	r.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if strings.Contains(c.URL.String(), "forbidden") {
			return c.Refuse(http.StatusInternalServerError, "AccessDenied")
		}
		return c.Send()
	})
	if failed := r.invoke(batch(bodies...)); len(failed) != 1 || failed[0].ItemIdentifier != "2" {
		t.Errorf("the failures are %v", failed)
	}
	r.wantSize(3)
}
