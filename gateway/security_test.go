package gateway_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
)

func TestANameInAnotherCaseGetsItsOwnAddressesBack(t *testing.T) {
	c := fresh(t).As("Alice", testdav.Password)
	c.Put("f", "x")
	c.Do("MOVE", "f", "", "Destination", c.URL("g")).Want(201)
	c.Do("PROPFIND", "", "", "Depth", "1").Want(207, "/remote.php/dav/files/Alice/g<")
	c.Send("MKCOL", "/remote.php/dav/uploads/Alice/u", "").Want(201)
	c.Send("PUT", "/remote.php/dav/uploads/Alice/u/0", "chunk").Want(201)
	c.Send("MOVE", "/remote.php/dav/uploads/Alice/u/.file", "", "Destination", c.URL("h")).Want(201)
	c.Send("GET", "/remote.php/dav/files/alice/h", "").Want(200, "chunk")
	c.Send("GET", "/ocs/v2.php/cloud/users/Alice?format=json", "").Want(200, `"id":"alice"`)
}

func TestSigningOutEndsACopyOfTheCookie(t *testing.T) {
	s := fresh(t)
	b := signIn(s.Client)
	b.Send("GET", "/web/security/", "", b.headers...).Want(200, "This browser", "single user")
	b.post("/web/security/password", url.Values{"password": {testdav.Password}, "new": {"long enough"}, "again": {"long enough"}}).Want(403)
	other := signIn(s.Client)
	cookie, _, _ := strings.Cut(b.post("/web/security/end-others", url.Values{}).Want(303).Header.Get("Set-Cookie"), ";")
	other.Send("GET", "/web/security/", "", other.headers...).Want(401)
	b.headers[len(b.headers)-1] = cookie
	b.token = formToken.FindStringSubmatch(b.Send("GET", "/web/security/", "", b.headers...).Want(200).Body)[1]
	b.post("/web/signout", url.Values{}).Want(303)
	b.Send("GET", "/web/security/", "", b.headers...).Want(401)
}

func TestAnAdministratorsFormsRefuseWhatWouldSurprise(t *testing.T) {
	s := fresh(t, withAccounts)
	boss := s.add(account.User{Name: "boss", Home: "boss", Admin: true})
	s.add(account.User{Name: "ann", Home: "ann", Quota: 7})
	b := signIn(boss)
	for _, quota := range []string{"50", "1,5 GB", "-1 GB", "0.1 B", "9999 EB", "<b>"} {
		b.post("/web/admin/set", url.Values{"name": {"ann"}, "quota": {quota}}).Want(400, "is not a size", "quota 7 B")
	}
	b.post("/web/admin/set", url.Values{"name": {"ann"}, "read-only": {"true"}, "home": {"boss"}}).Want(303)
	b.Send("GET", "/web/admin/account?name=ANN", "", b.headers...).Want(200, "Read-only", "quota 7 B", "/ann/")
	b.post("/web/admin/remove", url.Values{"name": {"ann"}, "confirm": {"boss"}}).Want(400, "type its name")
	b.post("/web/admin/invite", url.Values{"name": {`"><b>`}}).Want(400, `value="&#34;&gt;&lt;b&gt;"`)
	b.post("/web/admin/link", url.Values{"name": {"nobody"}, "password": {boss.Password}}).Want(404)
	b.post("/web/admin/link", url.Values{"name": {"ann"}}).Want(403, "not your present password")
	b.post("/web/admin/set", url.Values{"name": {"ann"}, "admin": {"true"}}).Want(403, "not your present password")
	b.post("/web/admin/set", url.Values{"name": {"ann"}, "admin": {"true"}, "password": {boss.Password}}).Want(303)
	b.token = "guessed"
	b.post("/web/admin/remove", url.Values{"name": {"ann"}, "confirm": {"ann"}}).Want(403)
}
