package gateway_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testoauth"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// who is a set of the kinds of credential. Unless a name says otherwise, they are those of ann, whose files are asked for.
type who uint

const (
	byNothing who = 1 << iota
	byWrongPassword
	byForgedToken
	byPassword
	byAppPassword
	byToken
	byCookie
	// byForeignCookie is a request that another site makes ann's browser send. That site cannot read the reply.
	byForeignCookie
	byForeignTunnel
	byReadOnlyAccount // shares ann's home
	byOtherUser
	byReadShare // an account with which ann shares the folder "shared"
	byWriteShare
	byReadLink
	byWriteLink
	byDropLink
	byPasswordLink // read-only

	nobody     who = 0
	everybody      = byPasswordLink<<1 - 1
	owner          = byPassword | byAppPassword | byToken | byCookie | byForeignCookie
	readers        = owner | byReadOnlyAccount
	recipients     = byReadShare | byWriteShare
	others         = byOtherUser | recipients
	users          = readers | others
	// ownPassword may let a new device in, which a device may not.
	ownPassword = users &^ (byAppPassword | byToken)
	linkReaders = byReadLink | byWriteLink | byPasswordLink
	links       = linkReaders | byDropLink
)

// accessRow is a request, with who may make it and the status that they get. All others must be refused.
//
// In the request, {user} and {space} are the sender's own if they share ann's home, and otherwise ann's. {self} is always their own name.
// {link} is the sender's token or, if they have none, that of the link with a password. {new} is a free name.
type accessRow struct {
	request string // the method and the target
	allowed who
	status  int
	body    string
	headers []string
}

func accessRows() []accessRow {
	form := []string{"Content-Type", "application/x-www-form-urlencoded"}
	searchFiles := `<oc:search-files xmlns:oc="http://owncloud.org/ns"><oc:search><oc:pattern>diary</oc:pattern></oc:search></oc:search-files>`
	rows := []accessRow{
		{request: "GET /status.php", allowed: everybody, status: 200},
		{request: "GET /healthz", allowed: everybody, status: 200},
		{request: "GET /readyz", allowed: everybody, status: 200},
		{request: "GET /index.php/204", allowed: everybody, status: 204},
		{request: "GET /index.php/unknown", allowed: nobody},
		{request: "GET /.well-known/unknown", allowed: nobody},
		{request: "GET /remote.php/unknown", allowed: nobody},
		{request: "GET /ocs/unknown", allowed: nobody},
		{request: "GET /tunnel", allowed: nobody},

		// Files
		{request: "GET /?path=diary.txt", allowed: readers, status: 200},
		{request: "PROPFIND /remote.php/", allowed: users, status: 207},
		{request: "PROPFIND /remote.php/dav/", allowed: users, status: 207},
		{request: "PROPFIND /remote.php/dav/files/", allowed: users, status: 207},
		{request: "GET /diary.txt", allowed: readers, status: 200},
		{request: "GET /dav/diary.txt", allowed: readers, status: 200},
		{request: "GET /remote.php/webdav/diary.txt", allowed: readers, status: 200},
		{request: "GET /remote.php/dav/files/{user}/diary.txt", allowed: readers, status: 200},
		{request: "GET /dav/spaces/{space}/diary.txt", allowed: readers, status: 200},
		{request: "GET /remote.php/dav/spaces/{space}/diary.txt", allowed: readers, status: 200},
		{request: "MKCOL /shared/{new}", allowed: owner | byWriteShare, status: 201},
		{request: "MKCOL /dav/shared/{new}", allowed: owner | byWriteShare, status: 201},
		{request: "MKCOL /remote.php/webdav/shared/{new}", allowed: owner | byWriteShare, status: 201},
		{request: "PUT /remote.php/dav/files/{user}/{new}", allowed: owner, status: 201},
		{request: "PUT /dav/spaces/{space}/{new}", allowed: owner, status: 201},
		{request: "PUT /remote.php/dav/spaces/{space}/{new}", allowed: owner, status: 201},
		{request: "MKCOL /remote.php/dav/uploads/{user}/{new}", allowed: owner, status: 201},
		{request: "HEAD {tus}", allowed: owner, status: 200},
		{request: "GET /remote.php/dav/jobs/ann/begun", allowed: owner, status: 200},
		{request: "GET /graph/v1.0/drives/{space}", allowed: readers, status: 200},

		// Signed URLs need no login, and no login makes up for their token.
		{request: "GET /signed/{download}", allowed: everybody, status: 200},
		{request: "GET /signed/forged", allowed: nobody},
		{request: "GET /signed/zip/{download}", allowed: nobody},
		{request: "GET /signed/link-zip/{download}", allowed: nobody},
		{request: "GET {direct}", allowed: everybody, status: 200},
		{request: "GET /remote.php/direct/{download}", allowed: nobody},

		// Previews, search, trash and versions
		{request: "GET /dav/p.png?preview=1", allowed: readers, status: 200},
		{request: "GET /index.php/core/preview?fileId={picture}", allowed: readers, status: 200},
		{request: "GET /index.php/core/preview.png?file=/p.png", allowed: readers, status: 200},
		{request: "GET /index.php/apps/files/api/v1/thumbnail/64/64/p.png", allowed: readers, status: 200},
		{request: "GET /index.php/apps/files_trashbin/preview?fileId={deleted}", allowed: readers, status: 200},
		{request: "SEARCH /remote.php/dav", allowed: readers, status: 207, body: searchBody("/files/{user}", "infinity", compare("like", "d:displayname", "%diary%"), "")},
		{request: "REPORT /dav/spaces/", allowed: users, status: 207, body: searchFiles},
		{request: "REPORT /remote.php/dav/spaces/", allowed: users, status: 207, body: searchFiles},
		{request: "PROPFIND /remote.php/dav/trashbin/{user}/trash", allowed: readers, status: 207},
		{request: "PROPFIND /remote.php/dav/trash-bin/{user}", allowed: readers, status: 207},
		{request: "PROPFIND /dav/spaces/trash-bin/{space}", allowed: readers, status: 207},
		{request: "PROPFIND /remote.php/dav/spaces/trash-bin/{space}", allowed: readers, status: 207},
		{request: "DELETE /remote.php/dav/trashbin/{user}/trash", allowed: owner, status: 204},
		{request: "PROPFIND /remote.php/dav/versions/{user}/versions/{diary}", allowed: readers, status: 207},
		{request: "PROPFIND /dav/meta/{diary}/v", allowed: readers, status: 207},
		{request: "PROPFIND /remote.php/dav/meta/{diary}/v", allowed: readers, status: 207},

		// The page, and signing in
		{request: "GET /web/settings", allowed: users, status: 200},
		{request: "POST /web/devices", allowed: nobody, headers: form}, // without the form's token
		{request: "GET /web/security/", allowed: ownPassword, status: 200},
		{request: "POST /web/security/end-others", allowed: nobody, headers: form},
		{request: "GET /web/admin/", allowed: ownPassword & owner, status: 200}, // ann is the administrator
		{request: "GET /web/admin/groups", allowed: ownPassword & owner, status: 200},
		{request: "GET /web/admin/teams", allowed: ownPassword & owner, status: 200},
		{request: "POST /web/admin/groups", allowed: nobody, body: "name=all", headers: form},
		{request: "POST /web/admin/invite", allowed: nobody, body: "name=kim", headers: form},
		{request: "GET /web/welcome/{invitation}", allowed: everybody, status: 200},
		{request: "GET /web/welcome/guessed", allowed: nobody},
		{request: "GET /web/zip?paths=diary.txt", allowed: readers, status: 200},
		{request: "GET /web/assets/0/page.css", allowed: everybody, status: 200},
		{request: "GET /index.php/settings/personal", allowed: everybody, status: 303},
		{request: "GET /web/signin", allowed: everybody, status: 303},
		{request: "POST /index.php/login/v2", allowed: everybody, status: 200},
		{request: "POST /index.php/login/v2/poll", allowed: nobody, body: "token=guessed", headers: form},
		{request: "GET /web/provider", allowed: everybody, status: 302},
		{request: "GET /web/provider/callback?code=guessed&state=guessed", allowed: nobody},
		{request: "GET /.well-known/webfinger?resource=" + ssoPublicURL, allowed: everybody, status: 200},
		{request: "GET /.well-known/openid-configuration", allowed: everybody, status: 200},
		{request: "GET /index.php/apps/oauth2/api/v1/keys", allowed: everybody, status: 200},
		{request: "GET /index.php/apps/oauth2/authorize?" + testoauth.OpenCloudDesktop.Request().Encode(), allowed: everybody, status: 302},
		{request: "GET /web/consent?" + testoauth.OpenCloudDesktop.Request().Encode(), allowed: ownPassword, status: 200},
		{request: "POST /index.php/apps/oauth2/api/v1/token", allowed: nobody, body: refreshForm(testoauth.OpenCloudDesktop, "guessed").Encode(), headers: form},
		{request: "GET /index.php/apps/oauth2/api/v1/userinfo", allowed: users, status: 200},

		// Shares, locks on documents and push
		{request: "GET /remote.php/dav/files/{self}/shared/letter.txt", allowed: readers | recipients, status: 200},
		{request: "GET /dav/shared/../diary.txt", allowed: nobody},
		{request: "COPY /dav/shared/letter.txt", allowed: owner | recipients, status: 201, headers: []string{"Destination", "/dav/{new}"}},
		{request: "PROPFIND /dav/meta/{letter}/v", allowed: readers | recipients, status: 207},
		{request: "GET /web/zip?paths=shared", allowed: readers | recipients, status: 200},
		{request: "GET /index.php/f/{letter}", allowed: readers | recipients, status: 302},
		{request: "GET /index.php/f/{diary}", allowed: readers, status: 302},
		{request: "LOCK /dav/p.png", allowed: owner, status: 200, headers: []string{"X-User-Lock", "1"}},
		{request: "UNLOCK /dav/diary.txt", allowed: nobody, headers: []string{"X-User-Lock", "1"}}, // which is not locked
		{request: "GET /index.php/push/ws", allowed: nobody},                                       // which is no websocket

		// Links
		{request: "GET /s/{link}", allowed: links, status: 200},
		{request: "GET /index.php/s/{link}", allowed: links, status: 200},
		{request: "MKCOL /public.php/dav/uploads/{link}/{new}", allowed: byWriteLink | byDropLink, status: 201},
	}
	for _, root := range []string{"/public.php/webdav", "/public.php/dav/files/{link}", "/dav/public-files/{link}", "/remote.php/dav/public-files/{link}"} {
		rows = append(rows,
			accessRow{request: "GET " + root + "/letter.txt", allowed: linkReaders, status: 200},
			accessRow{request: "PUT " + root + "/{new}", allowed: byWriteLink | byDropLink, status: 201},
			accessRow{request: "GET " + root + "/../diary.txt", allowed: nobody})
	}
	for _, api := range []string{"/ocs/v1.php", "/ocs/v2.php"} {
		rows = append(rows,
			accessRow{request: "GET " + api + "/cloud/capabilities", allowed: users, status: 200},
			accessRow{request: "GET " + api + "/cloud/user", allowed: users, status: 200},
			accessRow{request: "GET " + api + "/cloud/users/ann", allowed: owner, status: 200},
			accessRow{request: "GET " + api + "/core/apppassword", allowed: nobody},
			accessRow{request: "POST " + api + "/apps/dav/api/v1/direct?fileId={diary}", allowed: readers, status: 200},
			accessRow{request: "GET " + api + "/search/providers", allowed: users, status: 200},
			accessRow{request: "GET " + api + "/search/providers/files/search?term=diary", allowed: users, status: 200},
			accessRow{request: "GET " + api + "/apps/files_sharing/api/v1/shares/{share}", allowed: owner, status: 200},
			accessRow{request: "GET " + api + "/apps/files_sharing/api/v1/shares/{given}", allowed: owner | byReadShare, status: 200},
			accessRow{request: "PUT " + api + "/apps/files_sharing/api/v1/shares/{given}", allowed: owner, status: 200, body: "permissions=1", headers: form},
			accessRow{request: "POST " + api + "/apps/files_sharing/api/v1/shares?shareWith=dave", allowed: owner, status: 200, body: "path=/shared&shareType=0&permissions=15", headers: form},
			accessRow{request: "GET " + api + "/apps/files_sharing/api/v1/sharees?search=a", allowed: users, status: 200},
			accessRow{request: "POST " + api + "/apps/files_sharing/api/v1/shares", allowed: owner | byWriteShare, status: 200, body: "path=/shared&shareType=3&permissions=15", headers: form})
	}
	return rows
}

// credential is one way of asking.
type credential struct {
	kind                    who
	name                    string
	headers                 []string
	user, self, space, link string
}

// accessRig is ann's home, with something for every route to give away.
type accessRig struct {
	served
	ann         testdav.Client
	config      gateway.Config
	credentials []credential
	values      []string // placeholders and their values in turn
}

func basic(user, password string) []string {
	r := http.Request{Header: make(http.Header)}
	r.SetBasicAuth(user, password)
	return []string{"Authorization", r.Header.Get("Authorization")}
}

func newAccessRig(t *testing.T) *accessRig {
	r := new(accessRig)
	r.served = freshVersioned(t, outsideProvider(t, nil), func(c *gateway.Config) { r.config = *c })
	ann := r.add(account.User{Name: "ann", Home: "ann", Admin: true})
	guest, bob := r.add(account.User{Name: "guest", Home: "ann", ReadOnly: true}), r.add(account.User{Name: "bob", Home: "bob"})
	r.ann = ann
	ann.Mkdir("shared")
	ann.Put("shared/letter.txt", "private words")
	etag := strings.Trim(ann.Put("diary.txt", "private words").Header.Get("ETag"), `"`)
	ann.Put("p.png", greyPNG(t, 8, 8))
	ann.Put("deleted.png", greyPNG(t, 9, 9))
	deleted := decimalID(ann, "deleted.png")
	ann.Do("DELETE", "deleted.png", "").Want(204)
	ann.Send("MKCOL", "/remote.php/dav/uploads/ann/begun", "").Want(201)
	stored, err := r.accounts.Login(t.Context(), ann.User, ann.Password, "")
	must(t, err)
	signer, err := r.accounts.Signer(t.Context(), stored)
	must(t, err)
	guarded, diary := makeLink(ann, "/shared", "password", "the link's password"), decimalID(ann, "diary.txt")
	direct := jsonText(ann.Send("POST", "/ocs/v2.php/apps/dav/api/v1/direct?format=json&fileId="+diary, "").Want(200).Body, "ocs.data.url")
	invitation, err := r.accounts.Reinvite(t.Context(), bob.User)
	must(t, err)
	carol, dave := r.add(account.User{Name: "carol", Home: "carol"}), r.add(account.User{Name: "dave", Home: "dave"})
	given := shareWith(ann, "/shared", carol.User, "1")
	shareWith(ann, "/shared", dave.User, "15")
	r.values = []string{
		"{given}", given.ID, "{letter}", decimalID(ann, "shared/letter.txt"),
		"{invitation}", invitation.Token,
		"{diary}", diary, "{picture}", decimalID(ann, "p.png"), "{deleted}", deleted, "{share}", guarded.ID,
		"{download}", signer.Sign(account.Download, etag+"/diary.txt", time.Hour), "{direct}", strings.TrimPrefix(direct, ssoPublicURL),
		"{tus}", strings.TrimPrefix(ann.Do("POST", "", "", tus("begun", 5)...).Want(201).Header.Get("Location"), ssoPublicURL),
	}

	spaceOf := func(c testdav.Client) string {
		return jsonText(c.Send("GET", "/graph/v1.0/me/drive", "").Want(200).Body, "id")
	}
	space := spaceOf(ann)
	add := func(kind who, name string, headers ...string) *credential {
		r.credentials = append(r.credentials, credential{kind: kind, name: name, headers: headers, user: ann.User, self: ann.User, space: space, link: guarded.Token})
		return &r.credentials[len(r.credentials)-1]
	}
	browser := signIn(ann).headers
	cookie, token := browser[len(browser)-2:], testoauth.OwnCloudDesktop.SignIn(ann)
	foreign := slices.Concat(cookie, []string{"Origin", "https://elsewhere.example", "Sec-Fetch-Site", "cross-site"})
	appPassword, err := r.accounts.AddDevice(t.Context(), ann.User, "a phone")
	must(t, err)
	add(byNothing, "nothing")
	add(byWrongPassword, "a wrong password", basic(ann.User, bob.Password)...)
	add(byForgedToken, "a forged token", "Authorization", "Bearer "+token.ID)
	add(byPassword, "the password", basic(ann.User, ann.Password)...)
	add(byAppPassword, "an app password", basic(ann.User, appPassword)...)
	add(byToken, "a token", "Authorization", token.Bearer())
	add(byCookie, "the cookie", cookie...)
	add(byForeignCookie, "the cookie from another site", foreign...)
	add(byForeignTunnel, "the cookie from another site through the tunnel", foreign...)
	add(byOtherUser, "another user", basic(bob.User, bob.Password)...).self = bob.User
	add(byReadShare, "a recipient who may read", basic(carol.User, carol.Password)...).self = carol.User
	add(byWriteShare, "a recipient who may write", basic(dave.User, dave.Password)...).self = dave.User
	readOnly := add(byReadOnlyAccount, "a read-only account", basic(guest.User, guest.Password)...)
	readOnly.user, readOnly.self, readOnly.space = guest.User, guest.User, spaceOf(guest)
	add(byPasswordLink, "a link with its password", basic(guarded.Token, "the link's password")...)
	for kind, permissions := range map[who]string{byReadLink: "1", byWriteLink: "15", byDropLink: "4"} {
		link := makeLink(ann, "/shared", "permissions", permissions)
		add(kind, "a link with the permissions "+permissions, basic(link.Token, "")...).link = link.Token
	}
	return r
}

func (r *accessRig) fill(text string, as credential, number int) string {
	own := []string{"{user}", as.user, "{self}", cmp.Or(as.self, as.user), "{space}", as.space, "{link}", as.link, "{new}", fmt.Sprint("new-", number, "-", as.kind)}
	return strings.NewReplacer(slices.Concat(r.values, own)...).Replace(text)
}

// mayPass takes from a row's set what no other site may do, whatever the route.
func (row accessRow) mayPass(as credential) bool {
	gets := strings.HasPrefix(row.request, "GET ") || strings.HasPrefix(row.request, "HEAD ")
	return row.allowed&as.kind != 0 && as.kind != byForeignTunnel && (as.kind != byForeignCookie || gets)
}

func (r *accessRig) try(server string, number int, row accessRow, as credential) {
	c := testdav.Client{T: r.T, Server: server, Headers: slices.Concat(as.headers, row.headers, []string{"X-Forwarded-For", as.name})}
	for i, text := range c.Headers {
		c.Headers[i] = r.fill(text, as, number)
	}
	method, target, _ := strings.Cut(r.fill(row.request, as, number), " ")
	var reply testdav.Reply
	if body := r.fill(row.body, as, number); as.kind == byForeignTunnel || as.kind == byCookie && method != "GET" {
		reply = tunnelled(c, method, target, body, "Bucketdav-Wrapped-Content-Type", "application/x-www-form-urlencoded")
	} else {
		reply = c.Send(method, target, body)
	}
	passes := row.mayPass(as)
	switch leaks := strings.Contains(reply.Body, "private words") || strings.Contains(reply.Body, "/diary.txt<"); {
	case passes && reply.Status != row.status:
		r.T.Errorf("%s with %s gave %d, want %d: %.200s", row.request, as.name, reply.Status, row.status, reply.Body)
	case !passes && (reply.Status < 400 || reply.Status >= 500):
		r.T.Errorf("%s with %s gave %d, want a refusal", row.request, as.name, reply.Status)
	case leaks && (!passes || row.allowed == users && as.kind&others != 0):
		r.T.Errorf("%s with %s shows ann's files: %.200s", row.request, as.name, reply.Body)
	}
	reply.WantHeader("Access-Control-Allow-Origin", "")
}

func TestEveryRouteWithEveryCredential(t *testing.T) {
	r := newAccessRig(t)
	r.config.Logger, r.config.TrustProxy = slog.New(slog.DiscardHandler), true
	var handler http.Handler
	var requests []*http.Request
	for number, row := range accessRows() {
		method, target, _ := strings.Cut(r.fill(row.request, r.credentials[0], number), " ")
		request := httptest.NewRequestWithContext(t.Context(), method, target, nil)
		for pair := range slices.Chunk(row.headers, 2) {
			request.Header.Add(pair[0], pair[1])
		}
		requests = append(requests, request)

		// Failed logins slow an instance down, so each row's go to a new one.
		var err error
		handler, err = gateway.New(r.config)
		must(t, err)
		unsuspecting := httptest.NewServer(handler)
		tryAll := func(passing bool) {
			teststore.Each(len(r.credentials), 4, func(n int) {
				as, server := r.credentials[n], unsuspecting.URL
				if as.kind&users != 0 && !strings.Contains(row.request, "public") {
					server = r.Server
				}
				if row.mayPass(as) == passing {
					r.try(server, number, row, as)
				}
			})
		}
		before := r.ann.Stat("").ETag
		tryAll(false)
		equal(t, "the home's ETag after the refusals of "+row.request, r.ann.Stat("").ETag, before)
		tryAll(true)
		unsuspecting.Close()
	}
	for _, route := range gateway.Untried(handler, requests) {
		t.Errorf("no row of accessRows tries %s", route)
	}
}
