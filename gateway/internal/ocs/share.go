package ocs

import (
	"strconv"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Share is a link or a share as SharesCall gives it. Nextcloud's Android app needs the id to come first.
type Share struct {
	ID          string       `json:"id"          xml:"id"`
	Type        ShareType    `json:"share_type"  xml:"share_type"`
	Permissions drive.Rights `json:"permissions" xml:"permissions"`
	Made        int64        `json:"stime"       xml:"stime"`
	Expiration  *string      `json:"expiration"  xml:"expiration"`
	Token       string       `json:"token"       xml:"token"`
	URL         string       `json:"url"         xml:"url"`
	// With is the recipient or, for a link, a placeholder for its password. Desktops take even an empty string for a password.
	With     *string `json:"share_with" xml:"share_with"`
	WithName *string `json:"share_with_displayname,omitempty" xml:"share_with_displayname,omitempty"`

	Path       string `json:"path"        xml:"path"`
	Target     string `json:"file_target" xml:"file_target"`
	ItemType   string `json:"item_type"   xml:"item_type"`
	MediaType  string `json:"mimetype"    xml:"mimetype"`
	ItemSource int64  `json:"item_source" xml:"item_source"`
	FileSource int64  `json:"file_source" xml:"file_source"`

	// Owner has made it.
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

	file drive.Info
}

// NewShare fills in what follows from the file as the user sees it, and from who has made the link or the share.
func NewShare(c *call.Call, id int32, file drive.Info, maker string, made time.Time) Share {
	s := Share{
		ID: strconv.Itoa(int(id)), Made: made.Unix(), Owner: maker, OwnerName: maker, FileOwner: c.OwnerOf(&file), FileOwnerName: c.OwnerOf(&file),
		Path: "/" + string(file.Path), Target: "/" + file.Path.Name(), ItemType: "file", MediaType: drive.ContentType(file.Path),
		ItemSource: file.FileID(), FileSource: file.FileID(), CanDelete: true, file: file,
	}
	if file.IsFolder {
		s.ItemType, s.MediaType = "folder", "httpd/unix-directory"
	}
	return s
}
