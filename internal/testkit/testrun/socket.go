package testrun

import (
	"context"
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
)

// PushURL returns the websocket that a reply with the capabilities announces, if any.
func PushURL(t testing.TB, capabilities string) string {
	t.Helper()
	var reply struct {
		OCS struct {
			Data struct {
				Capabilities struct {
					Push struct{ Endpoints struct{ WebSocket string } } `json:"notify_push"`
				}
			}
		}
	}
	if err := json.Unmarshal([]byte(capabilities), &reply); err != nil {
		t.Fatalf("%v: %.400s", err, capabilities)
	}
	return reply.OCS.Data.Capabilities.Push.Endpoints.WebSocket
}

// Capabilities is the route that PushURL reads the reply of.
const Capabilities = "/ocs/v1.php/cloud/capabilities?format=json"

// Socket hears of changes as Nextcloud's desktop does. Its methods report with Errorf, so any goroutine may call them.
type Socket struct {
	t        testing.TB
	messages chan string
}

// Listen opens a socket and sends a client's login. The test's end closes it. Web may be nil.
func Listen(login testdav.Client, url string, web *http.Client) Socket {
	t := login.T
	t.Helper()
	s := Socket{t, make(chan string, 16)}
	conn, _, err := websocket.Dial(t.Context(), url, &websocket.DialOptions{HTTPClient: web}) //nolint:bodyclose // the library closes it
	if err != nil {
		t.Errorf("open %s: %v", url, err)
		close(s.messages)
		return s
	}
	t.Cleanup(func() { _ = conn.CloseNow() })
	for _, text := range []string{login.User, login.Password} {
		if err := conn.Write(t.Context(), websocket.MessageText, []byte(text)); err != nil {
			t.Errorf("log in at %s: %v", url, err)
		}
	}
	go s.read(t.Context(), conn)
	return s
}

// read goes on while nobody waits, since it is what answers pings.
func (s Socket) read(ctx context.Context, conn *websocket.Conn) {
	defer close(s.messages)
	for {
		_, message, err := conn.Read(ctx)
		if err != nil {
			return
		}
		select {
		case s.messages <- string(message):
		case <-ctx.Done():
		}
	}
}

// Want waits for the next message, and checks it.
func (s Socket) Want(text string) {
	s.t.Helper()
	select {
	case got, open := <-s.messages:
		if !open {
			s.t.Errorf("the socket has closed before it said %q", text)
		} else if got != text {
			s.t.Errorf("the socket said %q, want %q", got, text)
		}
	case <-time.After(Patience):
		s.t.Errorf("the socket has not said %q", text)
	}
}
