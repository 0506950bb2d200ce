package bridge

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/klauspost/compress/gzip"

	"github.com/bucketdav/bucketdav/internal/tunnel"
)

var errChanging = &failure{http.StatusServiceUnavailable, errors.New("this keeps changing while it is being fetched; try again")}

// buffer reads a reply's body into memory, and frees its connection.
func buffer(reply *http.Response) error {
	body, err := io.ReadAll(reply.Body)
	_ = reply.Body.Close()
	setBody(reply, body)
	return err
}

func setBody(reply *http.Response, body []byte) {
	reply.Body = io.NopCloser(bytes.NewReader(body))
	reply.Header.Set("Content-Length", strconv.Itoa(len(body)))
}

// fetch follows the gateway's redirect to the store, without the login, and returns the content under the gateway's headers.
func (b *bridge) fetch(r *http.Request, redirect *http.Response) (*http.Response, error) {
	_ = redirect.Body.Close()
	header := redirect.Header
	get, err := http.NewRequestWithContext(r.Context(), http.MethodGet, header.Get("Location"), nil) //nolint:gosec // the user's own gateway names its store
	if err != nil {
		return nil, errors.New("the gateway's redirect has no usable URL")
	}
	get.Header.Set("If-Match", `"`+header.Get(tunnel.StoreETag)+`"`)
	if wanted := header.Get(tunnel.Range); wanted != "" {
		get.Header.Set("Range", wanted)
	}
	reply, err := b.transport.RoundTrip(get)
	if err != nil {
		if withURL, ok := errors.AsType[*url.Error](err); ok {
			err = withURL.Err // the URL is as good as a password
		}
		return nil, fmt.Errorf("fetch from the store: %w", err)
	}
	if reply.StatusCode != http.StatusOK && reply.StatusCode != http.StatusPartialContent {
		_ = reply.Body.Close()
		if reply.StatusCode == http.StatusPreconditionFailed || reply.StatusCode == http.StatusNotFound {
			return nil, errChanging
		}
		return nil, fmt.Errorf("the store answered %s", reply.Status)
	}
	for _, name := range []string{"Location", tunnel.StoreETag, tunnel.Range, "Content-Length"} {
		header.Del(name)
	}
	for _, name := range []string{"Content-Length", "Content-Range", "Accept-Ranges"} {
		if value := reply.Header.Get(name); value != "" {
			header.Set(name, value)
		}
	}
	reply.Header = header
	return reply, nil
}

// list returns a whole listing, uncompressed, however many replies it takes.
func (b *bridge) list(r *http.Request, body []byte) (*http.Response, error) {
	r.Header.Set("Accept-Encoding", "gzip")
	for range maxTries {
		reply, listing, err := b.listSlices(r, body)
		if errors.Is(err, errChanging) {
			continue
		}
		if err != nil {
			return nil, err
		}
		if reply.Header.Get("Content-Encoding") == "gzip" {
			reader, err := gzip.NewReader(bytes.NewReader(listing))
			if err == nil {
				listing, err = io.ReadAll(reader)
			}
			if err != nil {
				return nil, fmt.Errorf("the listing is damaged: %w", err)
			}
		}
		reply.Header.Del("Content-Encoding")
		reply.Header.Del(tunnel.Whole)
		setBody(reply, listing)
		return reply, nil
	}
	return nil, errChanging
}

func (b *bridge) listSlices(r *http.Request, body []byte) (reply *http.Response, listing []byte, err error) {
	for whole := ""; ; {
		r.Header.Set(tunnel.From, strconv.Itoa(len(listing)))
		if reply, err = b.send(r, body, true); err != nil {
			return nil, nil, err
		}
		slice, err := io.ReadAll(reply.Body)
		_ = reply.Body.Close()
		described := reply.Header.Get(tunnel.Whole)
		if err != nil || described == "" {
			return reply, slice, err
		}
		if len(slice) == 0 || whole != "" && whole != described {
			return nil, nil, errChanging
		}
		if listing, whole = append(listing, slice...), described; whole == fmt.Sprintf("%d %x", len(listing), sha256.Sum256(listing)) {
			return reply, listing, nil
		}
	}
}
