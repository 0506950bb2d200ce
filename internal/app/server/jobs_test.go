package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/app"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func TestTheMetricsCountUnfinishedJobs(t *testing.T) {
	bucket := teststore.New(t)
	bucket.Put("a/f", []byte("x"))
	config, wire := bucket.Wire(t)
	a, err := app.Open(t.Context(), app.Settings{Bucket: bucket.Name, Endpoint: bucket.URL, User: "u"},
		s3fs.Config{AWS: config, Logger: slog.New(slog.DiscardHandler), Defer: func(context.Context, string) {}})
	if err != nil {
		t.Fatal(err)
	}
	defer a.Store.Close()
	m := newMetrics()
	m.registry.MustRegister(&jobCollector{app: a})
	expect := func(line string, want bool) {
		t.Helper()
		page := httptest.NewRecorder()
		m.handler().ServeHTTP(page, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/metrics", nil))
		if page.Code != http.StatusOK || strings.Contains(page.Body.String(), line) != want {
			t.Errorf("looked for %q in:\n%.600s", line, page.Body)
		}
	}
	expect("bucketdav_unfinished_jobs 0\n", true)

	// The move's instance gives up at its first copy.
	ctx, giveUp := context.WithTimeout(t.Context(), time.Minute)
	defer giveUp()
	wire.Inject(teststore.Speaking(teststore.Refusing(503, "SlowDown", func(c teststore.Call) bool {
		copies := c.Operation == "CopyObject" && strings.HasSuffix(c.Key, "/b/f")
		if copies {
			giveUp()
		}
		return copies
	})))
	_, _ = a.Store.Drive("", 0).Move(ctx, "a", "b", drive.Transfer{})
	expect("bucketdav_unfinished_jobs 1\n", true)

	wire.Inject(func(c teststore.Call) (*http.Response, error) { return c.Refuse(403, "AccessDenied") })
	expect("bucketdav_unfinished_jobs", false)
}
