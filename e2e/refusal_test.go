package e2e

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

// refusingCopies returns an instance whose store will not copy to the keys that end in some way.
func refusingCopies(t *testing.T, bucket *teststore.Bucket, suffix string) http.Handler {
	config, wire := bucket.Wire(t)
	wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "CopyObject" && strings.HasSuffix(c.Key, suffix) {
			return c.Refuse(http.StatusForbidden, "AccessDenied")
		}
		return c.Send()
	})
	log := slog.New(slog.DiscardHandler)
	store, err := s3fs.Open(t.Context(), s3fs.Config{Bucket: bucket.Name, Endpoint: bucket.URL, AWS: config, Logger: log})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	handler, err := gateway.New(gateway.Config{Storage: store, User: testdav.User, Password: testdav.Password, Logger: log})
	must(t, err)
	return handler
}

func TestADesktopKeepsTheFileThatItsRenameHasLeftBehind(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		refusing := refusingCopies(t, c.bucket, "/stays")
		c.Put("a/x/stays", "not synced yet")
		mine.rename("a", "renamed")
		c.tampering(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == "MOVE" {
				next = refusing
			}
			next.ServeHTTP(w, r)
		}, func() { mine.trySync() })
		mine.syncAgain()
		c.WantFile("a/x/stays", "not synced yet")
		theirs.sync()
		theirs.wantSame(mine.folder, 5)
	})
}

func TestEachClientLearnsOfAPartlyRefusedMoveInItsOwnWay(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(refusingCopies(t, teststore.New(t), "/stays"))
	t.Cleanup(server.Close)
	c := testdav.New(t, server.URL)
	for agent, status := range map[string]int{"curl": http.StatusMultiStatus, "rclone": http.StatusConflict} {
		c.Mkdir(agent)
		c.Put(agent+"/stays", "S")
		c.Put(agent+"/goes", "G")
		c.Do("MOVE", agent, "", "Destination", c.URL(agent+"2"), "User-Agent", agent+"/1").Want(status, agent+"/stays")
	}
}
