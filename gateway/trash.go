package gateway

import (
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/history"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
)

// trash serves the trash and the versions of files.
func (g *gateway) trash() feature {
	const ownCloudRoute = "/remote.php/dav/trash-bin/"
	routes := []route{
		{path: history.TrashbinRoute, access: writer, serve: func(c *call.Call) error {
			return history.ServeTrash(c, c.UserRoute(history.TrashbinRoute)+"trash/")
		}},
		{path: ownCloudRoute, access: writer, serve: func(c *call.Call) error { return history.ServeTrash(c, c.UserRoute(ownCloudRoute)) }},
		{path: "/index.php/apps/files_trashbin/preview", access: user, serve: history.ServeTrashPreview},
		{path: history.VersionsRoute, access: writer, serve: history.ServeVersions},
	}
	for _, parent := range []string{call.ShortRoute, "/remote.php/dav/"} {
		spaces, meta := parent+"spaces/trash-bin/", parent+"meta/"
		routes = append(routes,
			route{path: spaces, when: func(rest string) bool { return rest != "" }, access: writer, serve: g.unlessUserHas(func(c *call.Call) error {
				return history.ServeTrash(c, spaces+c.User.ID()+"/")
			})},
			route{path: meta, when: history.IsMeta, access: writer, serve: g.unlessUserHas(func(c *call.Call) error {
				return history.ServeMeta(c, meta)
			})},
		)
	}
	return feature{routes: routes, capabilities: announceHistory}
}

func announceHistory(c *call.Call, announced *ocs.Capabilities) error {
	if c.Drive.KeepsHistory(c.Context()) {
		announced.Files.Undelete, announced.Files.Versioning, announced.DAV.Trashbin = true, true, "1.0"
	}
	return nil
}
