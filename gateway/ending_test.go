package gateway_test

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// endingRig ends a sender's access while their request is under way, on the instance that serves it.
type endingRig struct {
	*accessRig
	handler http.Handler
	own     *account.Directory
	owner   testdav.Client
	serial  int
	// ranOn says that the last request went on while it was held at a point, as it can where another's read serves it too.
	ranOn bool
	// judged counts the endings whose outcome was checked.
	judged int
}

func newEndingRig(t *testing.T, changes ...func(*gateway.Config)) *endingRig {
	r := &endingRig{accessRig: newAccessRig(t)}
	r.config.Logger = slog.New(slog.DiscardHandler)
	for _, change := range changes {
		change(&r.config)
	}
	var err error
	r.handler, err = gateway.New(r.config)
	must(t, err)
	server := httptest.NewServer(r.handler)
	t.Cleanup(server.Close)
	r.own, r.owner = gateway.AccountsOf(r.handler), r.ann
	r.owner.Server = server.URL
	return r
}

// sender is a new credential, with the way to end it.
type sender struct {
	credential
	end func()
}

// member adds an administrator who shares ann's home.
func (r *endingRig) member() (as credential, c account.Credential, password string) {
	r.serial++
	ctx, name := r.T.Context(), fmt.Sprint("member", r.serial)
	identity := account.Identity{Issuer: "https://id.example", Subject: name} // which spares hashing a password
	must(r.T, r.own.Add(ctx, account.User{Name: name, Home: "ann", Admin: true, Identity: identity}, ""))
	c, err := r.own.Match(ctx, identity)
	must(r.T, err)
	password, err = r.own.AddDevice(ctx, name, "a phone")
	must(r.T, err)
	return credential{user: name, space: c.User.ID(), headers: basic(name, password)}, c, password
}

func (r *endingRig) removedAccount() sender {
	as, _, _ := r.member()
	return sender{as, func() { must(r.T, r.own.Remove(r.T.Context(), as.user)) }}
}

func (r *endingRig) endedSession() sender {
	as, c, _ := r.member()
	token, started, err := r.own.StartSession(r.T.Context(), c, "a browser")
	must(r.T, err)
	as.headers = []string{"Cookie", "bucketdav_session=" + token}
	return sender{as, func() { must(r.T, r.own.EndSession(r.T.Context(), as.user, started.Session)) }}
}

func visitorOf(l publicLink) credential {
	return credential{link: l.Token, headers: basic(l.Token, "")}
}

func (r *endingRig) linkOfRemovedAccount() sender {
	as, _, password := r.member()
	l := makeLink(r.owner.As(as.user, password), "/shared", "permissions", "15")
	return sender{visitorOf(l), func() { must(r.T, r.own.Remove(r.T.Context(), as.user)) }}
}

// revokedLink does not wait for the revocation's reply, which may itself wait for the request that is being held.
func (r *endingRig) revokedLink(permissions string, revoking *sync.WaitGroup) sender {
	l := makeLink(r.owner, "/shared", "permissions", permissions)
	var earlier drive.Principal
	r.send(visitorOf(l), accessRow{request: "MKCOL /public.php/dav/uploads/{link}/probe"}, func(ctx context.Context, _ string) { earlier = drive.PrincipalOf(ctx) })
	return sender{visitorOf(l), func() {
		revoking.Go(func() { r.owner.Send("DELETE", sharesAPI+"/"+l.ID, "").Want(200) })
		testrun.Eventually(r.T, "the link has ended", func() bool { return earlier.Check(r.T.Context()) != nil })
	}}
}

// revokedShare waits for the revocation as revokedLink does.
func (r *endingRig) revokedShare(revoking *sync.WaitGroup) sender {
	as, _, password := r.member()
	must(r.T, r.own.Set(r.T.Context(), as.user, func(user *account.User) { user.Home, user.Admin = as.user, false }))
	as.kind = byWriteShare
	given := shareWith(r.owner, "/shared", as.user, "15")
	r.owner.As(as.user, password).List("")
	return sender{as, func() {
		revoking.Go(func() { r.owner.Send("DELETE", sharesAPI+"/"+given.ID, "").Want(200) })
		testrun.Eventually(r.T, "the share has ended", func() bool {
			view, err := r.own.View(r.T.Context(), as.user, 0)
			return err == nil && len(view.Mounts) == 0
		})
	}}
}

type watchedKey struct{}

const bodyPoint = "the body"

type watchedBody struct {
	io.Reader
	reached func()
}

func (b watchedBody) Read(p []byte) (int, error) {
	b.reached()
	return b.Reader.Read(p)
}

// answering notes that the reply has begun.
type answering struct {
	*httptest.ResponseRecorder
	begin func()
}

func (a answering) WriteHeader(status int) {
	a.begin()
	a.ResponseRecorder.WriteHeader(status)
}

// send makes a row's request. Until the reply begins, it calls reach at each point: before each call to the store, and when the body is first read.
func (r *endingRig) send(as credential, row accessRow, reach func(ctx context.Context, point string)) *httptest.ResponseRecorder {
	var mu sync.Mutex
	var answered, ranOn bool
	lock := func() {
		if !mu.TryLock() {
			mu.Lock()
			ranOn = true
		}
	}
	point := func(ctx context.Context, name string) {
		lock()
		defer mu.Unlock()
		if !answered {
			reach(ctx, name)
		}
	}
	r.serial++
	ctx := context.WithValue(r.T.Context(), watchedKey{}, r.serial)
	r.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		// The check of the access is no point: what comes after it is judged by it.
		checks := c.Operation == "GetObject" && (strings.HasSuffix(c.Key, "/records/accounts") || strings.HasSuffix(c.Key, "/links/all"))
		switch {
		case c.Context().Value(watchedKey{}) != ctx.Value(watchedKey{}) || checks:
		case strings.HasSuffix(c.Key, "/records/accounts"):
			// This write decides the request. An ending writes the same record, and so can only come after it.
			mu.Lock()
			answered = true
			mu.Unlock()
		default:
			point(c.Context(), c.Operation)
		}
		return c.Send()
	})
	defer r.wire.Inject(nil)
	method, target, _ := strings.Cut(r.fill(row.request, as, r.serial), " ")
	body := r.fill(row.body, as, r.serial)
	request := httptest.NewRequestWithContext(ctx, method, target, watchedBody{strings.NewReader(body), sync.OnceFunc(func() { point(ctx, bodyPoint) })})
	request.ContentLength = int64(len(body))
	for pair := range slices.Chunk(slices.Concat(as.headers, row.headers), 2) {
		request.Header.Add(pair[0], r.fill(pair[1], as, r.serial))
	}
	reply := answering{httptest.NewRecorder(), func() {
		lock()
		defer mu.Unlock()
		answered, r.ranOn = true, ranOn
	}}
	r.handler.ServeHTTP(reply, request)
	return reply.ResponseRecorder
}

func (r *endingRig) files() (listed string) {
	for _, entry := range slices.Concat(r.owner.List(""), r.owner.List("shared")) {
		if !strings.HasSuffix(entry.Href, "/") { // a revocation changes the folders' ETags
			listed += entry.ETag
		}
		listed += entry.Href + "\n"
	}
	return listed
}

// endAt reports whether the request has had such a point.
func (r *endingRig) endAt(number int, row accessRow, what string, s sender, revoking *sync.WaitGroup) bool {
	before := r.files()
	var passed []string
	reply := r.send(s.credential, row, func(_ context.Context, point string) {
		if len(passed) <= number {
			if passed = append(passed, point); len(passed) > number {
				s.end()
			}
		}
	})
	revoking.Wait()
	if len(passed) <= number {
		return false
	}
	if r.ranOn {
		return true
	}
	r.judged++
	// A write that was on its way to the store has been decided, and its outcome must be told.
	decided := !strings.HasPrefix(row.request, "GET ") && slices.ContainsFunc(passed, func(point string) bool {
		return strings.HasPrefix(point, "Put") || strings.HasPrefix(point, "Delete")
	})
	refused := reply.Code == http.StatusUnauthorized || reply.Code == http.StatusForbidden || reply.Code == http.StatusNotFound ||
		reply.Code == http.StatusConflict && s.kind == byWriteShare // the folder is gone from the recipient's home
	what = fmt.Sprintf("%s, with %s after %v,", row.request, what, passed)
	switch {
	case !refused && (!decided || reply.Code != row.status):
		r.T.Errorf("%s gave %d: %.200s", what, reply.Code, reply.Body)
	case refused && (strings.Contains(reply.Body.String(), "private words") || reply.Header().Get("ETag")+reply.Header().Get("Location") != ""):
		r.T.Errorf("%s shows something: %v %.200s", what, reply.Header(), reply.Body)
	case refused && r.files() != before:
		r.T.Errorf("%s gave %d, but has changed the files", what, reply.Code)
	}
	return true
}

// furtherWrites are the methods that the table leaves out, because their routes are in it.
func furtherWrites(root string, allowed who) []accessRow {
	const patch = `<propertyupdate xmlns="DAV:"><set><prop><note xmlns="urn:test">{new}</note></prop></set></propertyupdate>`
	return []accessRow{
		{request: "PUT " + root + "letter.txt", allowed: allowed, status: 204, body: "private words"},
		{request: "COPY " + root + "letter.txt", allowed: allowed, status: 201, headers: []string{"Destination", root + "{new}"}},
		{request: "PROPPATCH " + root + "letter.txt", allowed: allowed, status: 207, body: patch},
		{request: "LOCK " + root + "{new}", allowed: allowed, status: 201, body: testdav.LockBody},
		{request: "PROPFIND " + root, allowed: allowed, status: 207, body: propfind("<d:getetag/>"), headers: []string{"Depth", "1"}},
	}
}

func TestAccessEndsAtEveryPointOfEveryRequest(t *testing.T) {
	r := newEndingRig(t)
	var revoking sync.WaitGroup
	rows := slices.Concat(accessRows(), furtherWrites("/dav/shared/", owner), furtherWrites("/public.php/dav/files/{link}/", byWriteLink),
		[]accessRow{{request: "GET /s/{link}/zip?paths=letter.txt", allowed: byWriteLink, status: 200}})
	for _, ending := range []struct {
		what   string
		kind   who
		sender func() sender
	}{
		{"the account removed", byAppPassword, r.removedAccount},
		{"the session ended", byCookie, r.endedSession},
		{"the link revoked", byWriteLink, func() sender { return r.revokedLink("15", &revoking) }},
		{"the upload-only link revoked", byDropLink, func() sender { return r.revokedLink("4", &revoking) }},
		{"the link's account removed", byWriteLink, r.linkOfRemovedAccount},
	} {
		r.judged = 0
		s := ending.sender()
		for _, row := range rows {
			// Some rows name what is ann's alone, and a cookie counts only for reads.
			if row.allowed&ending.kind == 0 || row.allowed == everybody || r.send(s.credential, row, func(context.Context, string) {}).Code != row.status {
				continue
			}
			for number := 0; r.endAt(number, row, ending.what, s, &revoking); number++ {
				s = ending.sender()
			}
		}
		if t.Logf("%s: %d points", ending.what, r.judged); r.judged < 5 {
			t.Errorf("%s was tried at only %d points", ending.what, r.judged)
		}
	}
}

func TestAShareEndsAtEveryPointOfAWrite(t *testing.T) {
	r := newEndingRig(t)
	var revoking sync.WaitGroup
	s := r.revokedShare(&revoking)
	for _, row := range slices.DeleteFunc(furtherWrites("/dav/shared/", byWriteShare), func(row accessRow) bool { return strings.HasPrefix(row.request, "PROPFIND") }) {
		for number := 0; r.endAt(number, row, "the share revoked", s, &revoking); number++ {
			s = r.revokedShare(&revoking)
		}
	}
	if r.judged < 5 {
		t.Errorf("it was tried at only %d points", r.judged)
	}
}

// stoppingClient ends an access once some of the reply has arrived.
type stoppingClient struct {
	*httptest.ResponseRecorder
	end func()
}

func (s stoppingClient) Write(p []byte) (int, error) {
	defer s.end()
	return s.ResponseRecorder.Write(p)
}

func TestADownloadEndsWithItsAccess(t *testing.T) {
	r := newEndingRig(t)
	const size = 2 << 20
	r.ann.Put("large", strings.Repeat("x", size))
	id := decimalID(r.ann, "large")
	direct := func(as credential) string {
		reply := r.send(as, accessRow{request: "POST /ocs/v2.php/apps/dav/api/v1/direct?format=json&fileId=" + id}, func(context.Context, string) {})
		return "GET " + jsonText(reply.Body.String(), "ocs.data.url")
	}
	for _, requestOf := range []func(credential) string{
		func(credential) string { return "GET /dav/large" },
		func(credential) string { return "GET /web/zip?paths=large" },
		func(credential) string { return "POST /web/zip?paths=large" },
		direct,
	} {
		s := r.removedAccount()
		method, target, _ := strings.Cut(requestOf(s.credential), " ")
		request := httptest.NewRequestWithContext(t.Context(), method, target, nil)
		request.Header.Set(s.headers[0], s.headers[1])
		client := stoppingClient{httptest.NewRecorder(), sync.OnceFunc(s.end)}
		if r.handler.ServeHTTP(client, request); client.Code != http.StatusOK || client.Body.Len() > size/2 {
			t.Errorf("%s %.30s gave %d with %d bytes", method, target, client.Code, client.Body.Len())
		}
	}
}

// watchedStorage tells when a request that has been let in gets its home.
type watchedStorage struct {
	gateway.Storage
	opened func()
}

func (s *watchedStorage) Drive(home string, quota int64) gateway.Drive {
	s.opened()
	return s.Storage.Drive(home, quota)
}

func TestAPageWhoseSessionEndsMeanwhileAsksToSignIn(t *testing.T) {
	storage := &watchedStorage{opened: func() {}}
	r := newEndingRig(t, func(c *gateway.Config) { storage.Storage, c.Storage = c.Storage, storage })
	s := r.endedSession()
	s.headers = append(s.headers, "Accept", "text/html", "User-Agent", "Mozilla/5.0")
	// Not at a call to the store, since the request makes none while the instance has the read lease.
	storage.opened = func() {
		storage.opened = func() {}
		s.end()
	}
	reply := r.send(s.credential, accessRow{request: "GET /web/settings"}, func(context.Context, string) {})
	// With a challenge, the browser would put its own dialog over the form.
	if !strings.Contains(reply.Body.String(), "<h1>Sign in") || reply.Header().Get("WWW-Authenticate") != "" {
		t.Errorf("the reply is %d %v %.200s", reply.Code, reply.Header(), reply.Body)
	}
}
