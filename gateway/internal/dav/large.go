package dav

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/agent"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

const (
	presignedFor = 15 * time.Minute
	// signedFor must last from a desktop's discovery to the end of its downloads.
	signedFor = 12 * time.Hour
)

// divert answers a GET whose reply would pass the front door's cap, or reports that it may be streamed.
// Signed is set for a request that has been sent on to the stream already.
func divert(c *call.Call, info drive.Info, signed bool) (stream bool, err error) {
	redirects, unstreamable := c.Agent().Redirects, checkStreamable(c, info)
	switch {
	case signed:
	case c.Tunnelled, redirects == agent.Follows:
		return false, redirectToStore(c, info)
	case redirects == agent.NeverFollows:
		if c.StreamBase != nil || unstreamable != nil {
			return false, tooLarge(c, info, c.MaxResponseBody)
		}
	case c.Visitor != "", redirects == agent.RecordsETag && unstreamable != nil:
		// A visitor gets no URL that is signed as the user, and the store's ETag is better than no file.
		return false, redirectToStore(c, info)
	}
	if unstreamable != nil {
		return false, unstreamable
	}
	if c.StreamBase == nil {
		return true, nil
	}
	signer, err := c.Accounts.Signer(c.Context(), c.Credential)
	if err != nil {
		return false, err
	}
	redirect(c, signedURL(c.Site, signer, info))
	return false, nil
}

func redirect(c *call.Call, location string) {
	c.W.Header().Set("Location", location)
	c.W.Header().Set("Cache-Control", "no-store")
	c.W.WriteHeader(http.StatusFound)
}

func redirectToStore(c *call.Call, info drive.Info) error {
	found, err := c.Drive.Presign(c.Context(), c.Path, presignedFor)
	if err != nil {
		return err
	}
	if found.ETag != info.ETag { // the request's conditions were checked against the other
		return fmt.Errorf("%w: the file is changing; try again", drive.ErrBusy)
	}
	if c.Tunnelled {
		describe(c, info)
		c.W.Header().Set(tunnel.StoreETag, found.StoreETag)
		if foresee(c.R, info).Get("Content-Range") != "" {
			c.W.Header().Set(tunnel.Range, c.R.Header.Get("Range"))
		}
	}
	redirect(c, found.URL)
	return nil
}

func tooLarge(c *call.Call, info drive.Info, limit int64) error {
	err := fmt.Errorf("%w: this file has %d bytes, and this server can send at most %d to this client; %s", drive.ErrLimit, info.Size, limit, c.WayRound())
	if c.Agent().ShowsOnlyForbidden {
		return &call.Refusal{Status: http.StatusForbidden, Err: err}
	}
	return err
}

func checkStreamable(c *call.Call, info drive.Info) error {
	if info.Size > c.MaxStream {
		return tooLarge(c, info, max(c.MaxStream, c.MaxResponseBody))
	}
	// A stream has no Content-Length, and desktops would keep a truncated one that they cannot check.
	// The apps that only record the ETag read no checksum.
	if info.Sums == (checksum.Sums{}) && c.Agent().Redirects != agent.RecordsETag {
		return fmt.Errorf("%w: a file of more than %d bytes needs a checksum to be sent safely; run `bucketdav scan --verify`, or %s",
			drive.ErrLimit, c.MaxResponseBody, c.WayRound())
	}
	return nil
}

// needsDownloadURL reports whether a listing must tell a desktop where else to get a file.
func needsDownloadURL(c *call.Call, info drive.Info) bool {
	return c.StreamBase != nil && !c.Tunnelled && !info.IsFolder &&
		(info.Size > c.MaxResponseBody || c.CutsPaths && strings.Contains(string(info.Path), "?")) && checkStreamable(c, info) == nil
}

// signedURL returns a URL that serves one version of one file, to whoever has it.
func signedURL(site call.Site, signer *account.Signer, info drive.Info) string {
	token := signer.Sign(account.Download, info.ETag+"/"+string(info.Path), signedFor)
	base := site.Base
	if info.Size > site.MaxResponseBody { // a streaming Function URL hangs on a reply with no body
		base = cmp.Or(site.StreamBase, base)
	}
	return base.String() + call.SignedRoute + token
}

// ServeSigned serves what the payload of a Download token names.
func ServeSigned(c *call.Call, payload string) error {
	if c.R.Method != http.MethodGet && c.R.Method != http.MethodHead {
		return c.NotAllowed("GET, HEAD")
	}
	version, path, _ := strings.Cut(payload, "/")
	c.Path = drive.Path(path)
	return get(c, version)
}
