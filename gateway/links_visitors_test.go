package gateway_test

import (
	"context"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestALinksDownloadGivesTheFilesThatItNames(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d", "d/sub", "d/sub/inner")
	for _, path := range []string{"private", "d/top", "d/sub/a b", "d/sub/c,d", "d/sub/[1]", "d/sub/null", "d/sub/inner/e"} {
		s.Put(path, path)
	}
	download := "/s/" + makeLink(s.Client, "d").Token + "/download?"
	get := func(path, files string) testdav.Reply {
		return s.As("", "").Send("GET", download+url.Values{"path": {path}, "files": {files}}.Encode(), "")
	}
	for files, want := range map[string]string{"a b": "a b", `["a b"]`: "a b", "c,d": "c,d", "[1]": "[1]", "null": "null"} {
		equal(t, "the download of "+files, get("/sub", files).Want(200).Body, "d/sub/"+want)
	}
	equal(t, "a file that the path names", get("/top", "").Want(200).Body, "d/top")
	for files, want := range map[string]string{`["a b","c,d"]`: "map[a b:d/sub/a b c,d:d/sub/c,d]", "inner": "map[inner/: inner/e:d/sub/inner/e]"} {
		equal(t, "the ZIP of "+files, fmt.Sprint(unzipped(t, get("/sub", files))), want)
	}
	equal(t, "the entries of the whole", len(unzipped(t, get("/", ""))), 8)
	get("/sub", "none").Want(404)
	get("/sub", `["a b","none"]`).Want(404)
	get("/sub", `["a b",""]`).Want(400, "empty name")
	get("/..", "private").Want(400)
	get("/", `["top","../private"]`).Want(400)
	get("/", `["top"`+strings.Repeat(`,"top"`, 1000)+"]").Want(400, "1000 files")
	s.As("", "").Send("GET", "/s/"+makeLink(s.Client, "d", "permissions", "4").Token+"/download?files=top", "").Want(403)
}

func TestALinksPasswordFormLeadsToWhatWasAskedFor(t *testing.T) {
	s := fresh(t)
	s.Mkdir("d")
	visitor, page := s.As("", ""), "/s/"+makeLink(s.Client, "d", "password", "secret").Token
	nextOf := func(form testdav.Reply) string {
		return html.UnescapeString(regexp.MustCompile(`name="next" value="([^"]*)"`).FindStringSubmatch(form.Want(401).WantHeader("WWW-Authenticate", "").Body)[1])
	}
	post := func(password, next string) testdav.Reply {
		return visitor.Send("POST", page, url.Values{"password": {password}, "next": {next}}.Encode(), "Content-Type", formType)
	}
	for _, asked := range []string{"", "?path=a%20b", "/download", "/download?path=%2Fsub&files=%5B%22a%22%5D", "/zip?paths=a,b"} {
		next := nextOf(visitor.Send("GET", "/index.php"+page+asked, "", "Accept", "text/html", "User-Agent", "Mozilla/5.0"))
		post("secret", nextOf(post("wrong", next))).Want(303).WantHeader("Location", page+asked)
	}
	for _, elsewhere := range []string{"/../../web/settings", "//example.org", "@example.org", "/download/../..", "?a\r\nSet-Cookie: b"} {
		post("secret", elsewhere).Want(303).WantHeader("Location", page)
	}
	for agent, accept := range map[string]string{"Wget/1.21": "*/*", "Wget/2.1": "text/html,*/*;q=0.8", "curl/8": "*/*"} {
		challenge := visitor.Send("GET", page+"/download", "", "User-Agent", agent, "Accept", accept).Want(401).Header.Get("WWW-Authenticate")
		equal(t, "whether "+agent+" is challenged", strings.HasPrefix(challenge, "Basic "), true)
	}
}

func TestNoTokenReachesTheLog(t *testing.T) {
	const streamer = "http://streamer.invalid"
	s := fresh(t, limited(gateway.Limits{ResponseBody: 4000, Stream: 1 << 20, StreamURL: streamer}))
	s.Mkdir("d")
	s.Put("d/internationalization", strings.Repeat("x", 8000))
	l := makeLink(s.Client, "d")
	ticket := strings.TrimPrefix(s.Send("GET", "/s/"+l.Token+"/zip", "").Want(303).Header.Get("Location"), streamer)
	for _, client := range []testdav.Client{s.Client, s.As("", "")} {
		for _, path := range []string{
			"/index.php/apps/files_sharing/publicpreview/" + l.Token, "/public.php/dav/" + l.Token, "/S/" + strings.ToUpper(l.Token),
			"/dav/public-files/" + l.Token + ".", "/dav/s/" + l.Token, "/remote.php/s/" + l.Token, sharesAPI + "/" + l.Token, "/" + l.Token,
			"/index.php" + ticket, "/wrong" + ticket,
		} {
			client.Send("GET", path, "")
		}
		client.Send(l.Token, "/", "")
		client.Do("COPY", "d", "", "Destination", "%zz"+l.URL)
		client.Do("COPY", "d", "", "Destination", "%zz"+strings.Repeat("/", 197-28)+l.Token) // the message cuts it short
		client.Send("POST", "/tunnel", "", "Bucketdav-Method", "GET", "Bucketdav-Target", "/", "Bucketdav-Base", "ftp://x/s/"+l.Token)
	}
	logged := s.log.String()
	for _, secret := range []string{l.Token[:20], strings.ToUpper(l.Token[:20]), ticket[len(ticket)-30:]} {
		if i := strings.Index(logged, secret); i >= 0 {
			t.Errorf("the log has %s", logged[max(i-100, 0):i+len(secret)])
		}
	}
	equal(t, "whether the log has a long name", strings.Contains(logged, "/internationalization"), true)
}

func TestWhoSeesAndRevokesTheLinksOfAHome(t *testing.T) {
	s := fresh(t, withAccounts)
	owner, partner := s.add(account.User{Name: "owner", Home: "a/"}), s.add(account.User{Name: "partner", Home: "a/"})
	guest, stranger := s.add(account.User{Name: "guest", Home: "a/", ReadOnly: true}), s.add(account.User{Name: "stranger", Home: "b/"})
	owner.Mkdir("d")
	own, partners, guests := makeLink(owner, "d", "permissions", "15"), makeLink(partner, "d"), makeLink(guest, "d")
	seenBy := func(c testdav.Client) string {
		seen := make(map[string]string)
		for _, l := range shareData[[]struct {
			Maker   string `json:"uid_owner"`
			Token   string `json:"token"`
			URL     string `json:"url"`
			CanEdit bool   `json:"can_edit"`
		}](t, c.Send("GET", sharesAPI+"?format=json", "")) {
			seen[l.Maker] = fmt.Sprint(l.Token+l.URL != "", l.CanEdit)
		}
		return fmt.Sprint(seen)
	}
	equal(t, "the owner's list", seenBy(owner), "map[guest:true false owner:true true partner:false false]")
	equal(t, "the guest's list", seenBy(guest), "map[guest:true true]")
	equal(t, "a stranger's list", seenBy(stranger), "map[]")
	for _, method := range []string{"GET", "PUT", "DELETE"} {
		sendShare(guest, method, own.ID).Want(404)
		sendShare(stranger, method, guests.ID).Want(404)
	}
	sendShare(owner, "PUT", partners.ID, "permissions", "15").Want(403, "only partner")
	for _, l := range []publicLink{guests, partners} {
		l.visit(s.Client, "PROPFIND", "", "", "Depth", "0").Want(207)
		sendShare(owner, "DELETE", l.ID).Want(200)
		l.visit(s.Client, "PROPFIND", "", "", "Depth", "0").Want(404)
	}
	makeLink(guest, "d")
	must(t, s.accounts.Remove(context.Background(), "guest"))
	equal(t, "the owner's list without the guest", seenBy(owner), "map[owner:true true]")
	must(t, s.accounts.Set(context.Background(), "owner", func(u *account.User) { u.ReadOnly = true }))
	equal(t, "a writing link while its maker is read-only", seenBy(partner), "map[owner:false false]")
}

func TestAZipEndsWithItsLink(t *testing.T) {
	for name, end := range map[string]func(served, publicLink){
		"revoked": func(s served, l publicLink) { sendShare(s.Client, "DELETE", l.ID).Want(200) },
		"deleted": func(s served, _ publicLink) { s.Do("DELETE", "d", "").Want(204) },
		"replaced": func(s served, _ publicLink) {
			s.Do("MOVE", "d", "", "Destination", s.URL("e")).Want(201)
			s.Mkdir("d")
			s.Put("d/b", strings.Repeat("private.", 1<<16))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := fresh(t)
			s.Mkdir("d")
			s.Put("d/a", strings.Repeat("x", 1<<19)) // too large to be fetched ahead
			s.Put("d/b", strings.Repeat("shared..", 1<<16))
			l := makeLink(s.Client, "d")
			var once sync.Once
			s.wire.Inject(func(c teststore.Call) (*http.Response, error) {
				reply, err := c.Send()
				if c.Operation == "GetObject" && strings.HasSuffix(c.Key, "/d/a") && err == nil {
					reply.Body = onClose{reply.Body, func() { once.Do(func() { end(s, l) }) }}
				}
				return reply, err
			})
			s.As("", "").Send("GET", "/s/"+l.Token+"/zip", "").Want(0, "unexpected EOF")
		})
	}
}

// onClose acts once a body has been used.
type onClose struct {
	io.ReadCloser
	act func()
}

func (c onClose) Close() error {
	defer c.act()
	return c.ReadCloser.Close()
}

func TestAZipsListHasLimits(t *testing.T) {
	s := fresh(t)
	s.Put("a", "A")
	post := func(paths string) testdav.Reply {
		return s.Send("POST", "/web/zip", "paths="+paths, "Content-Type", formType)
	}
	equal(t, "the ZIP", fmt.Sprint(unzipped(t, post(strings.Repeat("a,", 49_999)+"a"))), "map[a:A]")
	post(strings.Repeat("a,", 50_000)+"a").Want(413, "50000 paths")
	post(strings.Repeat("a", 4<<20)).Want(413, "4 MiB")
	post(strings.Repeat("a/", 1<<20)).Want(400, "too long")
}

func TestAnUploadOnlyLinkMakesNoFoldersAheadOfAFile(t *testing.T) {
	s := fresh(t, withAccounts)
	owner := s.add(account.User{Name: "ann", Home: "a/", Quota: 100_000})
	owner.Mkdir("d")
	l := makeLink(owner, "d", "permissions", "4")
	l.visit(s.Client, "PUT", "a/b/f", strings.Repeat("x", 100_001), "X-NC-WebDAV-Auto-Mkcol", "1").Want(507)
	s.As("", "").Send("MKCOL", "/public.php/dav/uploads/"+l.Token+"/u", "", "Destination", l.files()+"a/b/f", "X-NC-WebDAV-Auto-Mkcol", "1").Want(201)
	equal(t, "the entries of the folder", len(owner.List("d")), 1)
	l.visit(s.Client, "PUT", "a/b/f", "F", "X-NC-WebDAV-Auto-Mkcol", "1").Want(201)
	owner.WantFile("d/a/b/f", "F")
}
