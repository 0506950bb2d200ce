// Package tunnel carries any request as a POST, through front doors that refuse
// WebDAV's verbs, rewrite paths or rename headers.
//
// A tunnelled request keeps its own credentials, and is authorised like any other.
// Its verb and target travel in headers of their own, which a page on another site
// cannot send without a CORS preflight, which the gateway grants only to the origins that its operator names.
package tunnel

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Route is where tunnelled requests go, under the gateway's base URL.
const Route = "/tunnel"

// Request headers.
const (
	method = "Bucketdav-Method"
	target = "Bucketdav-Target" // the escaped path under the base URL, and any query
	// Base is the URL by which the client knows the gateway, for the URLs in the reply.
	Base = "Bucketdav-Base"
	// Spool, on the MKCOL of an upload, marks it as the pieces of one request's body.
	Spool = "Bucketdav-Spool"
	// Body names such an upload, which then stands in for the request's own body.
	Body = "Bucketdav-Body"
	// From asks for a listing that is too large for one reply, from a byte offset on.
	From = "Bucketdav-From"
)

// Reply headers.
const (
	// Reached marks a reply as the gateway's, and not a front door's.
	Reached = "Bucketdav-Tunnel"
	// MaxBody is the largest request body that gets through, if there is a limit.
	MaxBody = "Bucketdav-Max-Body"
	// Whole gives the length and the digest of a listing of which the reply is a slice.
	Whole = "Bucketdav-Whole"
	// StoreETag and Range, on a redirect to the store, are the If-Match and the Range to send there.
	StoreETag = "Bucketdav-Store-Etag"
	Range     = "Bucketdav-Range"
)

// Front doors drop, rename or act on these, so they travel under another name.
var (
	wrappedInRequests = []string{"Content-Type", "Content-Md5", "Content-Encoding"}
	wrappedInReplies  = []string{"Www-Authenticate", "Content-Encoding"}
)

const wrappedPrefix = "Bucketdav-Wrapped-"

func wrap(header http.Header, names ...string) {
	for _, name := range names {
		if values, present := header[name]; present {
			header[wrappedPrefix+name] = values
			delete(header, name)
		}
	}
}

func unwrap(header http.Header, names ...string) {
	for _, name := range names {
		delete(header, name)
		if values, present := header[wrappedPrefix+name]; present {
			header[name] = values
			delete(header, wrappedPrefix+name)
		}
	}
}

// Wrap turns a request whose URL is a path under the gateway's base URL into the POST that carries it there.
func Wrap(r *http.Request, gateway *url.URL) {
	wrap(r.Header, wrappedInRequests...)
	r.Header.Set("Content-Type", "application/octet-stream") // so that no front door takes the body for text
	r.Header.Set(method, r.Method)
	r.Header.Set(target, r.URL.RequestURI())
	r.Method, r.URL, r.Host = http.MethodPost, &url.URL{Scheme: gateway.Scheme, Host: gateway.Host, Path: gateway.Path + Route}, ""
}

// Unwrap returns the request that a POST to Route carries.
func Unwrap(r *http.Request) (*http.Request, error) {
	verb := r.Header.Get(method)
	if r.Method != http.MethodPost || !httpguts.ValidHeaderFieldName(verb) {
		return nil, errors.New("a tunnelled request is a POST with the headers " + method + " and " + target)
	}
	path, err := url.ParseRequestURI(r.Header.Get(target))
	if err != nil || path.Host != "" || !strings.HasPrefix(path.Path, "/") {
		return nil, fmt.Errorf("the header %s must hold an escaped path", target)
	}
	inner := r.Clone(r.Context())
	inner.Method, inner.URL, inner.RequestURI = verb, path, path.RequestURI()
	inner.Header.Del(method)
	inner.Header.Del(target)
	unwrap(inner.Header, wrappedInRequests...)
	return inner, nil
}

// WrapReply prepares the headers of the reply to an unwrapped request.
func WrapReply(header http.Header, verb string) {
	header.Set(Reached, "1")
	wrap(header, wrappedInReplies...)
	length := header.Get("Content-Length")
	// The POST's reply to a HEAD has no such body.
	if wrap(header, "Content-Length"); verb != http.MethodHead && length != "" {
		header.Set("Content-Length", length)
	}
}

// UnwrapReply undoes WrapReply, and reports whether the reply is the gateway's.
func UnwrapReply(header http.Header) bool {
	if header.Get(Reached) == "" {
		return false
	}
	header.Del(Reached)
	unwrap(header, wrappedInReplies...)
	unwrap(header, "Content-Length")
	return true
}
