package gateway_test

import (
	"archive/zip"
	"fmt"
	"html"
	"io"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// zipRoute returns the route of a ZIP of some paths.
func zipRoute(paths ...string) string {
	for i, path := range paths {
		paths[i] = drive.Path(path).URLEncoded()
	}
	return "/web/zip?" + url.Values{"paths": {strings.Join(paths, ",")}}.Encode()
}

// unzipped maps each name in a reply's ZIP to its content.
func unzipped(t *testing.T, reply testdav.Reply) map[string]string {
	t.Helper()
	reply.Want(200).WantHeader("Content-Length", fmt.Sprint(len(reply.Body)))
	archive, err := zip.NewReader(strings.NewReader(reply.Body), int64(len(reply.Body)))
	must(t, err)
	files := make(map[string]string)
	for _, file := range archive.File {
		opened, err := file.Open()
		must(t, err)
		content, err := io.ReadAll(opened)
		must(t, err)
		files[file.Name] += string(content) // a name that is there twice shows
	}
	return files
}

func TestAZipHoldsWhatIsSelected(t *testing.T) {
	s := fresh(t, withAccounts)
	c := s.add(account.User{Name: "ann", Home: "ann"})
	guest := s.add(account.User{Name: "guest", Home: "ann", ReadOnly: true})
	c.Mkdir("d", "d/empty", "d/sub", "odd")
	c.Put("d/a", "A")
	c.Put("d/sub/b", "B")
	for _, selection := range []struct {
		paths      []string
		name, want string
	}{
		{[]string{"d"}, "d.zip", "map[d/: d/a:A d/empty/: d/sub/: d/sub/b:B]"},
		{[]string{"d/a"}, "a.zip", "map[a:A]"},
		{[]string{"d/sub/b", "d/a"}, "d.zip", "map[a:A sub/b:B]"},
		{[]string{"d/sub", "d/sub/b", "d/a", "d/a"}, "d.zip", "map[a:A sub/: sub/b:B]"},
		{nil, "guest.zip", "map[d/: d/a:A d/empty/: d/sub/: d/sub/b:B odd/:]"},
	} {
		reply := guest.Send("GET", zipRoute(selection.paths...), "").WantHeader("Content-Disposition", "attachment; filename="+selection.name)
		equal(t, "the ZIP", fmt.Sprint(unzipped(t, reply)), selection.want)
	}

	want, paths := make(map[string]string), []string{}
	for _, name := range teststore.OddNames {
		c.Put("odd/"+name, name)
		want[strings.ReplaceAll(name, `\`, "＼")], paths = name, append(paths, "odd/"+name)
	}
	if got := unzipped(t, c.Send("GET", zipRoute(paths...), "")); !maps.Equal(got, want) {
		t.Errorf("the ZIP of odd names holds %q", slices.Sorted(maps.Keys(got)))
	}

	c.Send("GET", zipRoute("d/a", "d/missing"), "").Want(404, "missing")
	for _, list := range []string{"..%2Fbob", "%25zz", "d,"} {
		c.Send("GET", "/web/zip?paths="+list, "").Want(400)
	}
	c.As("", "").Send("GET", zipRoute("d"), "").Want(401)
}

func TestAZipBehindAFrontDoor(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	stream := serve(t, bucket, limited(gateway.Limits{ResponseBody: 5000, Stream: 9000}))
	c := serve(t, bucket, limited(gateway.Limits{ResponseBody: 5000, Stream: 9000, StreamURL: stream.Server}))
	large := strings.Repeat("x", 6000)
	c.Put("small", "x")
	c.Put("large", large)
	c.Put("other", large)
	equal(t, "the small file", unzipped(t, c.Send("GET", zipRoute("small"), ""))["small"], "x")
	c.Send("GET", zipRoute("large")+"&check", "").Want(204)
	c.Send("GET", zipRoute("large", "other")+"&check", "").Want(507, "12 kB", "9.0 kB")
	serve(t, bucket, limited(gateway.Limits{ResponseBody: 5000})).Send("GET", zipRoute("large"), "").Want(507, "5.0 kB")

	_, token, _ := strings.Cut(c.Send("GET", zipRoute("large"), "").Want(303).Header.Get("Location"), stream.Server+"/signed/zip/")
	nobody := stream.As("", "")
	equal(t, "the large file", unzipped(t, nobody.Send("GET", "/signed/zip/"+token, ""))["large"], large)
	nobody.Send("GET", "/signed/zip/"+token[:len(token)-4], "").Want(403)
	nobody.Send("GET", "/signed/"+token, "").Want(403)
	equal(t, "whether the log has the token", strings.Contains(stream.log.String(), token[:20]), false)
}

func TestAFolderCanBeBrowsedWithoutScripts(t *testing.T) {
	c := fresh(t)
	c.Mkdir("d")
	teststore.Each(101, 8, func(i int) { c.Put(fmt.Sprintf("d/<%03d>", i), "content") })
	first := c.Do("GET", "d/", "").Want(200, "&lt;000&gt;", "&lt;099&gt;").Body
	next := regexp.MustCompile(`href="([^"]+)" rel="next"`).FindStringSubmatch(first)[1]
	rows := regexp.MustCompile(`<li><a href="([^"]+)"`).FindAllStringSubmatch(c.Send("GET", html.UnescapeString(next), "").Want(200).Body, -1)
	equal(t, "the number of rows on the last page", len(rows), 1)
	equal(t, "the link", rows[0][1], c.Route("d/<100>"))
}

func TestOnlyCurrentAssetsAreKept(t *testing.T) {
	nobody := fresh(t).As("", "")
	script := regexp.MustCompile(`src="(/web/assets/\w+/page.js)"`).FindStringSubmatch(nobody.Send("GET", "/", "").Want(200, "Sign in").Body)[1]
	nobody.Send("GET", script, "").Want(200).WantHeader("Cache-Control", "public, max-age=31536000, immutable")
	nobody.Send("GET", "/web/assets/older/page.js", "").Want(200).WantHeader("Cache-Control", "no-store")
	nobody.Send("GET", "/web/assets/older/../pages/layout.html", "").Want(404)
}
