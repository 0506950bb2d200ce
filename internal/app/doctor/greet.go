package doctor

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/internal/tunnel"
)

// greet makes sure of the server and the login. It returns the server's address, and gives the client that and the body limit.
func greet(ctx context.Context, c *client, given *url.URL) (*url.URL, error) {
	gateway := given
	status, err := askStatus(ctx, c, given.String())
	if err != nil {
		if gateway, status, err = lookFurther(ctx, given, err); err != nil {
			return nil, err
		}
	}
	c.Server = gateway.String()
	c.MaxBody, _ = strconv.ParseInt(status.header.Get(tunnel.MaxBody), 10, 64)
	if _, err := c.send(ctx, http.MethodGet, c.Server+"/ocs/v2.php/cloud/user", nil); err != nil {
		return nil, fmt.Errorf("cannot log in as %s: %w", c.User, err)
	}
	return gateway, nil
}

// lookFurther finds the server behind a drive's address, or else the reason why the given one has failed.
func lookFurther(ctx context.Context, given *url.URL, failure error) (*url.URL, reply, error) {
	if strings.Contains(failure.Error(), "tls: internal error") { // crypto/tls has no exported type for an alert that it receives
		return nil, reply{}, fmt.Errorf("the server at %s has no certificate for that name yet, and its log says why: %w", given, failure)
	}
	if errors.As(failure, new(x509.UnknownAuthorityError)) {
		return nil, reply{}, fmt.Errorf("this computer does not trust the certificate of %s, so add its authority to those of the system: %w", given, failure)
	}
	anonymous := new(client) // another program may answer there
	candidates := []*url.URL{given}
	if i := strings.LastIndex(given.Path+"/", "/dav/"); i >= 0 {
		above := &url.URL{Scheme: given.Scheme, Host: given.Host, Path: given.Path[:i]}
		if status, err := askStatus(ctx, anonymous, above.String()); err == nil {
			return above, status, nil
		}
		candidates = []*url.URL{above, given}
	}
	for _, candidate := range candidates {
		if candidate.Path == "" {
			continue
		}
		// A proxy that does not set this header passes ours on.
		if _, err := askStatus(ctx, anonymous, candidate.String(), "X-Forwarded-Prefix", candidate.Path); err == nil {
			return nil, reply{}, fmt.Errorf("bucketdav answers at %[1]s, but does not know that it lies under %[2]s: "+
				"have the proxy send X-Forwarded-Prefix: %[2]s, or start the server with --public-url %[1]s", candidate, candidate.Path)
		}
	}
	return nil, reply{}, fmt.Errorf("no bucketdav answers at %s: %w", given, failure)
}

// askStatus fails unless bucketdav has this address.
func askStatus(ctx context.Context, c *client, server string, headers ...string) (reply, error) {
	status, err := c.send(ctx, http.MethodGet, server+"/status.php", nil, headers...)
	switch {
	case status.status == http.StatusBadGateway, status.status == http.StatusGatewayTimeout:
		err = fmt.Errorf("a proxy answers %d, so start the server behind it, or correct the proxy's address for it: %w", status.status, err)
	case err == nil && !strings.Contains(string(status.body), `"bucketdav"`):
		err = errors.New("its status.php is not bucketdav's; if that lies under a path, add the path to the address")
	}
	return status, err
}
