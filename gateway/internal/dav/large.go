package dav

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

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
//
// Most clients follow a redirect to the store. Desktops cannot: they send it their
// password, which S3 refuses, and they need our ETag and mtime on the final reply.
func divert(c *call.Call, info drive.Info, signed bool) (stream bool, err error) {
	if !signed && (c.Tunnelled || !c.Desktop() || c.Visitor != "") {
		return false, redirectToStore(c, info)
	}
	if err := checkStreamable(c.Site, info); err != nil {
		return false, err
	}
	if c.StreamBase == nil {
		return true, nil
	}
	signer, err := c.Accounts.Signer(c.Context(), c.User)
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

func checkStreamable(site call.Site, info drive.Info) error {
	if info.Size > site.MaxStream {
		return fmt.Errorf("%w: this file has %d bytes, and this server can send at most %d to this client; connect through `bucketdav bridge`",
			drive.ErrLimit, info.Size, max(site.MaxStream, site.MaxResponseBody))
	}
	// A stream has no Content-Length, and desktops would keep a truncated one that they cannot check.
	if info.Sums == (checksum.Sums{}) {
		return fmt.Errorf("%w: a file of more than %d bytes needs a checksum to be sent safely; run `bucketdav scan --verify`, or connect through `bucketdav bridge`",
			drive.ErrLimit, site.MaxResponseBody)
	}
	return nil
}

// needsDownloadURL reports whether a listing must tell a desktop where else to get a file.
func needsDownloadURL(site call.Site, info drive.Info) bool {
	return site.StreamBase != nil && !site.Tunnelled && !info.IsFolder && checkStreamable(site, info) == nil &&
		(info.Size > site.MaxResponseBody || site.CutsPaths && strings.Contains(string(info.Path), "?"))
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
