package dav

import (
	"context"
	"fmt"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// faulty is a drive whose calls fail with err. Without one, its root holds some files.
type faulty struct {
	drive.Drive
	err   error
	files int
}

func (f faulty) Stat(context.Context, drive.Path) (drive.Info, error) {
	return drive.Info{IsFolder: true}, f.err
}

func (f faulty) Open(context.Context, drive.Path, drive.Span) (drive.Download, error) {
	return nil, f.err
}

func (f faulty) Remove(context.Context, drive.Path, drive.Conditions) error { return f.err }

func (f faulty) Move(context.Context, drive.Path, drive.Path, drive.Transfer) (drive.Result, error) {
	return drive.Result{}, f.err
}

func (f faulty) Tree(context.Context, drive.Path) (drive.Tree, error) { return flatTree(f.files), nil }

type flatTree int

func (flatTree) Stat(drive.Path) (drive.Info, error)         { return drive.Info{IsFolder: true}, nil }
func (n flatTree) Children(drive.Path) ([]drive.Info, error) { return make([]drive.Info, n), nil }

func wantReply(t *testing.T, d drive.Drive, method string, status int, texts ...string) {
	t.Helper()
	recorded := httptest.NewRecorder()
	c := &call.Call{Site: call.Site{Base: new(url.URL)}, W: &call.Reply{ResponseWriter: recorded}, Mount: call.Mount{Drive: d, Root: "/dav/"}}
	c.R = httptest.NewRequest(method, "/dav/", nil)
	c.R.Header.Set("Destination", "/dav/e")
	if err := Serve(c); err != nil && c.W.Status == 0 {
		c.Fail(err)
	}
	if recorded.Code != status {
		t.Errorf("%s gave %d, want %d", method, recorded.Code, status)
	}
	for _, text := range texts {
		if !strings.Contains(recorded.Body.String(), text) {
			t.Errorf("%s lacks %q: %.500s", method, text, recorded.Body)
		}
	}
}

func TestTheStoresRefusalsAreNamed(t *testing.T) {
	archived := fmt.Errorf("%w: restore it first", drive.ErrArchived)
	refused := fmt.Errorf("%w: a policy forbids it", drive.ErrRefused)
	wantReply(t, faulty{err: archived}, "GET", 409, "restore it first")
	wantReply(t, faulty{err: refused}, "DELETE", 403, "a policy forbids it")
	wantReply(t, faulty{err: fmt.Errorf("PutObject: %w", drive.ErrFull)}, "MOVE", 507, "<s:message>the bucket is full")
	wantReply(t, faulty{err: archived}, "PROPFIND", 502)
	wantReply(t, faulty{err: refused}, "PROPFIND", 502, "a policy forbids it")

	partial := &drive.PartialError{Count: 5, Stayed: []drive.Failure{{Path: "d/a b", Err: archived}, {Path: "d/c", Err: refused}}}
	for _, method := range []string{"MOVE", "DELETE"} {
		wantReply(t, faulty{err: partial}, method, 207,
			"<d:href>/dav/d/a%20b</d:href><d:status>HTTP/1.1 409 ", "<d:href>/dav/d/c</d:href><d:status>HTTP/1.1 403 ", "5 of the files stay")
	}
}

func TestATreePastTheLimitIsRefusedWhole(t *testing.T) {
	wantReply(t, faulty{files: maxDeepEntries + 1}, "PROPFIND", 403, "propfind-finite-depth", fmt.Sprint(maxDeepEntries))
}
