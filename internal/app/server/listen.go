package server

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/clients"
)

// Limits on clients.
const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	maxHeaderBytes = 64 << 10
	// A body must move stallBytes, in either direction, for each stallTimeout that the server waits on it.
	stallTimeout = time.Minute
	stallBytes   = 4 << 10

	shutdownGrace = 30 * time.Second
	// salvageGrace lets a request that was cut off store what it has received.
	salvageGrace = 10 * time.Second
)

// Listen opens a TCP listener.
func Listen(ctx context.Context, address string) (net.Listener, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if errors.Is(err, os.ErrPermission) {
		program, _ := os.Executable() // Linux always knows it
		return nil, fmt.Errorf("cannot listen on %s; for a port below 1024, use the systemd unit, or on Linux run "+
			"`sudo setcap cap_net_bind_service=+ep %s`: %w", address, clients.Quote(program), err)
	} else if err != nil {
		return nil, fmt.Errorf("cannot listen on %s; choose another address: %w", address, err)
	}
	return listener, nil
}

// Serve serves a listener, with TLS unless that is nil, until the context ends and the requests in flight have.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, secure *tls.Config, log *slog.Logger) error {
	var running inFlight
	server := &http.Server{
		Handler: running.track(ackHeaders(dropStalled(handler, stallTimeout))), ConnContext: withConnection,
		TLSConfig: secure, ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	failed := make(chan error, 1)
	go func() {
		if secure == nil {
			failed <- server.Serve(listener)
		} else {
			failed <- server.ServeTLS(listener, "", "")
		}
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	ending, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if server.Shutdown(ending) != nil {
		log.WarnContext(ending, "cutting off the requests that are still running", "after", shutdownGrace)
		defer running.wait(salvageGrace)
		return server.Close()
	}
	return nil
}

// inFlight counts handlers, since http.Server.Close does not wait for them.
// It is no WaitGroup, because a handler may still start during the wait.
type inFlight struct{ count atomic.Int64 }

func (f *inFlight) track(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.count.Add(1)
		defer f.count.Add(-1)
		next.ServeHTTP(w, r)
	})
}

func (f *inFlight) wait(most time.Duration) {
	for giveUp := time.Now().Add(most); f.count.Load() > 0 && time.Now().Before(giveUp); {
		time.Sleep(10 * time.Millisecond)
	}
}

// dropStalled bounds the waits on a client, but not the length of a transfer that moves.
func dropStalled(next http.Handler, patience time.Duration) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		// For what the server itself reads of a body that the handler leaves, and writes after it.
		reply := &watchedReply{ResponseWriter: w, control: control, patience: patience}
		defer func() {
			if !reply.hijacked {
				_ = control.SetWriteDeadline(time.Now().Add(patience))
			}
		}()
		watched := *r
		if r.Body != http.NoBody {
			_ = control.SetReadDeadline(time.Now().Add(patience))
			watched.Body = &watchedBody{ReadCloser: r.Body, control: control, patience: patience}
		}
		next.ServeHTTP(reply, &watched)
	})
}

type watchedBody struct {
	io.ReadCloser
	control          *http.ResponseController
	patience, waited time.Duration
	moved            int
	ended            bool
}

func (b *watchedBody) Read(p []byte) (int, error) {
	if b.ended {
		return b.ReadCloser.Read(p)
	}
	began := time.Now()
	_ = b.control.SetReadDeadline(began.Add(b.patience - b.waited))
	n, err := b.ReadCloser.Read(p)
	if b.moved, b.waited = b.moved+n, b.waited+time.Since(began); b.moved >= stallBytes {
		b.moved, b.waited = 0, 0
	}
	if b.ended = err == io.EOF; b.ended {
		_ = b.control.SetReadDeadline(time.Time{}) // or it would cancel the request that is now being worked on
	}
	return n, err
}

type watchedReply struct {
	http.ResponseWriter
	control  *http.ResponseController
	patience time.Duration
	// hijacked is set once the connection is a websocket, which keeps its own time limits.
	hijacked bool
}

func (w *watchedReply) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := w.control.Hijack()
	w.hijacked = err == nil
	return conn, buffered, err
}

func (w *watchedReply) Write(p []byte) (int, error) {
	_ = w.control.SetWriteDeadline(time.Now().Add(w.patience * time.Duration(1+min(len(p)/stallBytes, 4))))
	defer func() { _ = w.control.SetWriteDeadline(time.Time{}) }()
	return w.ResponseWriter.Write(p)
}

// Unwrap is for http.ResponseController.
func (w *watchedReply) Unwrap() http.ResponseWriter { return w.ResponseWriter }
