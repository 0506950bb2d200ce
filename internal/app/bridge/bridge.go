// Package bridge is a loopback endpoint that stands for a distant gateway, and hides
// all that a front door does to it. It sends each request through the tunnel with its
// client's own login, in pieces if it is large, and fetches large files from the store.
// Apart from the size of the pieces it keeps no state, and it holds no credentials.
package bridge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bucketdav/bucketdav/internal/address"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/sleep"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

const (
	// defaultPiece is for a gateway that announces no limit.
	defaultPiece = 16 << 20
	relearnAfter = 10 * time.Minute
	maxTries     = 5
)

// ParseURL returns a gateway's base URL from that, or from the URL of its files.
func ParseURL(text string) (*url.URL, error) {
	base, _, _ := strings.Cut(text, "/remote.php")
	gateway, err := url.Parse(strings.TrimRight(base, "/"))
	if err != nil || gateway.Scheme != "http" && gateway.Scheme != "https" || gateway.Host == "" || gateway.User != nil || gateway.RawQuery != "" {
		return nil, errors.New("the gateway's URL must look like https://host or https://host/prefix, with no login in it")
	}
	return gateway, nil
}

type bridge struct {
	gateway   *url.URL
	transport http.RoundTripper
	forgeries *http.CrossOriginProtection
	log       *slog.Logger

	mu       sync.Mutex
	piece    int64
	learntAt time.Time
}

// New returns the bridge to a gateway.
func New(gateway *url.URL, log *slog.Logger) http.Handler {
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.DisableCompression, transport.MaxIdleConnsPerHost, transport.ResponseHeaderTimeout = true, 32, 15*time.Minute
	return &bridge{gateway: gateway, transport: transport, forgeries: http.NewCrossOriginProtection(), log: log}
}

// failure is an error of the bridge's own, with its status.
type failure struct {
	status int
	error
}

func (b *bridge) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	tunnelled := r.URL.Path == tunnel.Route
	request, err := b.admit(r, tunnelled)
	var reply *http.Response
	if err == nil {
		reply, err = b.forward(request)
	}
	if err != nil {
		status := http.StatusBadGateway
		if own, ok := errors.AsType[*failure](err); ok {
			status = own.status
		}
		b.log.WarnContext(r.Context(), "request failed", "method", r.Method, "path", link.Redact(r.URL.Path), "cause", link.Redact(err.Error()))
		http.Error(w, "bucketdav bridge: "+err.Error(), status)
		return
	}
	defer func() { _ = reply.Body.Close() }()
	for name, values := range reply.Header {
		if !hopByHop(name) && !strings.HasPrefix(name, "X-Amz") {
			w.Header()[name] = values
		}
	}
	if tunnelled {
		tunnel.WrapReply(w.Header(), request.Method)
	}
	w.WriteHeader(reply.StatusCode)
	b.log.DebugContext(r.Context(), "request", "method", request.Method, "path", link.Redact(request.URL.Path), "status", reply.StatusCode)
	if _, err := io.Copy(w, reply.Body); err != nil {
		b.log.WarnContext(r.Context(), "a reply broke off", "path", link.Redact(request.URL.Path), "cause", link.Redact(err.Error()))
		panic(http.ErrAbortHandler) // so that it cannot pass for whole
	}
}

// admit returns the request to forward. The gateway trusts what comes through the
// tunnel not to be another site's doing, so the bridge must make sure of that.
func (b *bridge) admit(r *http.Request, tunnelled bool) (request *http.Request, err error) {
	if !address.IsLoopback(r.Host) {
		return nil, &failure{http.StatusForbidden, fmt.Errorf("use the address 127.0.0.1 or localhost, not %.80q", r.Host)}
	}
	if err := b.forgeries.Check(r); err != nil {
		return nil, &failure{http.StatusForbidden, err}
	}
	if request = r.Clone(r.Context()); tunnelled { // the gateway's own page, seen through the bridge
		if request, err = tunnel.Unwrap(r); err != nil {
			return nil, &failure{http.StatusBadRequest, err}
		}
	}
	for name := range request.Header {
		if hopByHop(name) || name == "Origin" || name == "Expect" || name == "Accept-Encoding" || strings.HasPrefix(name, "Sec-Fetch-") {
			delete(request.Header, name)
		}
	}
	request.Header.Set(tunnel.Base, "http://"+r.Host)
	return request, nil
}

func hopByHop(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authorization", "Te", "Trailer", "Transfer-Encoding", "Upgrade":
		return true
	}
	return false
}

func (b *bridge) forward(r *http.Request) (*http.Response, error) {
	var first []byte
	if r.ContentLength != 0 {
		size, err := b.pieceSize(r.Context())
		if err != nil {
			return nil, err
		}
		if first, err = readPiece(r.Body, size); err != nil {
			return nil, err
		}
		if int64(len(first)) == size && r.ContentLength != size {
			return b.sendInPieces(r, first)
		}
	}
	if r.Method == "PROPFIND" {
		return b.list(r, first)
	}
	reply, err := b.send(r, first, false)
	if err == nil && reply.Header.Get(tunnel.StoreETag) != "" {
		return b.fetch(r, reply)
	}
	return reply, err
}

// readPiece returns less than size bytes only at the body's end.
func readPiece(body io.Reader, size int64) ([]byte, error) {
	piece, err := io.ReadAll(io.LimitReader(body, size))
	if err != nil {
		return nil, &failure{http.StatusBadRequest, fmt.Errorf("the body broke off: %w", err)}
	}
	return piece, nil
}

// send makes one request through the tunnel. It repeats one that a front door has throttled and,
// if it is safe to repeat, one that has failed. The reply is always the gateway's own: a
// front door's 404 must not pass for a missing file.
func (b *bridge) send(r *http.Request, body []byte, repeatable bool) (*http.Response, error) {
	for tries := 1; ; tries++ {
		outer := r.Clone(r.Context())
		outer.RequestURI, outer.TransferEncoding, outer.Close, outer.ContentLength, outer.Body = "", nil, false, int64(len(body)), http.NoBody
		if len(body) > 0 {
			outer.Body = io.NopCloser(bytes.NewReader(body))
		}
		tunnel.Wrap(outer, b.gateway)
		reply, err := b.transport.RoundTrip(outer)
		again := repeatable
		if err == nil {
			own := tunnel.UnwrapReply(reply.Header)
			again = reply.StatusCode == http.StatusTooManyRequests || repeatable && reply.StatusCode >= 500 && reply.StatusCode <= 504
			if own && (!again || tries == maxTries) {
				return reply, nil
			}
			text, _ := io.ReadAll(io.LimitReader(reply.Body, 200))
			_ = reply.Body.Close()
			err = fmt.Errorf("something in front of the gateway answered %s: %q", reply.Status, text)
			if reply.StatusCode == http.StatusRequestEntityTooLarge {
				err = errors.New("something in front of the gateway refuses so large a request: lift its limit, " +
					"as with nginx's client_max_body_size, or give the gateway --max-request-body")
			}
		}
		if !again || tries == maxTries || !sleep.For(r.Context(), time.Duration(tries*tries)*100*time.Millisecond) {
			return nil, err
		}
	}
}

// pieceSize returns the largest body that gets through.
func (b *bridge) pieceSize(ctx context.Context) (int64, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.learntAt) < relearnAfter {
		return b.piece, nil
	}
	ask, err := http.NewRequestWithContext(ctx, http.MethodGet, "/status.php", nil)
	if err != nil {
		return 0, err
	}
	reply, err := b.send(ask, nil, true)
	if err != nil {
		return 0, err
	}
	_ = reply.Body.Close()
	b.piece, b.learntAt = defaultPiece, time.Now()
	if limit, err := strconv.ParseInt(reply.Header.Get(tunnel.MaxBody), 10, 64); err == nil && limit > 0 {
		b.piece = min(limit, defaultPiece)
	}
	return b.piece, nil
}
