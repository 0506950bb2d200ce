package gateway

import (
	"context"
	"errors"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
)

// feature is what one part of the product adds to the gateway. Each is wired in
// a file of its own, makes no request while it is wired, and may leave any field empty.
type feature struct {
	routes     []route
	intercepts []intercept
	properties []call.Property
	// shareKind is its part of the one OCS call for links and shares.
	shareKind ocs.ShareKind

	capabilities func(*call.Call, *ocs.Capabilities) error
	// homeRoots returns further routes at which the user's whole home is served,
	// so that a Destination or an If header can name a file by them.
	homeRoots func(*call.Call) []string
	// login is asked about a request without Basic credentials. It reports whether the request has its kind.
	login func(*call.Call) (credential account.Credential, given bool, err error)
	// challenge returns a WWW-Authenticate value to offer after Basic, or nothing.
	challenge func(*call.Call) string
	// sweep removes state of one home that is no longer needed.
	sweep func(ctx context.Context, home string) error
}

// intercept takes over some requests to the URLs of files, and to /remote.php/dav.
// When it is asked, the call's Root, Path and Drive are set.
type intercept struct {
	// method is added to the Allow header.
	method string
	// when narrows the method's requests down. Nil takes them all.
	when  func(*call.Call) bool
	serve handler
	// visitors is set if it also serves a mount that has a Visitor.
	visitors bool
}

// wire gathers the features. The page comes last, so that any other login wins over its cookie.
func (g *gateway) wire() {
	g.features = []feature{
		g.core(), g.direct(), g.previews(), g.search(), g.trash(), g.shares(), g.links(), g.doclock(), g.push(), g.oauth(), g.spaces(), g.accountPages(), g.page(),
	}
	var kinds ocs.Shares
	for _, f := range g.features {
		g.routes = append(g.routes, f.routes...)
		g.intercepts = append(g.intercepts, f.intercepts...)
		for _, property := range f.properties {
			g.site.AddProperty(property)
		}
		if f.shareKind != nil {
			kinds = append(kinds, f.shareKind)
		}
	}
	// A read-only account may make read-only links and shares.
	g.routes = append(g.routes, ocsRoutes(ocs.SharesCall, user, kinds.Serve)...)
}

// Sweep removes what the gateway has stored about one home and no longer needs, such as the
// previews of deleted files. Call it after a scan. It is safe beside running gateways.
func Sweep(ctx context.Context, storage Storage, home string) error {
	g, err := newGateway(Config{Storage: storage})
	if err != nil {
		return err
	}
	for _, f := range g.features {
		if f.sweep != nil {
			err = errors.Join(err, f.sweep(ctx, home))
		}
	}
	return err
}
