package gateway_test

import (
	"bufio"
	"encoding/xml"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// hrefs returns those of a PROPFIND's entries, in order and joined by spaces.
func hrefs(c testdav.Client, route string, headers ...string) string {
	c.T.Helper()
	var listing struct {
		Hrefs []string `xml:"response>href"`
	}
	must(c.T, xml.Unmarshal([]byte(c.Send("PROPFIND", route, "", headers...).Want(207).Body), &listing))
	return strings.Join(listing.Hrefs, " ")
}

func TestTheBareAddressServesTheFiles(t *testing.T) {
	c := fresh(t)
	anonymous := c.As("", "")
	anonymous.Send("GET", "/", "").Want(200, "Sign in").WantHeader("WWW-Authenticate", "")
	anonymous.Send("GET", "/d/f", "").Want(401)
	anonymous.Send("GET", "/.well-known/carddav", "").Want(404)
	c.Send("OPTIONS", "/", "").Want(200).WantHeader("DAV", "1, 2")
	c.Send("MKCOL", "/d", "").Want(201)
	c.Send("PUT", "/f", "one").Want(201)
	c.Send("MOVE", "/f", "", "Destination", c.Server+"/d/f").Want(201)
	c.Send("GET", "/d/f", "").Want(200, "one")
	c.WantFile("d/f", "one")
	c.Send("LOCK", "/d/f", testdav.LockBody).Want(200, "<d:lockroot><d:href>/d/f<")
	equal(t, "the listing", hrefs(c.Client, "/"), "/ /d/ /d/f")
	c.Send("DELETE", "/", "").Want(403)
}

func TestNoRouteHidesAUsersFile(t *testing.T) {
	c := fresh(t)
	folders := []string{"dav", "meta", "public-files", "remote.php", "spaces", "web"}
	c.Mkdir(folders...)
	for _, folder := range folders {
		c.Send("PUT", "/dav/"+folder+"/12", folder).Want(201)
		for _, root := range []string{"/dav/", "/remote.php/webdav/", c.Route("")} {
			c.Send("GET", root+folder+"/12", "").Want(200, folder)
			equal(t, "a listing", hrefs(c.Client, root+folder, "Depth", "1"), root+folder+"/ "+root+folder+"/12")
		}
	}
	// The bare address shares its names with routes. There a write is refused, and a listing leads to the right file or to none.
	for _, route := range []string{"/status.php", "/healthz", "/readyz", "/index.php/204", "/tunnel", "/signed/x", "/web/x", "/ocs/x"} {
		if status := c.Send("PUT", route, "lost").Status; status < 400 {
			t.Errorf("a PUT to %s gave %d", route, status)
		}
	}
	equal(t, "the bare listing", hrefs(c.Client, "/", "Depth", "1"), "/ /meta/ /public-files/ /spaces/ /dav/web/")
}

func TestTheParentsOfTheFilesAreFolders(t *testing.T) {
	c := fresh(t)
	for route, want := range map[string]string{
		"/remote.php":           "/remote.php/ /remote.php/dav/ /remote.php/webdav/",
		"/remote.php/dav":       "/remote.php/dav/ /remote.php/dav/files/",
		"/remote.php/dav/files": "/remote.php/dav/files/ /remote.php/dav/files/alice/",
	} {
		equal(t, "the listing of "+route, hrefs(c.Client, route, "Depth", "1"), want)
		c.Send("PROPFIND", route+"/", "", "Depth", "0").Want(207, "<d:collection/>")
		c.Send("HEAD", route, "").Want(200)
		c.Send("MKCOL", route, "").Want(405)
		c.Send("DELETE", route, "").Want(405)
	}
}

func TestEveryDepthIsAnswered(t *testing.T) {
	c := fresh(t)
	c.Mkdir("d", "d/e")
	c.Put("d/e/g", "x")
	c.Put("d/f", "x")
	const whole = "/dav/d/ /dav/d/e/ /dav/d/e/g /dav/d/f"
	equal(t, "the listing without a depth", hrefs(c.Client, "/dav/d"), whole)
	for depth, want := range map[string]string{"Infinity": whole, "infinity,noroot": "/dav/d/e/ /dav/d/e/g /dav/d/f", "1, noroot": "/dav/d/e/ /dav/d/f"} {
		equal(t, "the listing at depth "+depth, hrefs(c.Client, "/dav/d", "Depth", depth), want)
	}
	equal(t, "a file's listing", hrefs(c.Client, "/dav/d/f"), "/dav/d/f")
	c.Do("DELETE", "d", "", "Depth", "infinity,noroot").Want(400, "Depth")
}

func TestDatesNeverMislead(t *testing.T) {
	c := fresh(t)
	const older, newer = "Sun, 13 Sep 2020 12:26:40 GMT", "Tue, 14 Nov 2023 22:13:20 GMT"
	win32 := func(name, value string) string {
		return fmt.Sprintf(`<%[1]s xmlns="urn:schemas-microsoft-com:">%[2]s</%[1]s>`, name, value)
	}
	c.Put("f", "new")
	c.Do("PROPFIND", "f", "").Want(207, "<d:creationdate>20")
	c.Do("PROPPATCH", "f", setProps(win32("Win32LastModifiedTime", newer)+win32("Win32CreationTime", older))).Want(207, "200 OK")
	c.Do("GET", "f", "", "If-Modified-Since", newer).Want(304)
	c.Do("PROPFIND", "f", "").Want(207, win32("Win32LastModifiedTime", newer), "<d:creationdate>2020-09-13T12:26:40Z<")

	c.Put("f", "old", "X-OC-Mtime", "1600000000")
	for _, method := range []string{"GET", "HEAD"} {
		c.Do(method, "f", "", "If-Modified-Since", newer).Want(200)
		c.Do(method, "f", "", "If-Modified-Since", time.Now().Add(time.Hour).UTC().Format(http.TimeFormat)).Want(200)
		c.Do(method, "f", "", "If-Modified-Since", older).Want(304)
	}
	for _, body := range []string{"", propfind(win32("Win32LastModifiedTime", ""))} {
		c.Do("PROPFIND", "f", body).Want(207, win32("Win32LastModifiedTime", older))
	}
}

func TestOfficeLearnsOfWebDAVAndThenOfBasic(t *testing.T) {
	c := fresh(t, func(c *gateway.Config) { c.PublicURL = "https://example.org" }).As("", "")
	for _, route := range []string{"/", "/dav/missing/", "/remote.php/dav/files/anybody/"} {
		c.Send("OPTIONS", route, "", "Authorization", "Bearer").Want(200).WantHeader("DAV", "1, 2")
		c.Send("OPTIONS", route, "").Want(401)
		challenges := c.Send("PROPFIND", route, "", "Authorization", "Bearer").Want(401).Header.Values("WWW-Authenticate")
		if len(challenges) != 1 || !strings.HasPrefix(challenges[0], "Basic ") {
			t.Errorf("Office is offered %q", challenges)
		}
	}
}

// sendWhole writes a PUT of some MiB before it reads. It returns how many were taken, and the status if all were.
func sendWhole(t *testing.T, server, route string, mebibytes int, headers string) (sent, status int) {
	connection, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(server, "http://"))
	must(t, err)
	defer func() { _ = connection.Close() }()
	_, err = fmt.Fprintf(connection, "PUT %s HTTP/1.1\r\nHost: x\r\nTransfer-Encoding: chunked\r\n%s\r\n", route, headers)
	must(t, err)
	for piece := slices.Concat([]byte("100000\r\n"), make([]byte, 1<<20), []byte("\r\n")); sent < mebibytes; sent++ {
		if _, err := connection.Write(piece); err != nil {
			return sent, 0
		}
	}
	_, err = connection.Write([]byte("0\r\n\r\n"))
	must(t, err)
	reply, err := http.ReadResponse(bufio.NewReader(connection), nil)
	must(t, err)
	must(t, reply.Body.Close())
	return sent, reply.StatusCode
}

func TestARefusalReachesAClientThatSendsFirst(t *testing.T) {
	c := fresh(t)
	login := &http.Request{Header: http.Header{}}
	login.SetBasicAuth(c.User, c.Password)
	_, status := sendWhole(t, c.Server, "/dav/f", 24, "")
	equal(t, "a stranger's status", status, 401)
	_, status = sendWhole(t, c.Server, "/dav/missing/f", 200, "Authorization: "+login.Header.Get("Authorization")+"\r\n")
	equal(t, "the status without a parent", status, 409)
	if sent, _ := sendWhole(t, c.Server, "/dav/f", 400, ""); sent > 200 {
		t.Errorf("a stranger has had %d MiB read", sent)
	}
}

func TestExtensionsAndNamedAppsWriteWithAPassword(t *testing.T) {
	const app = "https://app.example.org"
	c := fresh(t, func(c *gateway.Config) { c.CORSOrigins = []string{"https://App.example.org:443/"} })
	anonymous := c.As("", "")
	for _, origin := range []string{app, "moz-extension://1234"} {
		c.Put("f", origin, "Origin", origin, "Sec-Fetch-Site", "cross-site")
	}
	c.Do("GET", "f", "", "Origin", app).Want(200).WantHeader("Access-Control-Allow-Origin", app).WantHeader("Access-Control-Allow-Credentials", "")
	anonymous.Send("GET", "/dav/f", "", "Origin", app).Want(401).WantHeader("Access-Control-Allow-Origin", app)
	anonymous.Send("OPTIONS", "/dav/f", "", "Origin", app, "Access-Control-Request-Method", "MOVE", "Access-Control-Request-Headers", "authorization").
		Want(204).WantHeader("Access-Control-Allow-Methods", "MOVE").WantHeader("Access-Control-Allow-Headers", "authorization")
	for _, stranger := range []string{app + ".example.net", "null"} {
		anonymous.Send("OPTIONS", "/dav/f", "", "Origin", stranger, "Access-Control-Request-Method", "PUT").Want(401).WantHeader("Access-Control-Allow-Origin", "")
		c.Do("DELETE", "f", "", "Origin", stranger).Want(403)
	}
	for _, bad := range []string{"*", "app.example.org", "https://*.example.org", app + "/path"} {
		if _, err := gateway.New(gateway.Config{Storage: c.storage, CORSOrigins: []string{bad}}); err == nil {
			t.Errorf("%q is taken for an origin", bad)
		}
	}
}

func TestAStoredFileIsNoScriptOfTheSite(t *testing.T) {
	c := fresh(t)
	c.Put("f.js", "alert(1)")
	c.Do("GET", "f.js", "", "Sec-Fetch-Dest", "script", "Sec-Fetch-Site", "same-origin").Want(403)
	c.Do("GET", "f.js", "", "Sec-Fetch-Dest", "empty", "Sec-Fetch-Site", "same-origin").Want(200)
}

func TestAProxysSuffixKeepsAnETag(t *testing.T) {
	c := fresh(t)
	stale := strings.Trim(c.Put("f", "one").Header.Get("ETag"), `"`)
	etag := strings.Trim(c.Put("f", "two").Header.Get("ETag"), `"`)
	for _, form := range []string{`"%s-br"`, `"%s-zstd"`, `"%s--gzip"`, `"%s;gzip"`, `"%s"-gzip`, `"%s-gzip-br"`} {
		c.Do("GET", "f", "", "If-None-Match", fmt.Sprintf(form, etag)).Want(304)
		c.Do("GET", "f", "", "Range", "bytes=1-", "If-Range", fmt.Sprintf(form, etag)).Want(206)
		c.Do("PUT", "f", "lost", "If-Match", fmt.Sprintf(form, stale)).Want(412)
	}
	c.Do("PUT", "f", "three", "If", `(["`+etag+`-br"])`).Want(204)
}

func TestALockTokenHeaderCountsAsSubmitted(t *testing.T) {
	c := fresh(t)
	etag := c.Put("f", "one").Header.Get("ETag")
	token := c.Do("LOCK", "f", testdav.LockBody).Want(200).Header.Get("Lock-Token")
	c.Do("PUT", "f", "lost", "Lock-Token", "<urn:other>").Want(423)
	c.Do("PUT", "f", "lost", "Lock-Token", token, "If", `(["stale"])`).Want(412)
	c.Do("PUT", "f", "two", "Lock-Token", token, "If", "(["+etag+"])").Want(204)
	c.Do("LOCK", "f", "", "Lock-Token", token).Want(200)
	c.Do("MOVE", "f", "", "Lock-Token", token, "Destination", c.URL("g")).Want(201)
	c.Do("PUT", "g", "three", "Lock-Token", token).Want(204)
}

func TestEachFamilyOfClientsGetsWhatItExpects(t *testing.T) {
	c := fresh(t)
	for agent, want := range map[string]struct{ version, free string }{
		"Mozilla/5.0 (Linux) mirall/3.16.7 (Nextcloud, debian)":   {"32.0.0", "-3<"},
		"Mozilla/5.0 (Linux) mirall/3.7.3 (nextcloudcmd, debian)": {"32.0.0", "-3<"},
		"Mozilla/5.0 (Linux) mirall/6.0.3 (ownCloud, debian)":     {"10.16.0", "-3<"},
		"davfs2/1.7.0 neon/0.32.5":                                {"10.16.0", "404 Not Found"},
	} {
		c.Send("GET", "/status.php", "", "User-Agent", agent).Want(200, `"version":"`+want.version+`.0"`)
		c.Send("GET", "/ocs/v1.php/cloud/capabilities?format=json", "", "User-Agent", agent).
			Want(200, `"string":"`+want.version+`"`, `"productversion":"`+want.version+`"`)
		c.Do("PROPFIND", "", propfind("<d:quota-available-bytes/>"), "Depth", "0", "User-Agent", agent).Want(207, want.free)
	}
}

func TestTusResumesAfterAHeadWithoutItsHeader(t *testing.T) {
	c := fresh(t)
	location := c.Do("POST", "", "123", tus("f", 5)...).Want(201).Header.Get("Location")
	c.Send("HEAD", location, "").Want(200).WantHeader("Upload-Offset", "3")
	c.Send("HEAD", location, "", "Tus-Resumable", "0.2.2").Want(412)
}

func TestHrefsFollowTheRequestsUnicodeForm(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	bucket.Put("caf\u00e9/e\u0301", []byte("x"))
	c := serve(t, bucket)
	for _, depth := range []string{"1", "infinity"} {
		equal(t, "the listing", hrefs(c.Client, "/dav/cafe%CC%81", "Depth", depth), "/dav/cafe%CC%81/ /dav/cafe%CC%81/e%CC%81")
	}
}
