package infra

import (
	"errors"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func failure[T any](_ T, err error) error { return err }

func parsed[T any](t *testing.T) (template T) {
	raw, err := os.ReadFile("../template.yaml")
	must(t, err, yaml.Unmarshal(raw, &template))
	return template
}

// granted returns the actions of each statement of the functions' role, by its Sid.
func granted(t *testing.T) map[string][]string {
	statements := make(map[string][]string)
	var visit func(*yaml.Node)
	visit = func(node *yaml.Node) {
		if node.Kind == yaml.MappingNode && len(node.Content) > 0 && node.Content[0].Value == "Sid" {
			var statement struct {
				Sid    string   `yaml:"Sid"`
				Action []string `yaml:"Action"`
			}
			must(t, node.Decode(&statement))
			statements[statement.Sid] = statement.Action
		}
		for _, child := range node.Content {
			visit(child)
		}
	}
	template := parsed[yaml.Node](t)
	visit(&template)
	return statements
}

// needs gives the IAM actions of each operation. A copy also reads its source, and carries its tags along.
var needs = map[string][]string{
	"GetObject": {"s3:GetObject", "s3:GetObjectVersion"}, "HeadObject": {"s3:GetObject", "s3:GetObjectVersion"},
	"PutObject": {"s3:PutObject"}, "CopyObject": {"s3:PutObject", "s3:GetObjectTagging", "s3:GetObjectVersionTagging", "s3:PutObjectTagging"},
	"GetObjectTagging":      {"s3:GetObjectTagging", "s3:GetObjectVersionTagging"},
	"CreateMultipartUpload": {"s3:PutObject"}, "UploadPart": {"s3:PutObject"}, "UploadPartCopy": {"s3:PutObject"}, "CompleteMultipartUpload": {"s3:PutObject"},
	"AbortMultipartUpload": {"s3:AbortMultipartUpload"}, "DeleteObject": {"s3:DeleteObject"}, "DeleteObjects": {"s3:DeleteObject"},
	"ListObjectsV2": {"s3:ListBucket"}, "ListObjectVersions": {"s3:ListBucketVersions"}, "GetBucketVersioning": {"s3:GetBucketVersioning"},
	"Invoke": {"lambda:InvokeFunction"}, "GetSecretValue": {"secretsmanager:GetSecretValue"},
}

// operationsInSource finds each operation by its input type.
func operationsInSource(t *testing.T) []string {
	inputs := regexp.MustCompile(`\b(?:s3|lambda|secretsmanager)\.(\w+)Input\{`)
	var operations []string
	notDeployed := []string{"../internal/testkit", "../localdev", "../infra"}
	must(t, filepath.WalkDir("..", func(path string, _ os.DirEntry, err error) error {
		if slices.Contains(notDeployed, path) {
			return filepath.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source, err := os.ReadFile(path) //nolint:gosec // the project's own tree
		for _, match := range inputs.FindAllSubmatch(source, -1) {
			operations = append(operations, string(match[1]))
		}
		return err
	}))
	slices.Sort(operations)
	return slices.Compact(operations)
}

func TestTheRoleGrantsJustWhatTheCodeCalls(t *testing.T) {
	needed := []string{"logs:CreateLogStream", "logs:PutLogEvents", "sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes"} // by Lambda itself
	for _, operation := range operationsInSource(t) {
		if needs[operation] == nil {
			t.Errorf("nothing says which actions %s needs", operation)
		}
		needed = append(needed, needs[operation]...)
	}
	all := slices.Concat(slices.Collect(maps.Values(granted(t)))...)
	slices.Sort(needed)
	slices.Sort(all)
	if needed, all = slices.Compact(needed), slices.Compact(all); !slices.Equal(needed, all) {
		t.Errorf("the code needs\n%q\nand the role grants\n%q", needed, all)
	}
}

func TestEveryCallIsAllowedOnTheBucketAndKeyThatItGoesTo(t *testing.T) {
	files, state, statements := teststore.NewVersioned(t), teststore.New(t), granted(t)
	settings, wire := files.Wire(t)
	var mu sync.Mutex
	var seen []string
	wire.Inject(func(c teststore.Call) (*http.Response, error) {
		bucket, key, _ := strings.Cut(c.Key, "/")
		sid, action := "Files", needs[c.Operation][0]
		if bucket == state.Name {
			sid = "State"
		}
		if c.URL.Query().Has("versionId") {
			action = strings.Replace(action, "Object", "ObjectVersion", 1)
		}
		inScope := key == "" || strings.HasPrefix(key, ".bucketdav/") || sid == "Files" && strings.HasPrefix(key, "home/")
		if !slices.Contains(statements[sid+"Bucket"], action) && (!slices.Contains(statements[sid+"Objects"], action) || !inScope) {
			t.Errorf("the role does not allow %s on %s%s", c.Operation, sid, c.URL.Path)
		}
		mu.Lock()
		seen = append(seen, c.Operation)
		mu.Unlock()
		return c.Send()
	})
	ctx := t.Context()
	store, err := s3fs.Open(ctx, s3fs.Config{Bucket: files.Name, StateBucket: state.Name, Endpoint: files.URL, AWS: settings})
	must(t, err)
	defer store.Close()
	d, none, large := store.Drive("home/", 0), drive.Conditions{}, string(teststore.Noise(1, 9<<20))
	unsized := drive.Write{Size: drive.Unknown}
	must(t, store.Ping(ctx), failure(store.Records().Swap(ctx, "test", nil, "")),
		failure(d.Mkdir(ctx, "d", time.Time{}, none)), failure(d.Put(ctx, "d/small", strings.NewReader("x"), unsized)),
		failure(d.BeginUpload(ctx, "u", drive.Plan{Write: unsized})),
		failure(d.PutChunk(ctx, "u", drive.Chunk{Name: "0", Offset: 0, Size: drive.Unknown}, strings.NewReader(large))),
		failure(d.FinishUpload(ctx, "u", "d/large", unsized)), failure(d.Move(ctx, "d", "e", drive.Transfer{})),
		failure(d.Presign(ctx, "e/large", time.Minute)), failure(d.Restore(ctx, "d", drive.RestorePoint{})),
		failure(d.Scan(ctx, drive.Root, drive.ScanOptions{Verify: true})))
	if _, err := d.Put(ctx, "short", strings.NewReader(large), drive.Write{Size: 10 << 20}); !errors.Is(err, drive.ErrIncomplete) {
		t.Errorf("a short body gave %v", err)
	}
	for _, operation := range operationsInSource(t) {
		// Tags are read only for a copy of gigabytes.
		if strings.HasPrefix(needs[operation][0], "s3:") && operation != "GetObjectTagging" && !slices.Contains(seen, operation) {
			t.Errorf("this test never made the code call %s", operation)
		}
	}
}

func TestTheFunctionsAndTheCommandLinkNoStore(t *testing.T) {
	for programs, unwanted := range map[string][]string{
		"../functions/...": {"versitygw", "minio", "prometheus", "cobra"},
		"../cmd/...":       {"versitygw", "github.com/minio/minio/"},
	} {
		linked, err := exec.CommandContext(t.Context(), "go", "list", "-deps", programs).Output()
		must(t, err)
		for _, name := range unwanted {
			if strings.Contains(string(linked), name) || !strings.Contains(string(linked), "bucketdav/s3fs") {
				t.Errorf("%s links %s", programs, name)
			}
		}
	}
}
