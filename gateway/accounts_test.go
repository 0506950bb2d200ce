package gateway_test

import (
	"context"
	"encoding/json"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func tunnelled(c testdav.Client, method, route, body string, headers ...string) testdav.Reply {
	c.T.Helper()
	return c.Send("POST", "/tunnel", body, append(headers, "Bucketdav-Method", method, "Bucketdav-Target", route)...)
}

func TestNothingReachesAnotherHome(t *testing.T) {
	s := fresh(t, withAccounts)
	bob, bobby := s.add(account.User{Name: "bob", Home: "bob"}), s.add(account.User{Name: "bobby", Home: "bobby"})
	etag := bobby.Put("diary", "private").Header.Get("ETag")
	bob.Put("junk", "junk")
	for _, route := range []string{
		bobby.Route("diary"), "/dav/../bobby/diary", "/dav/%2e%2e%2fbobby%2fdiary", "/dav/..%5cbobby%5cdiary", "/remote.php/dav/files/bob%2f..%2fbobby/diary",
		"/remote.php/dav/files//bobby/diary", "/dav/../.bucketdav/records/accounts", "/?path=../bobby/diary",
	} {
		for _, reply := range []testdav.Reply{bob.Send("GET", route, ""), tunnelled(bob, "GET", route, ""), bob.Send("DELETE", route, "")} {
			if reply.Status < 400 || reply.Status >= 500 {
				t.Errorf("%s gave %d", route, reply.Status)
			}
		}
		bob.Do("COPY", "junk", "", "Destination", route)
	}
	bob.Do("PUT", "junk", "x", "If", "<"+bobby.URL("diary")+"> (["+etag+"])").Want(412)
	bob.Do("POST", "", "x", tus("../bobby/diary", 1)...).Want(400)

	bobby.Send("MKCOL", "/remote.php/dav/uploads/bobby/u", "").Want(201)
	bobby.Send("PUT", "/remote.php/dav/uploads/bobby/u/0", "draft").Want(201)
	bob.Send("MOVE", "/remote.php/dav/uploads/bobby/u/.file", "", "Destination", "/dav/stolen").Want(403)
	bob.Send("MOVE", "/remote.php/dav/uploads/bob/u/.file", "", "Destination", "/dav/stolen").Want(404)
	bob.Do("PUT", "stolen", "", "Bucketdav-Body", "u").Want(502)
	bobby.Send("MOVE", "/remote.php/dav/uploads/bobby/u/.file", "", "Destination", bob.URL("junk")).Want(403)
	equal(t, "bobby's ETag", bobby.Stat("diary").ETag, etag)
	bob.WantFile("junk", "junk")
}

func TestNothingReachesTheState(t *testing.T) {
	s := fresh(t, withAccounts)
	c := s.add(account.User{Name: "root", Home: "/"})
	c.Put("f", "x")
	const record = ".bucketdav/records/accounts"
	equal(t, "the number of entries", len(c.List("")), 2)
	c.Do("GET", record, "").Want(404)
	c.Do("PROPFIND", ".bucketdav", "", "Depth", "1").Want(404)
	c.Do("DELETE", ".bucketdav", "").Want(404)
	c.Do("COPY", record, "", "Destination", c.URL("g")).Want(404)
	c.Do("PUT", record, "x").Want(403)
	c.Do("MKCOL", ".bucketdav", "").Want(403)
	c.Do("LOCK", record, testdav.LockBody).Want(403)
	c.Do("MOVE", "f", "", "Destination", c.URL(record)).Want(403)
	c.Do("POST", "", "x", tus(record, 1)...).Want(403)
	tunnelled(c, "PUT", c.Route(record), "x").Want(403)
	c.Send("MKCOL", "/remote.php/dav/uploads/root/u", "").Want(201)
	c.Send("PUT", "/remote.php/dav/uploads/root/u/0", "x").Want(201)
	c.Send("MOVE", "/remote.php/dav/uploads/root/u/.file", "", "Destination", c.URL(record)).Want(403)
}

func TestASharedHomeReadOnlyAndQuota(t *testing.T) {
	s := fresh(t, withAccounts)
	ann, ben := s.add(account.User{Name: "ann", Home: "family", Quota: 10}), s.add(account.User{Name: "ben", Home: "family"})
	guest := s.add(account.User{Name: "guest", Home: "family", ReadOnly: true})
	ann.Put("f", "123456")
	guest.WantFile("f", "123456")
	equal(t, "the guest's permissions", guest.Stat("f").Permissions+guest.Stat("").Permissions, "GRGR")
	for _, method := range []string{"PUT", "DELETE", "MKCOL", "MOVE", "COPY", "PROPPATCH", "LOCK", "POST"} {
		guest.Do(method, "f", "").Want(403, "only read")
		tunnelled(guest, method, "/dav/f", "").Want(403)
	}
	guest.Send("MKCOL", "/remote.php/dav/uploads/guest/u", "").Want(403)

	ann.Do("PROPFIND", "", propfind("<d:quota-available-bytes/>"), "Depth", "0").Want(207, ">4<")
	ann.Do("PUT", "g", "12345").Want(507, "quota of 10 B by 1 B")
	ann.Do("PUT", "g-chunking-1-2-0", "1", "OC-Chunked", "1", "OC-Total-Length", "5").Want(507)
	ann.Do("POST", "", "", tus("g", 5)...).Want(507)
	ann.Send("MKCOL", "/remote.php/dav/uploads/ann/u", "", "OC-Total-Length", "5").Want(507)

	token := ann.Do("LOCK", "f", testdav.LockBody).Want(200).Header.Get("Lock-Token")
	ben.Do("PUT", "f", "x", "If", "("+token+")").Want(423)
	ben.Do("UNLOCK", "f", "", "Lock-Token", token).Want(403)
}

var formToken = regexp.MustCompile(`name="form" value="([^"]+)"`)

// browser is a person who has signed in.
type browser struct {
	testdav.Client
	headers []string
	token   string
}

func signIn(c testdav.Client) browser {
	c.T.Helper()
	b := browser{Client: c.As("", ""), headers: []string{"Accept", "text/html", "User-Agent", "Mozilla/5.0"}}
	b.Send("GET", "/dav/", "", b.headers...).Want(401, "Sign in").WantHeader("WWW-Authenticate", "")
	signedIn := b.post("/web/signin", url.Values{"name": {c.User}, "password": {c.Password}, "next": {"//elsewhere.example"}}).Want(303).WantHeader("Location", "/")
	cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
	b.headers = append(b.headers, "Cookie", cookie)
	b.token = formToken.FindStringSubmatch(b.Send("GET", "/", "", b.headers...).Want(200).Body)[1]
	return b
}

func (b browser) post(route string, form url.Values, headers ...string) testdav.Reply {
	b.T.Helper()
	form.Set("form", b.token)
	return b.Send("POST", route, form.Encode(), append(append(headers, b.headers...), "Content-Type", "application/x-www-form-urlencoded")...)
}

func TestLoginFlowIssuesARevocableAppPassword(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	one, two := serve(t, bucket), serve(t, bucket)
	var flow struct {
		Poll        struct{ Token, Endpoint string }
		Login       string
		AppPassword string
	}
	device := one.As("", "")
	must(t, json.Unmarshal([]byte(device.Send("POST", "/index.php/login/v2", "", "User-Agent", "<b>laptop").Want(200).Body), &flow))
	poll := func() testdav.Reply {
		return device.Send("POST", flow.Poll.Endpoint, "token="+flow.Poll.Token, "Content-Type", "application/x-www-form-urlencoded")
	}
	poll().Want(404)
	owner, link := signIn(one.Client), strings.TrimPrefix(flow.Login, one.Server)
	owner.Send("GET", link, "", owner.headers...).Want(200, "&lt;b&gt;laptop")
	owner.post("/web/grant", url.Values{"token": {"forged"}}).Want(403)
	owner.post("/web/grant", url.Values{"token": {strings.TrimPrefix(link, "/web/grant?token=")}}).Want(200)
	must(t, json.Unmarshal([]byte(poll().Want(200, `"loginName":"alice"`, `"server":"`+one.Server+`"`).Body), &flow))
	poll().Want(404)

	two.As(testdav.User, flow.AppPassword).Put("f", "x")
	signIn(one.As(testdav.User, flow.AppPassword)).post("/web/devices", url.Values{}).Want(403, "own password")
	id := regexp.MustCompile(`name="id" value="(\w+)"`).FindStringSubmatch(owner.Send("GET", "/web/settings", "", owner.headers...).Body)[1]
	owner.post("/web/revoke", url.Values{"id": {id}}).Want(303)
	one.As(testdav.User, flow.AppPassword).Do("GET", "f", "").Want(401)
}

func TestAnotherSiteCannotForgeAWrite(t *testing.T) {
	c := fresh(t)
	c.Put("f", "precious")
	b := signIn(c.Client)
	for _, foreign := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "https://elsewhere.example"}} {
		tunnelled(b.Client, "DELETE", "/dav/f", "", append(foreign, b.headers...)...).Want(403)
		c.Do("DELETE", "f", "", foreign...).Want(403)
		b.post("/web/devices", url.Values{}, foreign...).Want(403)
	}
	b.Send("DELETE", "/dav/f", "", b.headers...).Want(401)
	b.Send("POST", "/tunnel?Bucketdav-Method=DELETE&Bucketdav-Target=/dav/f", "", b.headers...).Want(400)
	b.Send("OPTIONS", "/tunnel", "", "Origin", "https://elsewhere.example", "Access-Control-Request-Method", "POST").WantHeader("Access-Control-Allow-Origin", "")
	tunnelled(c.As("", ""), "DELETE", "/dav/f", "").Want(401)
	c.WantFile("f", "precious")
	b.token = "guessed"
	b.post("/web/devices", url.Values{}).Want(403)
	tunnelled(b.Client, "DELETE", "/dav/f", "", b.headers...).Want(204)
}

func TestASignedURLServesOneVersionOfOneFile(t *testing.T) {
	t.Parallel()
	bucket := teststore.New(t)
	stream := serve(t, bucket, withAccounts, limited(gateway.Limits{ResponseBody: 5000, Stream: 9000}))
	s := serve(t, bucket, withAccounts, limited(gateway.Limits{ResponseBody: 5000, Stream: 9000, StreamURL: stream.Server}))
	c, large := s.add(account.User{Name: "ann", Home: "ann"}), strings.Repeat("x", 6000)
	etag := c.Put("f", large, "X-OC-Mtime", "77").Header.Get("ETag")
	c.Put("huge", large+large)
	desktop := []string{"User-Agent", "Mozilla/5.0 mirall/3.7"}
	c.Do("GET", "huge", "", desktop...).Want(507, "at most 9000", "bridge")
	c.Do("GET", "huge", "", "Range", "bytes=0-9").Want(206)
	nobody := c.As("", "")
	equal(t, "what the store serves", nobody.Send("GET", c.Do("GET", "huge", "").Want(302).Header.Get("Location"), "").Want(200).Body, large+large)

	c.Do("PROPFIND", "f", propfind("<oc:downloadURL/>"), "Depth", "0").Want(207, "/signed/")
	_, token, _ := strings.Cut(c.Do("GET", "f", "", desktop...).Want(302).Header.Get("Location"), "/signed/")
	link := stream.Server + "/signed/" + token
	nobody.Send("GET", link, "").Want(200, large).WantHeader("ETag", etag).WantHeader("Last-Modified", "Thu, 01 Jan 1970 00:01:17 GMT")
	nobody.Send("DELETE", link, "").Want(405)
	nobody.Send("GET", link[:len(link)-4]+"aHVnZQ", "").Want(403)
	nobody.Send("GET", "/dav/", "", "Cookie", "bucketdav_session="+token).Want(401)
	c.Put("f", "newer")
	nobody.Send("GET", link, "").Want(412)
	must(t, s.accounts.SetPassword(context.Background(), "ann", "another password"))
	nobody.Send("GET", serve(t, bucket, withAccounts).Server+"/signed/"+token, "").Want(403)
}
