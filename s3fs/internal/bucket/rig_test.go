package bucket

import (
	"errors"
	"os"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

// connect returns a new instance's view of a bucket on the real test store.
func connect(t testing.TB, store *teststore.Bucket, options Options, dialects ...teststore.Dialect) (*Bucket, *teststore.Wire) {
	config, wire := store.Wire(t)
	wire.Inject(teststore.Speaking(dialects...))
	options.Endpoint = store.URL
	return New(*config, store.Name, options), wire
}

// inMemory returns a store with the bucket "b", for tests that run on a fake clock.
func inMemory(dialect memstore.Dialect) *memstore.Store {
	store := memstore.New()
	store.MakeBucket("b", dialect)
	return store
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantErr(t testing.TB, err, kind error) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Errorf("got the error %v, want %v", err, kind)
	}
}

func text(body string) Content { return Content{Body: []byte(body)} }

func failure[T any](_ T, err error) error { return err }
