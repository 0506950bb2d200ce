package bridge

import (
	"context"
	"crypto/rand"
	"crypto/sha1"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/bucketdav/bucketdav/internal/tunnel"
)

const (
	parallelPieces = 3
	// assemblyWait is how long the last step is repeated while maintenance assembles the file.
	assemblyWait = time.Hour
)

// pieces is one large body on its way, as a chunked upload.
type pieces struct {
	*bridge
	original *http.Request
	name     string
	folder   string
}

// refused carries the gateway's answer to a piece, which becomes the answer to the whole.
type refused struct{ reply *http.Response }

func (r *refused) Error() string { return r.reply.Status }

// isWholeFile tells the PUT of a file, which can be assembled in place, from a
// request that is itself a chunk of some protocol, whose body must be put together again.
func isWholeFile(r *http.Request) bool {
	return r.Method == http.MethodPut && r.Header.Get("OC-Chunked") == "" && r.Header.Get("Content-Range") == "" &&
		!strings.HasPrefix(r.URL.Path, "/remote.php/dav/uploads/") && !strings.HasSuffix(r.URL.Path, "/")
}

func (b *bridge) sendInPieces(r *http.Request, first []byte) (reply *http.Response, err error) {
	user, _, _ := r.BasicAuth()
	p := &pieces{bridge: b, original: r, name: "bridge-" + rand.Text()}
	p.folder = "/remote.php/dav/uploads/" + user + "/" + p.name
	if isWholeFile(r) {
		reply, err = p.sendFile(first)
	} else {
		reply, err = p.sendAhead(first)
	}
	if refusal, ok := errors.AsType[*refused](err); ok {
		return refusal.reply, nil
	}
	return reply, err
}

// request returns one of the bridge's own, under the original's login. With all, it has the original's other headers too.
func (p *pieces) request(ctx context.Context, method, chunk string, all bool) *http.Request {
	r := p.original.Clone(ctx)
	r.Method, r.URL = method, &url.URL{Path: p.folder + chunk}
	if !all {
		r.Header = http.Header{"Authorization": r.Header["Authorization"]}
	}
	r.Header.Set("User-Agent", "bucketdav-bridge")
	return r
}

// expect sends a request that must succeed.
func (p *pieces) expect(r *http.Request, body []byte) error {
	reply, err := p.send(r, body, r.Method == http.MethodPut)
	if err != nil {
		return err
	}
	if reply.StatusCode >= http.StatusMultipleChoices {
		if err := buffer(reply); err != nil {
			return err
		}
		return &refused{reply}
	}
	return reply.Body.Close()
}

// sendPieces returns the body's SHA-1.
func (p *pieces) sendPieces(piece []byte) (digest []byte, err error) {
	var total int64
	sending, ctx := errgroup.WithContext(p.original.Context())
	sending.SetLimit(parallelPieces)
	size, hash := int64(len(piece)), sha1.New()
	for len(piece) > 0 && err == nil && ctx.Err() == nil {
		body, put := piece, p.request(ctx, http.MethodPut, "/"+strconv.FormatInt(total, 10), false)
		sending.Go(func() error { return p.expect(put, body) })
		hash.Write(piece)
		total += int64(len(piece))
		piece, err = readPiece(p.original.Body, size)
	}
	if sendErr := sending.Wait(); sendErr != nil {
		return nil, sendErr
	}
	return hash.Sum(nil), errors.Join(err, p.original.Context().Err())
}

func (p *pieces) discard() {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(p.original.Context()), 30*time.Second)
	defer cancel()
	if err := p.expect(p.request(ctx, http.MethodDelete, "", false), nil); err != nil {
		p.log.DebugContext(ctx, "left an upload to expire", "cause", err)
	}
}

func (p *pieces) sendFile(first []byte) (reply *http.Response, err error) {
	original := p.original
	whole := original.Header
	whole.Set("Destination", original.URL.EscapedPath())
	whole.Del("Overwrite")
	if original.ContentLength > 0 {
		whole.Set("OC-Total-Length", strconv.FormatInt(original.ContentLength, 10))
	} else if expected := whole.Get("X-Expected-Entity-Length"); expected != "" {
		whole.Set("OC-Total-Length", expected)
	}
	if digest, err := base64.StdEncoding.DecodeString(whole.Get("Content-MD5")); err == nil && len(digest) > 0 {
		whole.Add("OC-Checksum", fmt.Sprintf("MD5:%x", digest))
	}
	if err := p.expect(p.request(original.Context(), "MKCOL", "", true), nil); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil || reply.StatusCode >= http.StatusMultipleChoices {
			p.discard()
		}
	}()
	digest, err := p.sendPieces(first)
	if err != nil {
		return nil, err
	}
	if whole.Get("OC-Checksum")+whole.Get("X-OC-Checksum") == "" {
		whole.Set("OC-Checksum", fmt.Sprintf("SHA1:%x", digest))
	}
	for giveUp := time.Now().Add(assemblyWait); ; {
		reply, err = p.send(p.request(original.Context(), "MOVE", "/.file", true), nil, true)
		if err != nil || reply.StatusCode != http.StatusServiceUnavailable || time.Now().After(giveUp) {
			return reply, err
		}
		_ = reply.Body.Close()
	}
}

func (p *pieces) sendAhead(first []byte) (*http.Response, error) {
	begin := p.request(p.original.Context(), "MKCOL", "", false)
	begin.Header.Set(tunnel.Spool, "1")
	if p.original.ContentLength > 0 {
		begin.Header.Set("OC-Total-Length", strconv.FormatInt(p.original.ContentLength, 10))
	}
	if err := p.expect(begin, nil); err != nil {
		return nil, err
	}
	defer p.discard()
	if _, err := p.sendPieces(first); err != nil {
		return nil, err
	}
	p.original.Header.Set(tunnel.Body, p.name)
	return p.send(p.original, nil, false)
}
