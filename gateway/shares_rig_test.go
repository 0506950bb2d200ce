package gateway_test

import (
	"encoding/xml"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const nextcloudDesktop = "Mozilla/5.0 (Linux) mirall/4.0.0 (Nextcloud, debian)"

// family is ann, who has deep/Trip/plan.txt and deep/secret.txt, and bob. Each uses an instance of their own.
type family struct {
	bucket    *teststore.Bucket
	hers, his served
	ann, bob  testdav.Client
}

func newFamily(t *testing.T) family {
	t.Helper()
	t.Parallel()
	f := family{bucket: teststore.NewVersioned(t)}
	f.hers, f.his = serve(t, f.bucket, withAccounts), serve(t, f.bucket, withAccounts)
	f.ann, f.bob = f.hers.add(account.User{Name: "ann", Home: "ann"}), f.his.add(account.User{Name: "bob", Home: "bob"})
	f.ann.Mkdir("deep", "deep/Trip")
	f.ann.Put("deep/Trip/plan.txt", "plan")
	f.ann.Put("deep/secret.txt", "secret")
	f.bob.List("") // so that his instance has a copy of the accounts to be outdated
	return f
}

// trip is a family in which ann has shared Trip with bob, who has seen that.
func trip(t *testing.T, permissions string) (family, publicLink) {
	t.Helper()
	f := newFamily(t)
	made := shareWith(f.ann, "/deep/Trip", "bob", permissions)
	wantNames(f.bob, "", "Trip")
	return f, made
}

func (f family) set(name string, change func(*account.User)) {
	f.ann.T.Helper()
	must(f.ann.T, f.hers.accounts.Set(f.ann.T.Context(), name, change))
}

func (f family) putByTool(home, path, content string) {
	f.ann.T.Helper()
	f.bucket.Put(home+path, []byte(content))
	_, err := f.hers.storage.Drive(home, 0).Scan(f.ann.T.Context(), drive.Root, drive.ScanOptions{})
	must(f.ann.T, err)
}

func tryShare(c testdav.Client, path, with string, fields ...string) testdav.Reply {
	c.T.Helper()
	return sendShare(c, "POST", "", append([]string{"path", path, "shareType", "0", "shareWith", with}, fields...)...)
}

func shareWith(c testdav.Client, path, with, permissions string) publicLink {
	c.T.Helper()
	return shareData[publicLink](c.T, tryShare(c, path, with, "permissions", permissions))
}

func wantNames(c testdav.Client, folder string, want ...string) {
	c.T.Helper()
	var got []string
	for _, entry := range c.List(folder)[1:] {
		got = append(got, strings.TrimPrefix(strings.TrimPrefix(entry.Path, folder), "/"))
	}
	if !slices.Equal(got, want) {
		c.T.Errorf("%s sees %q in %q, want %q", c.User, got, "/"+folder, want)
	}
}

// propOf returns the inner XML of one property, which is named with the prefix d, oc, nc or x1.
func propOf(c testdav.Client, path, name string) string {
	c.T.Helper()
	ask := `<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns" xmlns:nc="http://nextcloud.org/ns" ` +
		`xmlns:x1="http://open-collaboration-services.org/ns"><d:prop><` + name + `/></d:prop></d:propfind>`
	var reply struct {
		Prop struct {
			Value struct {
				XML string `xml:",innerxml"`
			} `xml:",any"`
		} `xml:"response>propstat>prop"`
	}
	must(c.T, xml.Unmarshal([]byte(c.Do("PROPFIND", path, ask, "Depth", "0").Want(207).Body), &reply))
	return reply.Prop.Value.XML
}

func move(c testdav.Client, from, to string, headers ...string) testdav.Reply {
	c.T.Helper()
	return c.Do("MOVE", from, "", append(headers, "Destination", c.URL(to))...)
}

func copyTo(c testdav.Client, from, to string) testdav.Reply {
	c.T.Helper()
	return c.Do("COPY", from, "", "Destination", c.URL(to))
}

func star(c testdav.Client, path string) {
	c.T.Helper()
	c.Do("PROPPATCH", path, setProps("<oc:favorite>1</oc:favorite>")).Want(207, "200 OK")
}
