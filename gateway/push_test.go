package gateway_test

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

const closed = "the socket has been closed"

type socket struct {
	t    testing.TB
	conn *websocket.Conn
}

// dial returns nil if the socket is refused.
func dial(c testdav.Client, header http.Header) *socket {
	c.T.Helper()
	announced := c.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200).Body
	address := jsonText(announced, "ocs.data.capabilities.notify_push.endpoints.websocket")
	conn, _, err := websocket.Dial(c.T.Context(), address, &websocket.DialOptions{HTTPHeader: header}) //nolint:bodyclose // the library does
	if err != nil {
		return nil
	}
	c.T.Cleanup(func() { _ = conn.CloseNow() })
	return &socket{t: c.T, conn: conn}
}

func (s *socket) send(texts ...string) *socket {
	for _, text := range texts {
		must(s.t, s.conn.Write(s.t.Context(), websocket.MessageText, []byte(text)))
	}
	return s
}

// want passes over notices while it waits for something else.
func (s *socket) want(wanted string) *socket {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), time.Minute)
	defer cancel()
	for {
		_, text, err := s.conn.Read(ctx)
		if err != nil && ctx.Err() == nil {
			text = []byte(closed)
		}
		if string(text) != "notify_file" || wanted == "notify_file" {
			equal(s.t, "what the socket says", string(text), wanted)
			return s
		}
	}
}

func listen(c testdav.Client) *socket {
	c.T.Helper()
	return dial(c, nil).send(c.User, c.Password, "listen notify_file_id").want("authenticated")
}

func TestPushTellsOfEveryChangeThatAnAccountSees(t *testing.T) {
	f := newFamily(t)
	annHere := f.his.As(f.ann.User, f.ann.Password)
	for _, change := range []func(){
		func() { f.bob.Put("own", "x") },
		func() { shareWith(annHere, "/deep/Trip", "bob", "15") },
		func() { annHere.Put("deep/Trip/plan.txt", "changed") },
		func() { lockDocument(annHere, "LOCK", "deep/Trip/plan.txt").Want(200) },
		func() { f.ann.Put("deep/Trip/plan.txt", "on another instance") },
	} {
		s := listen(f.bob)
		change()
		s.want("notify_file")
		must(t, s.conn.Close(websocket.StatusNormalClosure, ""))
	}
}

func TestPushKeepsTheOwnersOtherChangesToItself(t *testing.T) {
	f, _ := trip(t, "15")
	annHere := f.his.As(f.ann.User, f.ann.Password)
	his, hers := listen(f.bob), listen(annHere)
	for range 3 {
		annHere.Put("deep/secret.txt", "changed")
		hers.want("notify_file")
	}
	must(t, f.his.accounts.SetPassword(t.Context(), "bob", "another password"))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, text, err := his.conn.Read(ctx); websocket.CloseStatus(err) != websocket.StatusGoingAway {
		t.Errorf("the socket should only have been closed with its login, but gave %q, %v", text, err)
	}
}

func TestASocketIsClosedWhenAHomeCannotBeWatched(t *testing.T) {
	f, _ := trip(t, "15")
	s := listen(f.bob)
	f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if strings.HasSuffix(c.Key, "/head") {
			return c.Refuse(403, "AccessDenied")
		}
		return c.Send()
	})
	s.want(closed)
	dial(f.bob, nil).send(f.bob.User, f.bob.Password).want(closed)
}

func TestFurtherSocketsCostNoRequest(t *testing.T) {
	f, _ := trip(t, "15")
	listen(f.bob)
	calls := f.his.wire.During(func() {
		for range 30 {
			listen(f.bob)
		}
	})
	if len(calls) > 10 { // the accounts and the two heads are read now and then
		t.Errorf("30 more sockets took %v", calls)
	}
}

func TestWhoMayOpenASocket(t *testing.T) {
	s := fresh(t, withAccounts)
	ann := s.add(account.User{Name: "ann", Home: "ann"})
	dial(ann, nil).send("ann", "wrong").want("err: Invalid credentials").want(closed)
	dial(ann, nil).send(strings.Repeat("x", 5000)).want(closed)
	browser := signIn(ann).headers
	cookie := browser[len(browser)-1]
	dial(ann, http.Header{"Cookie": {cookie}, "Origin": {ann.Server}}).want("authenticated")
	if dial(ann, http.Header{"Cookie": {cookie}, "Origin": {"https://elsewhere.example"}}) != nil {
		t.Error("another site has opened a socket with the browser's cookie")
	}
}

func TestPushIsNotOfferedBehindAFrontDoor(t *testing.T) {
	s := fresh(t, limited(gateway.Limits{ResponseBody: 1 << 20}))
	equal(t, "whether push is announced", strings.Contains(s.Send("GET", "/ocs/v2.php/cloud/capabilities", "").Want(200).Body, "notify_push"), false)
	s.Send("GET", "/index.php/push/ws", "", "Upgrade", "websocket").Want(404)
}
