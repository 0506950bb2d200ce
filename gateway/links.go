package gateway

import (
	"context"
	"encoding/xml"
	"errors"
	"fmt"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/links"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/share"
)

// links serves public links to their owners and to their visitors.
func (g *gateway) links() feature {
	if g.NoLinks {
		// The visitors' routes stay, so that the tokens of earlier links stay out of the log.
		return feature{routes: g.visitorRoutes(links.Visitors{}), shareKind: links.API{}}
	}
	service := link.New(g.Storage, g.accounts).WithShares(share.New(g.Storage, g.accounts))
	g.site.Shareable = true
	return feature{
		routes:    g.visitorRoutes(links.Visitors{Links: service, ServeMount: g.serveMount}),
		shareKind: links.API{Links: service, CheckAddress: g.checkPublicAddress},
		properties: []call.Property{{
			Name: xml.Name{Space: davxml.OwnCloud, Local: "share-types"},
			Load: func(*call.Call) (call.Value, error) { return shareTypes, nil },
		}},
		capabilities: func(_ *call.Call, announced *ocs.Capabilities) error {
			announced.Sharing.OfferLinks()
			return nil
		},
		sweep: func(ctx context.Context, home string) error {
			return link.Sweep(ctx, g.Storage.Drive(home, 0), g.accounts.Now)
		},
	}
}

// checkPublicAddress refuses to make a link that nobody could open. A proxy may leave no trace, so any link to loopback is warned of.
func (g *gateway) checkPublicAddress(c *call.Call) error {
	if !namesLoopback(c) {
		return nil
	}
	if g.warnOfLoopback(c); addressHidden(c) {
		return fmt.Errorf("%w: %w", drive.ErrInvalid, errHiddenAddress)
	}
	return nil
}

func (g *gateway) visitorRoutes(v links.Visitors) []route {
	const ownCloudRoute, shortRoute = "/remote.php/dav/public-files/", call.ShortRoute + "public-files/"
	routes := []route{
		{path: link.Route, serve: v.ServePage},
		{path: "/index.php" + link.Route, serve: v.ServePage},
		{path: links.SignedZipRoute, serve: v.ServeSignedZip},
		{path: links.WebDAVRoute, serve: v.ServeWebDAV},
		{path: links.FilesRoute, serve: v.FilesUnder(links.FilesRoute)},
		{path: links.UploadsRoute, serve: v.ServeUploads},
		{path: ownCloudRoute, serve: v.FilesUnder(ownCloudRoute)},
		{path: shortRoute, when: links.StartsWithToken, serve: g.orOwnFiles(v.FilesUnder(shortRoute))},
	}
	for i := range routes {
		routes[i].access, routes[i].secret, routes[i].serve = anybody, true, links.Discreet(routes[i].serve)
	}
	return routes
}

// orOwnFiles keeps a visitors' route that lies in the user's home from hiding a folder whose name only looks like a token.
func (g *gateway) orOwnFiles(serve handler) handler {
	return func(c *call.Call) error {
		err := serve(c)
		if errors.Is(err, link.ErrNoLink) && c.Visitor == "" && c.R.Header.Get("Authorization") != "" {
			return g.serveAs(c, writer, g.serveFiles)
		}
		return err
	}
}

func shareTypes(file drive.Info) (string, bool) {
	if file.Marks.Has(drive.LinkInUse) {
		return "<oc:share-type>3</oc:share-type>", true
	}
	return "", true
}
