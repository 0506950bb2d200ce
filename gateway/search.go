package gateway

import (
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/favourite"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/gateway/internal/search"
	"github.com/bucketdav/bucketdav/gateway/internal/spaces"
)

// search finds files for the apps and the page, and keeps their favourites.
func (g *gateway) search() feature {
	return feature{
		routes: slices.Concat(
			ocsRoutes(search.ProvidersCall, user, search.ServeProviders),
			ocsRoutes(search.FilesCall, user, search.ServeFiles),
			[]route{g.allSpacesRoute(spaces.ShortRoute, g.serveFiles), g.allSpacesRoute(spaces.WebDAVRoute, g.serveSpace)},
		),
		intercepts: []intercept{{method: "SEARCH", serve: search.InTurn(search.ServeSearch)}, {method: "REPORT", serve: search.InTurn(search.ServeReport)}},
		properties: []call.Property{favourite.Property()},
		capabilities: func(_ *call.Call, announced *ocs.Capabilities) error {
			announced.Files.Favorites = true
			announced.DAV.Reports = append(announced.DAV.Reports, search.FilterFiles, search.SearchFiles)
			return nil
		},
	}
}

// allSpacesRoute answers the REPORT by which ownCloud's web client searches all of a user's spaces, which is their home.
// Any other method is left to otherwise, because the user may have a folder at this address.
func (g *gateway) allSpacesRoute(path string, otherwise handler) route {
	return route{path: path, when: func(rest string) bool { return rest == "" }, access: writer, serve: func(c *call.Call) error {
		if c.R.Method != "REPORT" {
			return otherwise(c)
		}
		c.Root = spaces.Root(c, path)
		return search.InTurn(search.ServeReport)(c)
	}}
}
