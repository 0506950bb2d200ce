package gateway

import (
	"context"
	"encoding/xml"
	"net/http"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/preview"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/previewcache"
)

// previews serves small pictures of files on the routes that the apps use.
func (g *gateway) previews() feature {
	hasPreview := func(file drive.Info) (string, bool) { return strconv.FormatBool(preview.Supports(file)), true }
	return feature{
		routes: []route{
			{path: preview.CoreRoute, access: user, serve: preview.ServeCore},
			{path: preview.CoreRoute + ".png", access: user, serve: preview.ServeCore},
			{path: preview.ThumbnailRoute, access: user, serve: preview.ServeThumbnail},
		},
		intercepts: []intercept{{method: http.MethodGet, when: preview.Wanted, serve: preview.ServeFile, visitors: true}},
		properties: []call.Property{{
			Name: xml.Name{Space: davxml.Nextcloud, Local: "has-preview"}, Visitors: true,
			Load: func(*call.Call) (call.Value, error) { return hasPreview, nil },
		}},
		sweep: func(ctx context.Context, home string) error {
			collected, err := previewcache.Collect(ctx, g.Storage.Drive(home, 0))
			g.Logger.DebugContext(ctx, "collected previews", "count", collected)
			return err
		},
	}
}
