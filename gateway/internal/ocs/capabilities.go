package ocs

import (
	"cmp"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/chunks"
	"github.com/bucketdav/bucketdav/internal/checksum"
)

type capabilitiesData struct {
	Version      version      `json:"version"      xml:"version"`
	Capabilities Capabilities `json:"capabilities" xml:"capabilities"`
}

// Capabilities tell a client what this server can do. Features fill in their own.
type Capabilities struct {
	Core      core      `json:"core"          xml:"core"`
	Checksums checksums `json:"checksums"     xml:"checksums"`
	DAV       dav       `json:"dav"           xml:"dav"`
	Files     files     `json:"files"         xml:"files"`
	Sharing   Sharing   `json:"files_sharing" xml:"files_sharing"`
	Spaces    *Spaces   `json:"spaces,omitempty" xml:"spaces,omitempty"`
	Theming   *theming  `json:"theming,omitempty" xml:"theming,omitempty"`
	Push      *Push     `json:"notify_push,omitempty" xml:"notify_push,omitempty"`
}

// Push announces Nextcloud's notify_push.
type Push struct {
	Type      List[string] `json:"type" xml:"type"`
	Endpoints struct {
		WebSocket string `json:"websocket" xml:"websocket"`
	} `json:"endpoints" xml:"endpoints"`
}

// Spaces announces ownCloud's spaces.
type Spaces struct {
	Enabled  bool   `json:"enabled" xml:"enabled"`
	Projects bool   `json:"projects" xml:"projects"`
	Version  string `json:"version" xml:"version"`
}

// theming names the server in Nextcloud's apps, and colours them.
type theming struct {
	Name      string `json:"name" xml:"name"`
	Slogan    string `json:"slogan" xml:"slogan"`
	Color     string `json:"color" xml:"color"`
	TextColor string `json:"color-text" xml:"color-text"`
}

type core struct {
	// PollInterval is in milliseconds for ownCloud's clients, and in seconds for Nextcloud's.
	PollInterval int    `json:"pollinterval" xml:"pollinterval"`
	WebDAVRoot   string `json:"webdav-root" xml:"webdav-root"`
	Status       status `json:"status"      xml:"status"`
}

type checksums struct {
	Supported []checksum.Algorithm `json:"supportedTypes"      xml:"supportedTypes>element"`
	Preferred checksum.Algorithm   `json:"preferredUploadType" xml:"preferredUploadType"`
}

type dav struct {
	Chunking     string `json:"chunking,omitempty"             xml:"chunking,omitempty"`
	InvalidNames string `json:"invalidFilenameRegex,omitempty" xml:"invalidFilenameRegex,omitempty"`
	// Trashbin is ownCloud's word for files.undelete, and Reports names the REPORTs that are answered.
	Trashbin string       `json:"trashbin,omitempty" xml:"trashbin,omitempty"`
	Reports  List[string] `json:"reports,omitempty" xml:"reports,omitempty"`
	// Without this, a client would go on resuming an upload that has a damaged chunk.
	ResetUploadsOn []int `json:"httpErrorCodesThatResetFailingChunkedUploads" xml:"httpErrorCodesThatResetFailingChunkedUploads>element"`
}

type files struct {
	BigFileChunking bool           `json:"bigfilechunking"                         xml:"bigfilechunking"`
	Undelete        bool           `json:"undelete"                                xml:"undelete"`
	Versioning      bool           `json:"versioning"                              xml:"versioning"`
	Favorites       bool           `json:"favorites" xml:"favorites"`
	PrivateLinks    bool           `json:"privateLinks,omitempty" xml:"privateLinks,omitempty"`
	Locking         string         `json:"locking,omitempty" xml:"locking,omitempty"`
	LockTypes       bool           `json:"api-feature-lock-type,omitempty" xml:"api-feature-lock-type,omitempty"`
	ChunkedUpload   *chunkedUpload `json:"chunked_upload,omitempty"                xml:"chunked_upload,omitempty"`
	Tus             *tus           `json:"tus_support,omitempty"                   xml:"tus_support,omitempty"`
	ForbiddenChars  []string       `json:"forbidden_filename_characters,omitempty" xml:"forbidden_filename_characters>element,omitempty"`
}

type chunkedUpload struct {
	MaxSize int64 `json:"max_size" xml:"max_size"`
}

type tus struct {
	Version      string `json:"version"        xml:"version"`
	Resumable    string `json:"resumable"      xml:"resumable"`
	Extension    string `json:"extension"      xml:"extension"`
	MaxChunkSize int64  `json:"max_chunk_size" xml:"max_chunk_size"`
}

// BaseCapabilities returns those that need no feature.
func BaseCapabilities(c *call.Call) Capabilities {
	announced := Capabilities{
		Core:      core{WebDAVRoot: "remote.php/webdav", Status: statusFor(c), PollInterval: 30_000},
		Checksums: checksums{Supported: checksum.Algorithms[:], Preferred: checksum.SHA1},
		DAV:       dav{Chunking: "1.0", ResetUploadsOn: []int{400}},
		Files:     files{BigFileChunking: true},
	}
	if c.Nextcloud() {
		announced.Core.PollInterval = 60
		announced.Theming = &theming{Name: productName, Slogan: "Your files, in your bucket", Color: "#1f5fbf", TextColor: "#ffffff"}
	}
	// With NG, desktops choose their own chunk sizes. It is the better protocol
	// where they may, because only with it does ownCloud resume after a restart.
	if limit := c.MaxRequestBody; limit > 0 {
		if c.Agent().LeastChunk == 0 { // a phone would send the whole file instead
			announced.DAV.Chunking = ""
		}
		announced.Files.ChunkedUpload = &chunkedUpload{MaxSize: limit}
		announced.OfferTus(c)
	}
	if c.CutsPaths {
		announced.DAV.InvalidNames, announced.Files.ForbiddenChars = `\?`, []string{"?"}
	}
	return announced
}

// OfferTus announces TUS, which ownCloud's desktops then use for every file.
func (a *Capabilities) OfferTus(c *call.Call) {
	size := min(cmp.Or(c.MaxRequestBody, chunks.TusChunkSize), chunks.TusChunkSize)
	a.Files.Tus = &tus{Version: chunks.TusVersion, Resumable: chunks.TusVersion, Extension: chunks.TusExtensions, MaxChunkSize: size}
}

// ServeCapabilities answers the call for them.
func ServeCapabilities(c *call.Call, announced Capabilities) error {
	if !c.Reads() {
		return errNoSuchCall
	}
	if err := c.CheckAppsWork(); err != nil && c.App() {
		return err
	}
	return Reply(c, capabilitiesData{Version: versionFor(c), Capabilities: announced})
}
