package gateway_test

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

// served is one instance of the gateway on a real store.
type served struct {
	testdav.Client
	wire     *teststore.Wire
	storage  gateway.Storage
	accounts *account.Directory
	log      *lockedBuffer
}

// costOf repeats some requests, and returns the store's operations in the dearest run. It leaves out
// the instance's work in the background, and as many reads of the accounts as their age can explain.
func (s served) costOf(requests func()) (dearest []string) {
	var mu sync.Mutex
	var calls []string
	began, excused := time.Now(), 0
	s.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		mu.Lock()
		switch {
		case c.Context().Value(http.ServerContextKey) == nil:
		case strings.HasSuffix(c.Key, "/records/accounts") && excused <= int(time.Since(began)/account.MaxAge):
			excused++
		default:
			calls = append(calls, c.Operation)
		}
		mu.Unlock()
		return c.Send()
	})
	defer s.wire.Inject(nil)
	for range 3 {
		requests()
		mu.Lock()
		if len(calls) > len(dearest) {
			dearest = calls
		}
		calls = nil
		mu.Unlock()
	}
	return dearest
}

type lockedBuffer struct {
	// answering is shared by the requests in flight. A request's line may follow its reply, so a reader waits for them.
	answering sync.RWMutex

	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.answering.Lock()
	defer b.answering.Unlock()
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func serve(t *testing.T, bucket *teststore.Bucket, tweaks ...func(*gateway.Config)) served {
	t.Helper()
	s := served{log: new(lockedBuffer)}
	log := slog.New(slog.NewTextHandler(s.log, nil))
	storeConfig := s3fs.Config{Bucket: bucket.Name, Endpoint: bucket.URL, Logger: log}
	storeConfig.AWS, s.wire = bucket.Wire(t)
	store, err := s3fs.Open(context.Background(), storeConfig)
	must(t, err)
	config := gateway.Config{Storage: store, User: testdav.User, Password: testdav.Password, Logger: log}
	for _, tweak := range tweaks {
		tweak(&config)
	}
	handler, err := gateway.New(config)
	must(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.log.answering.RLock()
		defer s.log.answering.RUnlock()
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(func() {
		server.Close()
		must(t, store.Close())
	})
	s.Client, s.accounts, s.storage = testdav.New(t, server.URL), account.New(store.Records(), nil).WithHomes(store), store
	return s
}

func fresh(t *testing.T, tweaks ...func(*gateway.Config)) served {
	t.Helper()
	t.Parallel()
	return serve(t, teststore.New(t), tweaks...)
}

func withAccounts(c *gateway.Config) { c.User, c.Password = "", "" }

func limited(limits gateway.Limits) func(*gateway.Config) {
	return func(c *gateway.Config) { c.Limits = limits }
}

// add makes an account, and returns its client.
func (s served) add(user account.User) testdav.Client {
	s.T.Helper()
	must(s.T, s.accounts.Add(context.Background(), user, user.Name+"'s password"))
	return s.As(user.Name, user.Name+"'s password")
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
