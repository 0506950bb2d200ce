// Package push tells desktops and the page of changes at once, in the protocol of Nextcloud's notify_push.
//
// A connected desktop stops polling, so a socket is closed whenever a notice might be missed. The desktop then polls again.
//
// Each home that anybody listens to has one watch, which reads its head once in an interval. All sockets of one account
// are an audience. It works out the account's root ETag from the heads that this instance has seen, which takes no request.
package push

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Route is that of the websocket.
const Route = "/index.php/push/ws"

// Limits on sockets.
const (
	maxStrangers = 2048 // that have yet to log in
	maxOfAccount = 2048
	maxSockets   = 20_000
	maxMessage   = 4 << 10

	loginTime = 15 * time.Second
	writeTime = 10 * time.Second
	// pingEvery keeps proxies from closing an idle socket.
	pingEvery = 30 * time.Second
)

// Hub has one gateway's sockets. It does nothing while it has none.
type Hub struct {
	Storage  drive.Storage
	Accounts *account.Directory
	// Files returns the drive that a user sees.
	Files func(account.User) drive.Drive
	// Session returns the login of a browser.
	Session func(*call.Call) (account.Credential, error)
	Log     *slog.Logger

	mu                 sync.Mutex
	strangers, sockets int
	audiences          map[account.User]*audience
	watches            map[string]*watch
	// lifetimes end when their servers shut down, which by itself leaves sockets open.
	lifetimes map[*http.Server]context.Context
}

// Offered reports whether a request has come to a server that can hold a socket, as a function cannot.
func Offered(c *call.Call) bool {
	return c.Context().Value(http.ServerContextKey) != nil && c.MaxResponseBody == 0 && !c.Tunnelled
}

// Announce adds the socket to the capabilities.
func Announce(c *call.Call, announced *ocs.Capabilities) error {
	if Offered(c) {
		announced.Push = &ocs.Push{Type: ocs.List[string]{"files"}}
		announced.Push.Endpoints.WebSocket = "ws" + strings.TrimPrefix(c.URL(Route), "http")
	}
	return nil
}

// Serve opens a socket, which outlasts the request.
func (h *Hub) Serve(c *call.Call) error {
	server, _ := c.Context().Value(http.ServerContextKey).(*http.Server)
	switch {
	case !Offered(c):
		return call.Refuse(http.StatusNotFound, "this server cannot hold a socket; poll instead")
	case c.R.Method != http.MethodGet:
		return c.NotAllowed(http.MethodGet)
	case !strings.EqualFold(c.R.Header.Get("Upgrade"), "websocket"):
		return call.Refuse(http.StatusUpgradeRequired, "this is a websocket; a proxy in front must pass the headers Upgrade and Connection on")
	}
	lifetime, admitted := h.admitStranger(server)
	if !admitted {
		return call.Refuse(http.StatusServiceUnavailable, "too many sockets are open; poll instead")
	}
	session, _ := h.Session(c) // without one, it logs in on the socket
	// Another site's page is refused here, so it cannot listen with the browser's cookie.
	conn, err := websocket.Accept(c.W, c.R, &websocket.AcceptOptions{OriginPatterns: []string{c.Base.Host}})
	if err != nil {
		h.dismissStranger()
		return &call.Aftermath{Err: err}
	}
	conn.SetReadLimit(maxMessage)
	ctx, client := context.WithoutCancel(c.Context()), c.Client
	go func() {
		credential, err := h.logIn(ctx, conn, session, client)
		if h.dismissStranger(); err == nil {
			err = h.listen(lifetime, conn, credential)
		}
		h.Log.DebugContext(ctx, "a push socket has closed", "user", credential.User.Name, "client", client, "cause", err)
		_ = conn.Close(websocket.StatusGoingAway, "")
	}()
	return nil
}

func (h *Hub) admitStranger(server *http.Server) (lifetime context.Context, admitted bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.lifetimes == nil {
		h.lifetimes, h.audiences, h.watches = make(map[*http.Server]context.Context), make(map[account.User]*audience), make(map[string]*watch)
	}
	if h.lifetimes[server] == nil {
		lifetime, end := context.WithCancel(context.Background())
		server.RegisterOnShutdown(end)
		h.lifetimes[server] = lifetime
	}
	if admitted = h.strangers < maxStrangers && h.sockets < maxSockets; admitted {
		h.strangers++
	}
	return h.lifetimes[server], admitted
}

func (h *Hub) dismissStranger() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.strangers--
}

// logIn reads a name and a password, unless the socket has come with a session.
func (h *Hub) logIn(ctx context.Context, conn *websocket.Conn, session account.Credential, client string) (account.Credential, error) {
	if session.User.Name != "" {
		return session, nil
	}
	reading, cancel := context.WithTimeout(ctx, loginTime)
	defer cancel()
	_, name, err := conn.Read(reading)
	if err != nil {
		return session, err
	}
	_, password, err := conn.Read(reading)
	if err != nil {
		return session, err
	}
	credential, err := h.Accounts.Login(ctx, string(name), string(password), client)
	if errors.Is(err, account.ErrDenied) || errors.Is(err, drive.ErrForbidden) {
		_ = send(ctx, conn, "err: Invalid credentials") // the desktop knows these very words
	}
	return credential, err
}

func send(ctx context.Context, conn *websocket.Conn, text string) error {
	ctx, cancel := context.WithTimeout(ctx, writeTime)
	defer cancel()
	return conn.Write(ctx, websocket.MessageText, []byte(text))
}

// listen sends a socket its notices, and returns why that has ended.
func (h *Hub) listen(lifetime context.Context, conn *websocket.Conn, credential account.Credential) error {
	ctx, end := context.WithCancelCause(lifetime)
	defer end(nil)
	l := &listener{credential: credential, end: end, ready: make(chan struct{}), notice: make(chan struct{}, 1)}
	if err := h.join(l); err != nil {
		return err
	}
	defer h.leave(l)
	go func() { // reading is also what answers pings
		for {
			if _, _, err := conn.Read(lifetime); err != nil {
				end(err)
				return
			}
		}
	}()
	pings := time.NewTicker(pingEvery)
	defer pings.Stop()
	var notices chan struct{}
	for ready := l.ready; ; {
		var err error
		select {
		case <-ctx.Done():
			err = context.Cause(ctx)
		case <-ready:
			ready, notices, err = nil, l.notice, send(ctx, conn, "authenticated")
		case <-notices:
			err = send(ctx, conn, "notify_file")
		case <-pings.C:
			waiting, cancel := context.WithTimeout(ctx, pingEvery)
			go func() {
				defer cancel()
				if err := conn.Ping(waiting); err != nil {
					end(err)
				}
			}()
		}
		if err != nil {
			return err
		}
	}
}
