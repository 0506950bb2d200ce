package s3fs

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"golang.org/x/net/webdav"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// stock serves an instance with an unmodified handler, and signals the end of each PUT.
func stock(t *testing.T) (*instance, testdav.Client, <-chan error) {
	i, puts := newRig(t).instance(), make(chan error, 100)
	server := httptest.NewServer(&webdav.Handler{
		Prefix: "/remote.php/dav/files/alice", FileSystem: i.store.FileSystem(i.prefix), LockSystem: webdav.NewMemLS(),
		Logger: func(r *http.Request, err error) {
			if r.Method == http.MethodPut {
				puts <- err
			}
		},
	})
	t.Cleanup(server.Close)
	return i, testdav.New(t, server.URL), puts
}

func TestUnderAStockHandler(t *testing.T) {
	t.Parallel()
	i, c, _ := stock(t)
	c.Mkdir("d")
	etag := c.Put("d/f.txt", "content").Header.Get("ETag")
	equal(t, "the listed ETag", c.Stat("d/f.txt").ETag, etag)
	c.Do("GET", "d/f.txt", "", "Range", "bytes=3-").Want(206, "tent").WantHeader("ETag", etag)
	c.Do("PROPPATCH", "d/f.txt", `<propertyupdate xmlns="DAV:"><set><prop><colour xmlns="urn:x">blue</colour></prop></set></propertyupdate>`).Want(207, "200 OK")
	c.Do("COPY", "d", "", "Destination", c.URL("e")).Want(201)
	c.Do("MOVE", "e/f.txt", "", "Destination", c.URL("g")).Want(201)
	c.Do("PROPFIND", "g", "", "Depth", "0").Want(207, "blue")
	c.Do("DELETE", "d", "").Want(204)
	c.Do("GET", "d/f.txt", "").Want(404)
	c.Do("PUT", "missing/f", "x").Want(409)
	i.wantObjects(tree{"e/": "", "g": "content"})

	for n := range 30 {
		c.Put(fmt.Sprint("e/", n), "x")
	}
	if calls := i.During(func() { equal(t, "the number of entries", len(c.List("e")), 31) }); len(calls) > 8 {
		t.Errorf("a listing took %d requests", len(calls))
	}
}

func TestABrokenOffPutKeepsTheOldFileUnderAStockHandler(t *testing.T) {
	t.Parallel()
	i, c, puts := stock(t)
	c.Put("f", "precious")
	must(t, <-puts)
	for _, sent := range []string{"half", largeA} {
		conn, err := net.Dial("tcp", strings.TrimPrefix(c.Server, "http://"))
		must(t, err)
		_, err = fmt.Fprintf(conn, "PUT %s HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n%s", c.Route("f"), 2*len(sent), sent)
		must(t, err)
		must(t, conn.Close())
		if <-puts == nil {
			t.Error("the handler saw no error")
		}
		i.wantObjects(tree{"f": "precious"})
	}
}

func TestTheFileSystemFollowsPackageOS(t *testing.T) {
	t.Parallel()
	i := newRig(t).instance()
	fs := i.store.FileSystem(i.prefix)
	i.make(with(folder, tree{"f": "F", "g": "G"}))
	equal(t, "IsExist for O_EXCL", os.IsExist(failure(fs.OpenFile(ctx, "/f", os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0))), true)
	equal(t, "IsExist for Mkdir", os.IsExist(fs.Mkdir(ctx, "d", 0)), true)
	equal(t, "IsExist for a rename onto a folder", os.IsExist(fs.Rename(ctx, "f", "d")), true)
	equal(t, "IsNotExist for a rename", os.IsNotExist(fs.Rename(ctx, "missing", "f")), true)
	must(t, fs.RemoveAll(ctx, "missing"))
	must(t, fs.Rename(ctx, "f", "g"))
	i.wantTree(with(folder, tree{"g": "F"}))

	dir, err := fs.OpenFile(ctx, "d/", os.O_RDONLY, 0)
	must(t, err)
	for _, want := range []string{"a", "s"} {
		infos, err := dir.Readdir(1)
		must(t, err)
		equal(t, "the next entry", infos[0].Name(), want)
	}
	wantErr(t, failure(dir.Readdir(1)), io.EOF)

	i.Inject(func(c teststore.Call) (*http.Response, error) { return c.Refuse(http.StatusForbidden, "AccessDenied") })
	_, err = fs.Stat(ctx, "g")
	if _, isPathError := err.(*os.PathError); err == nil || isPathError { //nolint:errorlint // as a webdav.Handler tests it
		t.Errorf("a failure of the store gave %#v", err)
	}
}
