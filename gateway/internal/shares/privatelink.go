package shares

import (
	"encoding/xml"
	"net/url"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/agent"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// PrivateLinkRoute goes on with a file's id, and opens the page at that file for whoever can see it.
const PrivateLinkRoute = "/index.php/f/"

// PrivateLink is the property that gives a file's address under PrivateLinkRoute.
func PrivateLink() call.Property {
	return call.PlainProperty(xml.Name{Space: davxml.OwnCloud, Local: "privatelink"}, func(c *call.Call, file *drive.Info) (string, bool) {
		return c.URL(PrivateLinkRoute) + strconv.FormatInt(file.FileID(), 10), file.ID != ""
	})
}

// OfferPrivateLinks makes "Share…" open the page in the desktops that have no dialog. It would replace the dialog of any other.
func OfferPrivateLinks(c *call.Call, announced *ocs.Capabilities) {
	if traits := c.Agent(); traits.Device == agent.Desktop && traits.SpacesOnly {
		announced.Files.PrivateLinks, announced.Sharing.Roles = true, true
	}
}

// ServePrivateLink sends the browser to the file's folder, with the file selected. With details=sharing, the page then opens its dialog for that.
func ServePrivateLink(c *call.Call) error {
	id, err := drive.ParseFileID(c.Rest)
	if err != nil {
		return err
	}
	file, err := drive.Find(c.Context(), c.Drive, id)
	if err != nil {
		return err
	}
	query := url.Values{"path": {string(file.Path.Parent())}, "select": {file.Path.Name()}}
	if details := c.R.URL.Query().Get("details"); details != "" {
		query.Set("details", details)
	}
	c.Redirect(c.Href("/?" + query.Encode()))
	return nil
}
