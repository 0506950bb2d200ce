package gateway_test

import (
	"encoding/xml"
	"net/http"
	"path"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const (
	trashbin     = "/remote.php/dav/trashbin/alice/"
	versionsRoot = "/remote.php/dav/versions/alice/"
)

// pastEntry is a response about something in the trash, or about a version.
type pastEntry struct {
	Href       string `xml:"href"`
	Type       string `xml:"propstat>prop>getcontenttype"`
	Modified   string `xml:"propstat>prop>getlastmodified"`
	Size       int64  `xml:"propstat>prop>size"`
	Name       string `xml:"propstat>prop>trashbin-filename"`
	OCName     string `xml:"propstat>prop>trashbin-original-filename"`
	Location   string `xml:"propstat>prop>trashbin-original-location"`
	Deleted    int64  `xml:"propstat>prop>trashbin-deletion-time"`
	OCDatetime string `xml:"propstat>prop>trashbin-delete-datetime"`
}

// listPast checks that a collection lists itself first and then so many entries, and returns those.
func listPast(c testdav.Client, route string, count int) []pastEntry {
	c.T.Helper()
	var listing struct {
		Entries []pastEntry `xml:"response"`
	}
	body := c.Send("PROPFIND", route, "", "Depth", "1").Want(http.StatusMultiStatus).Body
	must(c.T, xml.Unmarshal([]byte(body), &listing))
	if len(listing.Entries) != count+1 || strings.TrimSuffix(listing.Entries[0].Href, "/") != strings.TrimSuffix(route, "/") {
		c.T.Fatalf("%s should list itself and %d entries: %s", route, count, body)
	}
	return listing.Entries[1:]
}

func decimalID(c testdav.Client, path string) string {
	c.T.Helper()
	return strconv.FormatInt(drive.Info{ID: c.Stat(path).ID}.FileID(), 10)
}

func freshVersioned(t *testing.T, tweaks ...func(*gateway.Config)) served {
	t.Helper()
	t.Parallel()
	return serve(t, teststore.NewVersioned(t), tweaks...)
}

func TestNextcloudsTrash(t *testing.T) {
	s := freshVersioned(t)
	s.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200, `"undelete":true`, `"versioning":true`)
	s.Mkdir("d", "d/<s>")
	s.Put("d/<s>/a & b.txt", "old")
	s.Do("DELETE", "d/<s>", "").Want(204)

	folder := listPast(s.Client, trashbin+"trash", 1)[0]
	if folder.Name != "<s>" || folder.Location != "d/<s>" || folder.Size != 3 || time.Since(time.Unix(folder.Deleted, 0)).Abs() > time.Hour {
		t.Errorf("the folder is listed as %+v", folder)
	}
	file := listPast(s.Client, folder.Href, 1)[0]
	equal(t, "the file's type", file.Type, drive.ContentType("a.txt"))
	equal(t, "a part of the file", s.Send("GET", file.Href, "", "Range", "bytes=1-").Want(206).Body, "ld")

	s.Mkdir("d/<s>")
	s.Put("d/<s>/a & b.txt", "new")
	s.Send("MOVE", file.Href, "", "Destination", s.Server+trashbin+"restore/x", "Overwrite", "T").Want(201).
		WantHeader("Location", s.URL("d/<s>/a & b (restored).txt"))
	s.WantFile("d/<s>/a & b.txt", "new")
	s.WantFile("d/<s>/a & b (restored).txt", "old")

	s.Do("DELETE", "d", "").Want(204)
	s.Send("DELETE", folder.Href, "").Want(204)
	s.Send("DELETE", folder.Href, "").Want(404)
	listPast(s.Client, trashbin+"trash", 1)
	s.Send("DELETE", trashbin+"trash", "").Want(204)
	listPast(s.Client, trashbin+"trash", 0)
}

func TestOwnCloudsTrash(t *testing.T) {
	s := freshVersioned(t)
	space := "/dav/spaces/trash-bin/" + account.User{Name: "alice"}.ID()
	s.Put("taken", "T")
	for n, root := range []string{"/remote.php/dav/trash-bin/alice", space} {
		s.Put("f", "F")
		s.Do("DELETE", "f", "").Want(204)
		item := listPast(s.Client, root, 1)[0]
		_, err := http.ParseTime(item.OCDatetime)
		must(t, err)
		equal(t, "the name", item.OCName, "f")
		s.Send("MOVE", item.Href, "", "Destination", s.URL("taken")).Want(412)
		s.Send("MOVE", item.Href, "", "Destination", s.URL("taken"), "Overwrite", "F").Want(412)
		s.Send("MOVE", item.Href, "", "Destination", s.URL("none/f")).Want(409)
		s.Send("MOVE", item.Href, "", "Destination", s.URL("")).Want(403)
		s.Send("MOVE", item.Href, "").Want(400)
		s.Send("MOVE", item.Href, "", "Destination", s.URL(strconv.Itoa(n)), "Overwrite", "F").Want(201)
		s.WantFile(strconv.Itoa(n), "F")
	}
	s.WantFile("taken", "T")
}

func TestVersionsInBothDialects(t *testing.T) {
	s := freshVersioned(t)
	for _, content := range []string{"1", "22", "333"} {
		s.Put("a.txt", content)
	}
	id := decimalID(s.Client, "a.txt")
	s.Do("MOVE", "a.txt", "", "Destination", s.URL("b.txt")).Want(201)

	collection := versionsRoot + "versions/" + id
	for i, version := range listPast(s.Client, collection, 2) {
		modified, err := http.ParseTime(version.Modified)
		must(t, err)
		equal(t, "the name that Android derives", strconv.FormatInt(modified.Unix(), 10), path.Base(version.Href))
		equal(t, "the content", s.Send("GET", version.Href, "").Want(200).Body, []string{"22", "1"}[i])
	}
	oldest := listPast(s.Client, collection, 2)[1]
	s.Send("MOVE", oldest.Href, "", "Destination", s.Server+versionsRoot+"restore/"+id).Want(204)
	s.WantFile("b.txt", "1")

	newest := listPast(s.Client, "/dav/meta/"+id+"/v", 3)[0]
	s.Send("COPY", newest.Href, "", "Destination", s.URL("other")).Want(403)
	s.Send("COPY", newest.Href, "", "Destination", s.URL("b.txt")).Want(204)
	s.WantFile("b.txt", "333")
	s.Send("GET", collection+"/1", "").Want(404)
	s.Send("PROPFIND", versionsRoot+"versions/7", "").Want(404)
}

func TestTheTrashIsItsOwnersAlone(t *testing.T) {
	s := freshVersioned(t, withAccounts)
	alice := s.add(account.User{Name: "alice", Home: "a/"})
	reader := s.add(account.User{Name: "reader", Home: "a/", ReadOnly: true})
	bob := s.add(account.User{Name: "bob", Home: "b/"})
	alice.Put("f", "F")
	alice.Do("DELETE", "f", "").Want(204)
	item := path.Base(listPast(alice, trashbin+"trash", 1)[0].Href)

	bob.Send("GET", trashbin+"trash/"+item, "").Want(403)
	bob.Send("GET", "/remote.php/dav/trashbin/bob/trash/"+item, "").Want(404)
	seen := listPast(reader, "/remote.php/dav/trashbin/reader/trash", 1)[0]
	reader.Send("DELETE", seen.Href, "").Want(403)
	reader.Send("MOVE", seen.Href, "", "Destination", reader.URL("f")).Want(403)
}

func TestWithoutVersioningThereIsNoTrash(t *testing.T) {
	s := fresh(t)
	s.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200, `"undelete":false`, `"versioning":false`)
	s.Send("PROPFIND", trashbin+"trash", "").Want(409, "put-bucket-versioning")
}
