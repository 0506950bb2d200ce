package s3fs_test

import (
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

// openSpeaking opens a new instance on a store with other habits.
func openSpeaking(t *testing.T, files, state *teststore.Bucket, dialects ...teststore.Dialect) *s3fs.Store {
	t.Helper()
	config, wire := files.Wire(t)
	wire.Inject(teststore.Speaking(dialects...))
	store, err := s3fs.Open(t.Context(), s3fs.Config{Bucket: files.Name, StateBucket: state.Name, Endpoint: files.URL, AWS: config, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	return store
}

func TestCheckAndInspectRefuseAnUnfitStore(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct {
		dialect        teststore.Dialect
		refusal, fatal string
	}{
		"bare ETags":    {teststore.BareETags, "", ""},
		"no conditions": {teststore.IgnoresConditions("PutObject"), "conditional writes", "conditional writes"},
		"no If-Match ever fits": {teststore.Refusing(412, "PreconditionFailed", func(c teststore.Call) bool {
			return c.Method == http.MethodPut && c.Header.Get("If-Match") != ""
		}), "conditional writes", "conditional writes"},
		"a directory bucket": {teststore.Express, "directory bucket", "listings"},
		"no deletes": {teststore.Refusing(403, "AccessDenied", func(c teststore.Call) bool {
			return strings.HasPrefix(c.Operation, "Delete")
		}), "no access", "permission s3:DeleteObject"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			files := teststore.New(t)
			store := openSpeaking(t, files, files, test.dialect)
			if err := store.Check(t.Context()); (err == nil) != (test.refusal == "") || err != nil && !strings.Contains(err.Error(), test.refusal) {
				t.Errorf("Check gave %v", err)
			}
			findings, err := store.Inspect(t.Context())
			var fatal []string
			for _, finding := range findings {
				if finding.Fatal {
					fatal = append(fatal, finding.Subject)
				}
			}
			if err != nil || strings.Join(fatal, ", ") != test.fatal {
				t.Errorf("Inspect gave %v, %v", findings, err)
			}
		})
	}
}

func TestADirectoryBucketCannotHoldTheFiles(t *testing.T) {
	t.Parallel()
	files, state := teststore.New(t), teststore.New(t)
	if err := openSpeaking(t, files, state, teststore.Express.Only(files.Name)).Check(t.Context()); err == nil || !strings.Contains(err.Error(), "directory bucket") {
		t.Errorf("Check gave %v", err)
	}
	if _, err := s3fs.Open(t.Context(), s3fs.Config{Bucket: "files--euw1-az1--x-s3", AWS: files.AWS()}); err == nil || !strings.Contains(err.Error(), "directory bucket") {
		t.Errorf("Open gave %v", err)
	}
}

// Each step meets a new instance that has not called Check, as a function does.
func TestFunctionsWorkInEachDialect(t *testing.T) {
	t.Parallel()
	for name, dialects := range map[string]func(state string) []teststore.Dialect{
		"Ceph with Object Lock": func(string) []teststore.Dialect {
			return []teststore.Dialect{teststore.BareETags, teststore.ObjectLock, teststore.OnlyMD5}
		},
		"no batch deletes, and Google's signatures": func(string) []teststore.Dialect {
			return []teststore.Dialect{teststore.NoBatchDelete, teststore.RewritesAcceptEncoding}
		},
		"state on Express One Zone": func(state string) []teststore.Dialect { return []teststore.Dialect{teststore.Express.Only(state)} },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			ctx, files, state := t.Context(), teststore.New(t), teststore.New(t)
			step := func(run func(drive.Drive) error) {
				t.Helper()
				store := openSpeaking(t, files, state, dialects(state.Name)...)
				if err := run(store.Drive("", 0)); err != nil {
					t.Fatal(err)
				}
				_ = store.Close()
			}
			put := func(path drive.Path, content string) func(drive.Drive) error {
				return func(d drive.Drive) error {
					_, err := d.Put(ctx, path, strings.NewReader(content), drive.Write{Size: int64(len(content))})
					return err
				}
			}
			step(func(d drive.Drive) error { _, err := d.Mkdir(ctx, "a", time.Time{}, drive.Conditions{}); return err })
			step(put("a/small", "first"))
			step(put("a/small", "second"))
			step(put("a/large", string(teststore.Noise(1, 9<<20))))
			step(func(d drive.Drive) error { _, err := d.Move(ctx, "a", "b", drive.Transfer{}); return err })
			step(func(d drive.Drive) error { _, err := d.Scan(ctx, drive.Root, drive.ScanOptions{}); return err })
			keys := slices.DeleteFunc(files.Keys(""), func(key string) bool { return strings.HasPrefix(key, drive.StateFolder) || key == "b/" })
			if !slices.Equal(keys, []string{"b/large", "b/small"}) || string(files.Get("b/small")) != "second" {
				t.Errorf("the bucket holds %v", keys)
			}
		})
	}
}
