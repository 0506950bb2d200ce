package web

import (
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Link is what a visitor may know about a link.
type Link struct {
	// Route is that of the visitor's page. Route+"/zip" must serve ZIPs, as package archive does.
	Route string
	// Files is the WebDAV route, and Uploads that of chunked uploads, if there is one. Both end in a slash.
	// The file of a link to a file is at Files+Name.
	Files, Uploads string
	// Name is that of the shared file or folder.
	Name        string
	Owner, Note string
	// Expires is zero for a link that lasts.
	Expires                       time.Time
	IsFolder                      bool
	CanRead, CanCreate, CanChange bool
}

type visitBody struct {
	Config scriptConfig
	Link   *Link
	// Download is the address of a link's one file.
	Download string
}

// ShowLink shows a visitor the folder c.Path of a link, its one file, or a place to drop files.
// The call's Mount must be the link's.
func ShowLink(c *call.Call, link Link) error {
	name := drive.Path(link.Name)
	link.Name = asText(name)
	config := scriptConfig{
		Home: link.Route, Files: link.Files, Uploads: link.Uploads, Zip: link.Route + "/zip", TopName: link.Name,
		OneFile: !link.IsFolder, CanRead: link.CanRead, CanCreate: link.CanCreate, CanChange: link.CanChange,
	}
	switch {
	case !link.IsFolder:
		config = config.at(c, name)
		return Render(c, http.StatusOK, "file", link.Name, visitBody{Config: config, Link: &link, Download: config.address(drive.Info{Path: name})})
	case !link.CanRead:
		return Render(c, http.StatusOK, "drop", "Upload files", visitBody{Config: config.at(c, drive.Root), Link: &link})
	}
	return showFolder(c, folderBody{Config: config.at(c, c.Path), Link: &link})
}

// Unlock is the form for a link's password. It posts the fields "password" and "next" to Route.
type Unlock struct {
	Route string
	// Next is what follows Route in the address that the visitor has asked for.
	Next    string
	Problem string
}

// Downloads reports whether the form leads to a download, which leaves the browser on this page.
func (u Unlock) Downloads() bool { return strings.HasPrefix(u.Next, "/") }

// AskLinkPassword refuses a visitor's request with the form.
func AskLinkPassword(c *call.Call, form Unlock) error {
	var targets []string
	if form.Next != "" && c.MaxResponseBody > 0 {
		targets = []string{"https:", "http:"} // a large file is a redirect to the store, which counts as the form's target
	}
	return Render(c, http.StatusUnauthorized, "unlock", "Password needed", form, targets...)
}
