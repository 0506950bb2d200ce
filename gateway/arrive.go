package gateway

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/tunnel"
)

// arrive undoes what proxies, front doors and the tunnel have done to a request, and refuses what no route should see.
// It answers a CORS preflight itself.
func (g *gateway) arrive(c *call.Call) error {
	if !c.Pinned {
		c.Base = forwardedBase(c.R)
	}
	if c.Public = c.Base; addressHidden(c) {
		g.warnOfLoopback(c)
	}
	c.R.URL.Path, c.R.URL.RawPath = g.underBase(c.R.URL.Path, c.Base.Path), ""
	if err := g.checkOrigin(c); err != nil || answerPreflight(c) {
		return err
	}
	if c.R.URL.Path == tunnel.Route {
		if err := leaveTunnel(c); err != nil {
			return err
		}
		c.W.TunnelledMethod = c.R.Method
	}
	if limit := c.MaxRequestBody; limit > 0 {
		c.W.Header().Set(tunnel.MaxBody, fmt.Sprint(limit))
		if c.R.ContentLength > limit {
			return c.BodyTooLarge(limit)
		}
		c.R.Body = http.MaxBytesReader(nil, c.R.Body, limit)
	}
	return nil
}

func leaveTunnel(c *call.Call) error {
	inner, err := tunnel.Unwrap(c.R)
	if err != nil {
		return fmt.Errorf("%w: %w", drive.ErrInvalid, err)
	}
	base, err := parseBase(inner.Header.Get(tunnel.Base))
	if err != nil {
		return fmt.Errorf("%w: the %s header: %w", drive.ErrInvalid, tunnel.Base, err)
	}
	if c.Pinned && !isBridge(base) {
		base = nil
	}
	inner.URL.Path = call.CollapseSlashes(inner.URL.Path)
	c.R, c.Base, c.Tunnelled, c.CutsPaths = inner, cmp.Or(base, c.Base), true, false
	return nil
}
