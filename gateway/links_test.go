package gateway_test

import (
	"context"
	"encoding/json"
	"encoding/xml"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const sharesAPI = "/ocs/v2.php/apps/files_sharing/api/v1/shares"

// publicLink has the types that the desktops insist on.
type publicLink struct {
	ID          string  `json:"id"`
	Type        int     `json:"share_type"`
	Permissions int     `json:"permissions"`
	Path        string  `json:"path"`
	Token       string  `json:"token"`
	URL         string  `json:"url"`
	Expiration  *string `json:"expiration"`
	ShareWith   *string `json:"share_with"`
	Name        string  `json:"name"`
}

func shareData[T any](t testing.TB, reply testdav.Reply) T {
	t.Helper()
	var envelope struct {
		OCS struct {
			Data T `json:"data"`
		} `json:"ocs"`
	}
	must(t, json.Unmarshal([]byte(reply.Want(http.StatusOK).Body), &envelope))
	return envelope.OCS.Data
}

// sendShare posts or puts a form, whose fields are names and values in turn.
func sendShare(c testdav.Client, method, id string, fields ...string) testdav.Reply {
	c.T.Helper()
	form := make(url.Values)
	for pair := range slices.Chunk(fields, 2) {
		form.Set(pair[0], pair[1])
	}
	return c.Send(method, sharesAPI+"/"+id+"?format=json", form.Encode(), "Content-Type", "application/x-www-form-urlencoded")
}

func tryLink(c testdav.Client, path string, fields ...string) testdav.Reply {
	c.T.Helper()
	return sendShare(c, "POST", "", append([]string{"path", path, "shareType", "3"}, fields...)...)
}

func makeLink(c testdav.Client, path string, fields ...string) publicLink {
	c.T.Helper()
	return shareData[publicLink](c.T, tryLink(c, path, fields...))
}

func listLinks(c testdav.Client, query string) []publicLink {
	c.T.Helper()
	return shareData[[]publicLink](c.T, c.Send("GET", sharesAPI+"?format=json&"+query, ""))
}

func (l publicLink) files() string { return "/public.php/dav/files/" + l.Token + "/" }

// visit sends a request for a path in the link, with no login.
func (l publicLink) visit(c testdav.Client, method, path, body string, headers ...string) testdav.Reply {
	c.T.Helper()
	return c.As("", "").Send(method, l.files()+path, body, headers...)
}

func shareTypesOf(c testdav.Client, path string) string {
	c.T.Helper()
	const ask = `<propfind xmlns="DAV:"><prop><share-types xmlns="http://owncloud.org/ns"/></prop></propfind>`
	var reply struct {
		Types string `xml:"response>propstat>prop>share-types>share-type"`
	}
	must(c.T, xml.Unmarshal([]byte(c.Do("PROPFIND", path, ask, "Depth", "0").Want(207).Body), &reply))
	return reply.Types
}

func TestTheDesktopsShareDialog(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	s.Put("d/f", "F")
	s.Send("GET", "/ocs/v1.php/cloud/capabilities?format=json", "").Want(200, `"api_enabled":true`, `"supports_upload_only":true`)
	equal(t, "whether a file may be shared", strings.Contains(s.Stat("d/f").Permissions, "R"), true)
	etag := s.Stat("d/f").ETag

	made := makeLink(s.Client, "/d/f", "name", "<a> & b")
	equal(t, "the new link", made, publicLink{ID: made.ID, Type: 3, Permissions: 1, Path: "/d/f", Token: made.Token, URL: s.Server + "/s/" + made.Token, Name: "<a> & b"})
	equal(t, "the file's ETag", s.Stat("d/f").ETag, etag)
	equal(t, "the file's share types", shareTypesOf(s.Client, "d/f"), "3")
	s.Do("COPY", "d/f", "", "Destination", s.URL("copy")).Want(201)
	equal(t, "a copy's share types", shareTypesOf(s.Client, "copy"), "")
	for query, count := range map[string]int{"": 1, "path=/d/f&reshares=true": 1, "path=/d": 0, "path=/d&subfiles=true": 1, "shared_with_me=true": 0} {
		equal(t, "the number of links for "+query, len(listLinks(s.Client, query)), count)
	}

	today := time.Now().Add(time.Minute).UTC().Format(time.DateOnly)
	changed := shareData[publicLink](t, sendShare(s.Client, "PUT", made.ID, "password", "secret", "expireDate", today, "permissions", "31"))
	if changed.ShareWith == nil || changed.Expiration == nil || *changed.Expiration != today+" 00:00:00" || changed.Permissions != 3 {
		t.Errorf("the link is changed to %+v", changed)
	}
	cleared := shareData[publicLink](t, sendShare(s.Client, "PUT", made.ID, "password", "", "expireDate", "", "publicUpload", "false"))
	equal(t, "the cleared link", cleared, made)

	sendShare(s.Client, "DELETE", made.ID).Want(200)
	sendShare(s.Client, "DELETE", made.ID).Want(404)
	equal(t, "the share types afterwards", shareTypesOf(s.Client, "d/f"), "")
}

func TestAndroidsShareDialog(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	made := makeLink(s.Client, "/d/", "permissions", "-1")
	s.Send("PUT", sharesAPI+"/"+made.ID, `{"permissions":"4","note":"hello","hideDownload":"false","label":null}`, "Content-Type", "application/json").
		Want(200, "<data><id>"+made.ID+"</id>")
	var listed struct {
		Elements []struct {
			ID          int32  `xml:"id"`
			Source      int64  `xml:"item_source"`
			Permissions int    `xml:"permissions"`
			Note        string `xml:"note"`
		} `xml:"data>element"`
	}
	must(t, xml.Unmarshal([]byte(s.Send("GET", sharesAPI+"?path=/d/", "").Want(200).Body), &listed))
	if e := listed.Elements; len(e) != 1 || e[0].Permissions != 4 || e[0].Note != "hello" || e[0].Source <= 0 {
		t.Errorf("the list is %+v", e)
	}
}

func TestLinksThatCannotBeMade(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	s.Put("f", "F")
	tryLink(s.Client, "none").Want(404)
	tryLink(s.Client, "/").Want(403, "whole home")
	tryLink(s.Client, "../d").Want(400)
	tryLink(s.Client, "f", "permissions", "4").Want(400, "only a folder")
	for _, fields := range [][]string{
		{"shareType", "0"}, {"permissions", "8"}, {"permissions", "0"}, {"permissions", "x"}, {"expireDate", "2001-01-01"}, {"expireDate", "soon"},
		{"label", strings.Repeat("x", 256)}, {"note", "\xff"}, {"hideDownload", "true"}, {"note", strings.Repeat("x", 1<<16)},
	} {
		tryLink(s.Client, "d", fields...).Want(400)
	}
	s.Send("POST", sharesAPI, "path=d&shareType=3&password=50%").Want(400)
	s.Send("POST", sharesAPI, `{"path":"d","shareType":3,`).Want(400)
	s.Send("POST", sharesAPI+"?path=d&shareType=3", "p\x00=\x00").Want(400, "UTF-8")
	equal(t, "the number of links", len(listLinks(s.Client, "")), 0)

	l := shareData[publicLink](t, s.Send("POST", sharesAPI+"?format=json&path=f&shareType=3", "\uFEFFpassword=secret\r\n"))
	l.visit(s.Client, "GET", "f", "").Want(401)
	s.As("x", "secret").Send("GET", l.files(), "").Want(200)
}

func TestEveryPublicRouteChecksThePasswordAndKeepsTheTokenToItself(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	s.Put("d/f", "shared")
	l := makeLink(s.Client, "d", "password", "pässword")
	for route, name := range map[string]string{
		"/public.php/webdav/": l.Token, l.files(): "anonymous",
		"/dav/public-files/" + l.Token + "/": "public", "/remote.php/dav/public-files/" + l.Token + "/": "public",
	} {
		visitor := s.As(name, "pässword")
		visitor.Send("GET", route+"f", "").Want(200, "shared").WantHeader("Referrer-Policy", "no-referrer")
		visitor.Send("PROPFIND", route, "", "Depth", "1").Want(207, ">"+route+"f<")
		visitor.Send("COPY", route+"f", "", "Destination", "%zz"+route).Want(403)
		s.As("", "").Send("GET", route+"f", "").Want(401)
	}
	s.Send("GET", l.files()+"f", "").Want(401) // the owner's login is not the link's password
	s.As(l.Token, "pässword").Send("GET", "/remote.php/webdav/d/f", "").Want(401)
	equal(t, "whether the log has the token", strings.Contains(s.log.String(), l.Token), false)
}

func TestAVisitorReachesNothingOutsideTheFolder(t *testing.T) {
	s := fresh(t, withAccounts)
	owner := s.add(account.User{Name: "alice", Home: "hidden-home/", Quota: 7777})
	owner.Mkdir("hidden", "hidden/d", "hidden/d2")
	owner.Put("hidden/d2/f", "hidden")
	l := makeLink(owner, "hidden/d", "permissions", "15")
	outside := owner.Stat("hidden/d2/f")
	private := regexp.MustCompile(`hidden|\b777\d\b`) // the quota as a whole number, since random ids have those digits too

	visit := func(status int, method, path, body string, headers ...string) {
		t.Helper()
		if reply := l.visit(owner, method, path, body, headers...).Want(status); private.MatchString(reply.Body) {
			t.Errorf("%s %s gives away %s", method, path, reply.Body)
		}
	}
	visit(201, "PUT", "a", "A")
	visit(201, "MKCOL", "s", "")
	visit(201, "COPY", "a", "", "Destination", l.files()+"s/b")
	visit(201, "MOVE", "a", "", "Destination", l.files()+"c")
	owner.WantFile("hidden/d/s/b", "A")
	visit(207, "PROPFIND", "", `<propfind xmlns="DAV:"><allprop/><include><quota-available-bytes/></include></propfind>`, "Depth", "1")
	visit(404, "GET", "none", "")
	visit(409, "PUT", "none/a", "A")
	visit(507, "PUT", "large", strings.Repeat("x", 8000))
	visit(400, "GET", "%2e%2e/d2/f", "")
	visit(400, "COPY", "c", "", "Destination", l.files()+"../d2/g")
	visit(403, "COPY", "c", "", "Destination", owner.URL("g"))
	visit(403, "MOVE", "", "", "Destination", l.files()+"s/t")
	visit(403, "MOVE", "c", "", "Destination", l.files())
	visit(403, "DELETE", "", "")
	visit(412, "PUT", "c", "C", "If", "<"+owner.URL("hidden/d2/f")+"> (["+outside.ETag+"])")
	visit(405, "SEARCH", "", "")
	visit(405, "REPORT", "", "")

	owner.Do("LOCK", "hidden", testdav.LockBody).Want(200)
	visit(423, "PUT", "c", "C")
	visit(207, "PROPFIND", "c", "", "Depth", "0")
	makeLink(owner, "hidden/d2") // a lock does not keep its owner from sharing
}

func TestALinkGivesOnlyItsRights(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	s.Put("d/f", "F")
	s.Put("d/g", "G")
	reading, adding, file := makeLink(s.Client, "d"), makeLink(s.Client, "d", "permissions", "5"), makeLink(s.Client, "d/f", "permissions", "3")
	for _, method := range []string{"PUT", "MKCOL", "DELETE", "MOVE", "COPY", "PROPPATCH", "LOCK"} {
		reading.visit(s.Client, method, "f", "", "Destination", reading.files()+"h").Want(403)
	}
	s.As("", "").Send("MKCOL", "/public.php/dav/uploads/"+reading.Token+"/u", "").Want(403)

	adding.visit(s.Client, "PUT", "new", "N").Want(201)
	adding.visit(s.Client, "PUT", "f", "N").Want(412)
	adding.visit(s.Client, "COPY", "new", "", "Destination", adding.files()+"f").Want(412)
	adding.visit(s.Client, "MOVE", "f", "", "Destination", adding.files()+"h").Want(403)
	adding.visit(s.Client, "DELETE", "f", "").Want(403)

	if listing := file.visit(s.Client, "PROPFIND", "", "", "Depth", "1").Want(207, file.files()+"f<").Body; strings.Contains(listing, "/g<") {
		t.Errorf("a file's link lists its neighbour: %s", listing)
	}
	file.visit(s.Client, "GET", "", "").Want(200, "F")
	file.visit(s.Client, "GET", "g", "").Want(404)
	file.visit(s.Client, "PUT", "g", "X").Want(403)
	file.visit(s.Client, "LOCK", "h", testdav.LockBody).Want(403)
	file.visit(s.Client, "DELETE", "f", "").Want(403)
	file.visit(s.Client, "PUT", "f", "F2").Want(204)
	file.visit(s.Client, "GET", "f", "").Want(200, "F2")
	s.WantFile("d/g", "G")
}

func TestAnUploadOnlyLinkShowsNothingAndOverwritesNothing(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d", "d/sub")
	s.Put("d/a.txt", "the owner's")
	l := makeLink(s.Client, "d", "permissions", "4")
	before := l.visit(s.Client, "PROPFIND", "", "", "Depth", "1").Want(207).Body

	for _, name := range []string{"a.txt", "sub", "free"} {
		l.visit(s.Client, "PUT", name, "dropped", "If-None-Match", "*").Want(201)
		l.visit(s.Client, "MKCOL", name, "").Want(201)
		l.visit(s.Client, "PUT", name+"/inner", "dropped", "If-Match", `"1"`).Want(201)
		l.visit(s.Client, "PROPFIND", name, "", "Depth", "0").Want(404)
		l.visit(s.Client, "HEAD", name, "").Want(404)
		l.visit(s.Client, "GET", name, "").Want(403)
		l.visit(s.Client, "DELETE", name, "").Want(403)
		l.visit(s.Client, "COPY", name, "", "Destination", l.files()+"x").Want(403)
		l.visit(s.Client, "LOCK", name, testdav.LockBody).Want(403)
	}
	upload, visitor := "/public.php/dav/uploads/"+l.Token+"/u", s.As("", "")
	visitor.Send("MKCOL", upload, "", "Destination", l.files()+"a.txt").Want(201)
	visitor.Send("PUT", upload+"/1", "in chunks").Want(201)
	for range 2 {
		visitor.Send("MOVE", upload+"/.file", "", "Destination", l.files()+"a.txt").Want(201)
	}

	equal(t, "the listing", l.visit(s.Client, "PROPFIND", "", "", "Depth", "1").Body, before)
	s.WantFile("d/a.txt", "the owner's")
	s.WantFile("d/sub/inner", "dropped")
	var others []string
	for _, entry := range s.List("d") {
		if strings.HasPrefix(entry.Path, "d/a (") && !strings.HasSuffix(entry.Href, "/") {
			others = append(others, s.Do("GET", entry.Path, "").Body)
		}
	}
	slices.Sort(others)
	equal(t, "the files under other names", strings.Join(others, ", "), "dropped, in chunks")
}

func TestALinkFollowsItsFileAndDiesWithIt(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	bucket.Put("foreign", []byte("one"))
	s, other := serve(t, bucket), serve(t, bucket)
	s.Mkdir("d")
	s.Put("d/f", "F")
	moved, foreign, revoked := makeLink(s.Client, "d/f"), makeLink(s.Client, "foreign"), makeLink(s.Client, "d")

	s.Do("MOVE", "d", "", "Destination", s.URL("e")).Want(201)
	s.Do("MOVE", "e/f", "", "Destination", s.URL("g")).Want(201)
	s.Put("g", "G")
	moved.visit(other.Client, "GET", "g", "").Want(200, "G")
	equal(t, "the link's path", listLinks(other.Client, "")[0].Path, "/g")

	revoked.visit(other.Client, "PROPFIND", "", "", "Depth", "0").Want(207)
	sendShare(s.Client, "DELETE", revoked.ID).Want(200)
	revoked.visit(other.Client, "PROPFIND", "", "", "Depth", "0").Want(404)

	s.Do("DELETE", "g", "").Want(204)
	s.Put("g", "another")
	moved.visit(other.Client, "GET", "g", "").Want(404)

	// Another tool's file gets the same id when it is made again.
	s.Do("DELETE", "foreign", "").Want(204)
	bucket.Put("foreign", []byte("two"))
	s.WantFile("foreign", "two")
	foreign.visit(other.Client, "GET", "", "").Want(404)
	makeLink(s.Client, "foreign").visit(other.Client, "GET", "", "").Want(200, "two")
	foreign.visit(other.Client, "GET", "", "").Want(404)
	equal(t, "the number of links left", len(listLinks(s.Client, "")), 1)
}

func TestALinkStaysDeadWhenItsFileIsRestored(t *testing.T) {
	s := freshVersioned(t)
	s.Put("f", "F")
	l := makeLink(s.Client, "f")
	s.Do("DELETE", "f", "").Want(204)
	s.Send("MOVE", listPast(s.Client, trashbin+"trash", 1)[0].Href, "", "Destination", trashbin+"restore/f").Want(201)
	l.visit(s.Client, "GET", "f", "").Want(404)
	equal(t, "the share types", shareTypesOf(s.Client, "f"), "")
}

func TestASlowUploadCannotLandInAFolderThatTookTheLinksPlace(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	l := makeLink(s.Client, "d", "permissions", "15")
	body, sender := io.Pipe()
	var sending sync.WaitGroup
	sending.Go(func() { s.As("", "").Stream("PUT", l.files()+"f", body, "Expect", "100-continue").Want(412) })
	_, err := sender.Write(make([]byte, 16<<20)) // more than the connection holds, so the gateway is reading it
	must(t, err)
	s.Do("MOVE", "d", "", "Destination", s.URL("e")).Want(201)
	s.Mkdir("d")
	must(t, sender.Close())
	sending.Wait()
	equal(t, "the entries of the new folder", len(s.List("d")), 1)
}

func TestALinkDependsOnItsOwnersAccount(t *testing.T) {
	s := fresh(t, withAccounts)
	ctx := context.Background()
	alice, reader := s.add(account.User{Name: "alice", Home: "a/"}), s.add(account.User{Name: "reader", Home: "a/", ReadOnly: true})
	alice.Mkdir("d")
	l := makeLink(alice, "d", "publicUpload", "true")
	tryLink(reader, "d", "permissions", "4").Want(403, "can only read")
	sendShare(reader, "PUT", makeLink(reader, "d").ID, "permissions", "15").Want(403)
	sendShare(reader, "DELETE", l.ID).Want(404)
	equal(t, "the number of the reader's links", len(listLinks(reader, "")), 1)

	l.visit(s.Client, "PUT", "f", "F").Want(201)
	must(t, s.accounts.Set(ctx, "alice", func(u *account.User) { u.ReadOnly = true }))
	l.visit(s.Client, "PUT", "f", "G").Want(403)
	l.visit(s.Client, "GET", "f", "").Want(200)
	must(t, s.accounts.Remove(ctx, "alice"))
	s.add(account.User{Name: "alice", Home: "a/"})
	l.visit(s.Client, "GET", "f", "").Want(404)
}

func TestLinksCostAPollNothingAndVisitsWriteNothing(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	s := serve(t, bucket)
	s.Put("f", "F")
	l := makeLink(s.Client, "f", "password", "secret")
	s.Stat("")
	equal(t, "the requests of a poll", len(s.costOf(func() { shareTypesOf(s.Client, "") })), 1)

	state := bucket.Keys(drive.StateFolder)
	calls := s.wire.During(func() {
		s.As("x", "secret").Send("GET", l.files(), "").Want(200)
		s.As("x", "wrong").Send("GET", l.files(), "").Want(401)
		publicLink{Token: strings.Repeat("a", 32)}.visit(s.Client, "PUT", "f", "X").Want(404)
	})
	if slices.Contains(calls, "PutObject") || !slices.Equal(bucket.Keys(drive.StateFolder), state) {
		t.Errorf("the visits made the requests %v", calls)
	}

	off := serve(t, bucket, func(c *gateway.Config) { c.NoLinks = true })
	off.As("x", "secret").Send("GET", l.files(), "").Want(404)
	tryLink(off.Client, "f").Want(403, "turned off")
	off.Do("PROPPATCH", "f", setProps(`<share-types xmlns="http://owncloud.org/ns">x</share-types>`)).Want(207, "403 Forbidden")
	off.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200, `"api_enabled":false`)
	equal(t, "whether the log has the token", strings.Contains(off.log.String(), l.Token), false)
}

func TestLinksThatAreMadeAtOnceAreAllKept(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	instances := []served{serve(t, bucket), serve(t, bucket)}
	instances[0].Put("f", "F")
	teststore.Each(6, 6, func(i int) { tryLink(instances[i%2].Client, "f").Want(200) })
	equal(t, "the number of links", len(listLinks(instances[0].Client, "")), 6)
}

func TestTheVisitorsPageAndItsPasswordForm(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d", "d/sub")
	s.Put("d/a?b", "shared")
	l := makeLink(s.Client, "d", "password", "secret", "note", "<b>hello")
	visitor, page := s.As("", ""), "/s/"+l.Token
	post := func(password string, headers ...string) testdav.Reply {
		return visitor.Send("POST", page, "password="+password, append(headers, "Content-Type", "application/x-www-form-urlencoded")...)
	}
	for _, route := range []string{page, "/index.php" + page, page + "/zip", page + "?path=a%3Fb"} {
		visitor.Send("GET", route, "", "Accept", "text/html").Want(401, `name="password"`).WantHeader("WWW-Authenticate", "")
	}
	post("wrong").Want(401)
	cookie, _, _ := strings.Cut(post("secret").Want(303).WantHeader("Location", page).Header.Get("Set-Cookie"), ";")
	post("", "Cookie", cookie).Want(401)

	visitor.Send("GET", page, "", "Cookie", cookie).Want(200, "&lt;b&gt;hello")
	visitor.Send("GET", page+"?path=sub", "", "Cookie", cookie).Want(200, "<html")
	visitor.Send("GET", page+"?path=a%3Fb", "", "Cookie", cookie).Want(200, "shared")
	visitor.Send("GET", page+"?path=../d", "", "Cookie", cookie).Want(400)
	visitor.Send("GET", page+"/download", "", "Cookie", cookie).Want(200, "PK", "shared")
	l.visit(s.Client, "GET", "a%3Fb", "", "Cookie", cookie).Want(200)
	l.visit(s.Client, "GET", "a%3Fb", "", "Cookie", strings.Replace(cookie, "=", "=9", 1)).Want(401)
	sendShare(s.Client, "PUT", l.ID, "password", "another").Want(200)
	l.visit(s.Client, "GET", "a%3Fb", "", "Cookie", cookie).Want(401)

	visitor.Send("GET", "/s/"+makeLink(s.Client, "d/a?b").Token+"/download", "").Want(200, "shared")
	visitor.Send("GET", "/s/"+makeLink(s.Client, "d", "permissions", "4").Token+"/zip", "").Want(403)
	visitor.Send("GET", "/s/none", "").Want(404)
	equal(t, "whether the log has the token", strings.Contains(s.log.String(), l.Token), false)
}

func TestAVisitorsLargeZipIsStreamedUntilTheLinkEnds(t *testing.T) {
	const streamer = "http://streamer.invalid"
	t.Parallel()
	bucket := teststore.New(t)
	s := serve(t, bucket, limited(gateway.Limits{ResponseBody: 4000, Stream: 1 << 20, StreamURL: streamer}))
	stream := serve(t, bucket, limited(gateway.Limits{ResponseBody: 4000, Stream: 1 << 20})).As("", "")
	s.Mkdir("d")
	s.Put("d/f", strings.Repeat("x", 8000))
	l := makeLink(s.Client, "d", "password", "secret")
	ticket := strings.TrimPrefix(s.As("x", "secret").Send("GET", "/s/"+l.Token+"/zip", "").Want(303).Header.Get("Location"), streamer)
	stream.Send("GET", ticket, "").Want(200, "PK", "xxxx")
	sendShare(s.Client, "DELETE", l.ID).Want(200)
	stream.Send("GET", ticket, "").Want(404)
}

func TestAFolderNamedLikeATokenStaysReachable(t *testing.T) {
	s := fresh(t)
	name := "public-files/" + strings.Repeat("a", 32)
	s.Mkdir("public-files", name)
	s.Send("PUT", "/dav/"+name+"/f", "F").Want(201)
	s.WantFile(name+"/f", "F")
	s.As("", "").Send("GET", "/dav/"+name+"/f", "").Want(404)
}
