package links

import (
	"strconv"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// element is a link as the OCS API gives it. Nextcloud's Android app needs the id to come first.
type element struct {
	ID          string       `json:"id"          xml:"id"`
	Type        int          `json:"share_type"  xml:"share_type"`
	Permissions drive.Rights `json:"permissions" xml:"permissions"`
	Made        int64        `json:"stime"       xml:"stime"`
	Expiration  *string      `json:"expiration"  xml:"expiration"`
	Token       string       `json:"token"       xml:"token"`
	URL         string       `json:"url"         xml:"url"`
	// Password is a placeholder if there is one. Desktops take even an empty string for a password.
	Password *string `json:"share_with" xml:"share_with"`

	Path       string `json:"path"        xml:"path"`
	Target     string `json:"file_target" xml:"file_target"`
	ItemType   string `json:"item_type"   xml:"item_type"`
	MediaType  string `json:"mimetype"    xml:"mimetype"`
	ItemSource int64  `json:"item_source" xml:"item_source"`
	FileSource int64  `json:"file_source" xml:"file_source"`

	// Owner has made the link.
	Owner         string `json:"uid_owner"              xml:"uid_owner"`
	OwnerName     string `json:"displayname_owner"      xml:"displayname_owner"`
	FileOwner     string `json:"uid_file_owner"         xml:"uid_file_owner"`
	FileOwnerName string `json:"displayname_file_owner" xml:"displayname_file_owner"`

	// Nextcloud calls the label a label, and ownCloud a name.
	Label        string `json:"label"         xml:"label"`
	Name         string `json:"name"          xml:"name"`
	Note         string `json:"note"          xml:"note"`
	HideDownload int    `json:"hide_download" xml:"hide_download"`
	CanEdit      bool   `json:"can_edit"      xml:"can_edit"`
	CanDelete    bool   `json:"can_delete"    xml:"can_delete"`
}

func describe(c *call.Call, l link.Located) element {
	e := element{
		ID: strconv.Itoa(int(l.ID)), Type: publicLink, Permissions: l.Rights, Made: l.Made.Unix(), Token: l.Token,
		Path: "/" + string(l.File.Path), Target: "/" + l.File.Path.Name(), ItemType: "file", MediaType: drive.ContentType(l.File.Path),
		ItemSource: l.FileID, FileSource: l.FileID, Owner: l.Owner, OwnerName: l.Owner, FileOwner: c.User.Name, FileOwnerName: c.User.Name,
		Label: l.Label, Name: l.Label, Note: l.Note, CanEdit: l.Owner == c.User.Name, CanDelete: true,
	}
	if l.Token != "" {
		e.URL = c.Public.String() + link.Route + l.Token
	}
	if l.File.IsFolder {
		e.ItemType, e.MediaType = "folder", "httpd/unix-directory"
	}
	if !l.Expires.IsZero() {
		e.Expiration = new(l.LastDay().Format(time.DateTime))
	}
	if l.PasswordHash != "" {
		e.Password = new("***redacted***")
	}
	return e
}
