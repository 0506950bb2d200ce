package gateway_test

import (
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/app/bridge"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func bridgeTo(t *testing.T, server string) testdav.Client {
	target, err := bridge.ParseURL(server + "/remote.php/dav/files/alice/")
	must(t, err)
	bridged := httptest.NewServer(bridge.New(target, slog.New(slog.DiscardHandler)))
	t.Cleanup(bridged.Close)
	return testdav.New(t, bridged.URL)
}

func TestACutPathNeverTouchesAnotherFile(t *testing.T) {
	c := fresh(t, limited(gateway.Limits{CutsPaths: true}))
	bridged := bridgeTo(t, c.Server)
	bridged.Put("a", "precious")
	bridged.Put("a?b", "other")
	c.Send("DELETE", "/dav/a?b", "").Want(400, "bridge")
	c.Send("PUT", "/dav/a?b", "x").Want(400, "bridge")
	c.Do("DELETE", "a", "").Want(409, "cannot tell")
	c.Do("COPY", "a", "", "Destination", c.URL("c?d")).Want(400, "bridge")
	c.Do("POST", "", "", tus("c?d", 0)...).Want(400, "bridge")
	c.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200, `"forbidden_filename_characters":["?"]`)
	equal(t, "the number of entries", len(c.List("")), 3)
	c.Send("GET", "/", "").Want(200, `href="/?path=a%3Fb"`)
	c.Send("GET", "/?path=a%3Fb", "").Want(200, "other")
	bridged.Do("DELETE", "a?b", "").Want(204)
	c.WantFile("a", "precious")
}

func TestAListingIsWholeOrRefused(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	teststore.Each(300, 8, func(n int) { bucket.Put(fmt.Sprint("f", n), nil) })
	roomy, tight := serve(t, bucket, limited(gateway.Limits{ResponseBody: 100_000})), serve(t, bucket, limited(gateway.Limits{ResponseBody: 3000}))
	equal(t, "the number of entries with gzip", len(roomy.List("")), 301)
	roomy.Do("PROPFIND", "", "", "Depth", "1", "Accept-Encoding", "identity").Want(507, "100000 bytes", "gzip")
	tight.Do("PROPFIND", "", "", "Depth", "1").Want(507, "3000 bytes", "bridge")
	equal(t, "the number of entries through the bridge", len(bridgeTo(t, tight.Server).List("")), 301)
}

func TestTheBridgeHidesEveryCap(t *testing.T) {
	direct := fresh(t, limited(gateway.Limits{RequestBody: 1000, ResponseBody: 70_000}))
	c, content := bridgeTo(t, direct.Server), string(teststore.Noise(1, 71_000))
	c.As("", "").Do("PROPFIND", "", "").Want(401).WantHeader("WWW-Authenticate", `Basic realm="bucketdav", charset="UTF-8"`)
	c.As(testdav.User, "wrong").Do("PUT", "f", content[:3000]).Want(401)
	etag := c.Do("PUT", "f", content, "X-OC-Mtime", "77").Want(201).WantHeader("X-OC-MTime", "accepted").Header.Get("ETag")
	c.Do("PUT", "f", content[:3000], "If-Match", `"stale"`).Want(412)
	c.Do("PUT", "f", content[:3000], "OC-Checksum", "ADLER32:1").Want(400, "does not match")
	c.Do("HEAD", "f", "").Want(200).WantHeader("Content-Length", "71000")
	c.Do("GET", "f", "").WantHeader("ETag", etag).WantHeader("Last-Modified", "Thu, 01 Jan 1970 00:01:17 GMT").WantHeader("Content-Length", "71000")
	equal(t, "whether a large range is right", c.Do("GET", "f", "", "Range", "bytes=10-").Want(206).Body == content[10:], true)
	c.WantFile("f", content)

	// Chunks of the client's own that are too large for the door.
	c.Do("PUT", "g-chunking-1-2-0", content[:2000], "OC-Chunked", "1").Want(201)
	c.Do("PUT", "g-chunking-1-2-1", content[2000:4500], "OC-Chunked", "1").Want(201)
	c.WantFile("g", content[:4500])
	location := c.Do("POST", "", content[:1500], tus("h", 2500)...).Want(201).Header.Get("Location")
	equal(t, "whether the upload's URL is the bridge's", strings.HasPrefix(location, c.Server), true)
	c.Send("PATCH", location, content[1500:2500], tusChunk(1500)...).Want(204)
	c.WantFile("h", content[:2500])
}

func TestTheBridgeTrustsNeitherOtherSitesNorTheDoor(t *testing.T) {
	direct := fresh(t)
	c := bridgeTo(t, direct.Server)
	c.Put("f", "precious")
	c.Do("DELETE", "f", "", "Sec-Fetch-Site", "cross-site").Want(403)
	c.Do("DELETE", "f", "", "Host", "rebound.example").Want(403)
	tunnelled(c, "GET", "/dav/f", "").Want(200, "precious")

	door := httptest.NewServer(http.NotFoundHandler())
	defer door.Close()
	bridgeTo(t, door.URL).Do("PROPFIND", "f", "", "Depth", "0").Want(502, "404")
}
