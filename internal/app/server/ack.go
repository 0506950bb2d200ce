package server

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
)

type connectionKey struct{}

func withConnection(ctx context.Context, connection net.Conn) context.Context {
	if secure, ok := connection.(*tls.Conn); ok {
		connection = secure.NetConn()
	}
	return context.WithValue(ctx, connectionKey{}, connection)
}

// ackHeaders has TCP acknowledge a request's header at once if a body is to follow. Desktops
// hold the body back until then, and the kernel would wait 40 ms for a reply to carry the ACK.
func ackHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if connection, ok := r.Context().Value(connectionKey{}).(*net.TCPConn); ok && r.Body != http.NoBody {
			if raw, err := connection.SyscallConn(); err == nil {
				_ = raw.Control(ackNow)
			}
		}
		next.ServeHTTP(w, r)
	})
}
