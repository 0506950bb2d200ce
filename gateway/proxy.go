package gateway

import (
	"cmp"
	"errors"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/address"
)

var errHiddenAddress = errors.New("links and devices' sign-ins would name an address that works only on the server's own machine. " +
	"Behind a proxy, set --public-url, or have the proxy pass the Host header on")

// forwardedBase believes the client's headers, which shape only the URLs in its own reply.
func forwardedBase(r *http.Request) *url.URL {
	first := func(name string) string {
		value, _, _ := strings.Cut(r.Header.Get(name), ",")
		return strings.TrimSpace(value)
	}
	scheme, host := first("X-Forwarded-Proto"), first("X-Forwarded-Host")
	for pair := range strings.SplitSeq(first("Forwarded"), ";") {
		switch key, value, _ := strings.Cut(strings.TrimSpace(pair), "="); strings.ToLower(key) {
		case "proto":
			scheme = cmp.Or(scheme, strings.Trim(value, `"`))
		case "host":
			host = cmp.Or(host, strings.Trim(value, `"`))
		}
	}
	direct := &url.URL{Scheme: "http", Host: cmp.Or(r.Host, "localhost")}
	if r.TLS != nil {
		direct.Scheme = "https"
	}
	called := cmp.Or(strings.ToLower(scheme), direct.Scheme) + "://" + cmp.Or(host, direct.Host)
	// A browser knows the address that it has called. X-Forwarded-Port counts only
	// if a browser bears it out, since the port may be mapped again before the proxy.
	origin := r.Header.Get("Origin")
	if strings.HasPrefix(origin, "http") && r.Header.Get("Sec-Fetch-Site") == "same-origin" || origin == called+":"+first("X-Forwarded-Port") {
		called = origin
	}
	base, _ := parseBase(called + call.CollapseSlashes("/"+first("X-Forwarded-Prefix")))
	return cmp.Or(base, direct)
}

// isBridge reports an address that a bridge can have. It is the only kind that a request may put in the place
// of --public-url: it leads to the sender's own machine, and OAuth, which needs https, is not offered at it.
func isBridge(base *url.URL) bool {
	return base != nil && base.Scheme == "http" && base.Path == "" && address.IsLoopback(base.Host)
}

// namesLoopback reports a request from which the gateway can tell no address but a loopback one.
func namesLoopback(c *call.Call) bool {
	return !c.Pinned && address.IsLoopback(c.Public.Host)
}

// addressHidden reports a request that a proxy has sent to the gateway's own port on loopback, and that shows no other address.
func addressHidden(c *call.Call) bool {
	listener, _ := c.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return listener != nil && namesLoopback(c) && isProxied(c.R) && c.Public.Port() == strconv.Itoa(listener.Port)
}

func (g *gateway) warnOfLoopback(c *call.Call) {
	g.hiddenAddress.Do(func() { g.Logger.WarnContext(c.Context(), errHiddenAddress.Error()) })
}

// isProxied goes by the traces that proxies leave. Without any setting, nginx's only one is HTTP/1.0.
func isProxied(r *http.Request) bool {
	traces := []string{"X-Forwarded-For", "X-Forwarded-Proto", "X-Real-Ip", "Forwarded", "Via"}
	return !r.ProtoAtLeast(1, 1) || slices.ContainsFunc(traces, func(name string) bool { return r.Header.Get(name) != "" })
}

// underBase removes the public prefix from a path, unless a proxy has done so.
func (g *gateway) underBase(path, prefix string) string {
	path = call.CollapseSlashes(path)
	rest, found := call.Under(path, prefix)
	if !found || prefix == "" && strings.HasPrefix(path, "/") {
		return path
	}
	// The prefix may also start a route. Under the prefix /dav, the path /dav/a is taken
	// for /dav/dav/a with the prefix stripped, because nothing shows what the proxy has done.
	whole, _ := g.findRoute(path)
	if stripped, _ := g.findRoute("/" + rest); rest != "" && stripped.path == bareRoute && whole.path != bareRoute {
		return path
	}
	return "/" + rest
}

// lastHop returns the address that the nearest proxy has named, if there is one. Otherwise the client has written it.
func lastHop(r *http.Request) string {
	hops := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
	return strings.TrimSpace(hops[strings.LastIndexByte(hops, ',')+1:])
}

func (g *gateway) clientAddress(r *http.Request) string {
	if hop := lastHop(r); g.TrustProxy && hop != "" {
		return hop
	}
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil {
		return host
	}
	return r.RemoteAddr
}
