package main

import (
	"encoding/json"
	"os"
	"testing"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func TestEventsAndTheSchedulePickUpOutsideChanges(t *testing.T) {
	bucket := teststore.New(t)
	settings := app.Settings{Bucket: bucket.Name, Endpoint: bucket.URL, User: "alice", Prefix: "home", LogLevel: "error", LogFormat: "text"}
	a, err := app.Open(t.Context(), settings, s3fs.Config{AWS: bucket.AWS()})
	if err != nil {
		t.Fatal(err)
	}
	defer a.Store.Close()
	for i, c := range []struct{ key, event string }{
		{"home/first", `{"resume":"home/"}`},
		{"home/d/a b+c", `{"Records":[{"eventName":"ObjectCreated:Put","s3":{"object":{"key":"home/d/a+b%2Bc"}}}]}`},
		{"home/d/1+1", `{"source":"aws.s3","detail-type":"Object Created","detail":{"object":{"key":"home/d/1+1"}}}`},
		{"home/e/f", `{"source":"aws.events","detail-type":"Scheduled Event","detail":{}}`},
	} {
		bucket.Put(c.key, []byte("x"))
		var task task
		if err := json.Unmarshal([]byte(c.event), &task); err != nil {
			t.Fatal(err)
		}
		for range 2 { // events may repeat
			if err := maintain(t.Context(), a, task); err != nil {
				t.Fatal(err)
			}
			if root, err := a.Store.Drive("home/", 0).Stat(t.Context(), drive.Root); err != nil || root.Size != int64(i+1) {
				t.Errorf("after %s the home has %d bytes: %v", c.event, root.Size, err)
			}
		}
	}
}
