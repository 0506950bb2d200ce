package web

import (
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/archive"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/push"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// perPage keeps the plain listing within the smallest front door's cap.
const perPage = 100

// scriptConfig is what the script needs to know. assets/static/config.js explains each field.
type scriptConfig struct {
	Base        string `json:"base"`
	Home        string `json:"home"`
	Files       string `json:"files"`
	Uploads     string `json:"uploads"`
	Zip         string `json:"zip"`
	Push        string `json:"push"`
	User        string `json:"user"`
	TopName     string `json:"topName"`
	Path        string `json:"path"`
	OneFile     bool   `json:"oneFile"`
	CanRead     bool   `json:"canRead"`
	CanCreate   bool   `json:"canCreate"`
	CanChange   bool   `json:"canChange"`
	Quota       int64  `json:"quota"`
	TrashDays   int    `json:"trashDays"`
	MaxRequest  int64  `json:"maxRequest"`
	MaxResponse int64  `json:"maxResponse"`
	CutsPaths   bool   `json:"cutsPaths"`
}

// at fills in what follows from the request.
func (s scriptConfig) at(c *call.Call, path drive.Path) scriptConfig {
	s.Base, s.Path = c.Href(""), path.URLEncoded()
	s.MaxRequest, s.MaxResponse, s.CutsPaths = c.MaxRequestBody, c.MaxResponseBody, c.CutsPaths
	return s
}

// byQuery returns a path's address in the form that no front door cuts.
func (s scriptConfig) byQuery(path drive.Path) string {
	return s.Base + s.Home + "?path=" + url.QueryEscape(string(path))
}

// address returns where a file is downloaded, or a folder is shown.
func (s scriptConfig) address(info drive.Info) string {
	// A visitor's WebDAV route shows no page for a folder.
	if s.CutsPaths && strings.ContainsAny(string(info.Path), "?\uFFFD") || info.IsFolder && s.User == "" {
		return s.byQuery(info.Path)
	}
	if info.IsFolder {
		return s.Base + s.Files + info.Path.URLEncoded() + "/"
	}
	return s.Base + s.Files + info.Path.URLEncoded()
}

type folderBody struct {
	Config scriptConfig
	// Link is set on a visitor's page.
	Link *Link
	// Rows and Next, the address of further rows, are the plain listing for browsers without scripts.
	Rows []row
	Next string
}

type row struct {
	Name    drive.Path
	Address string
}

// IsFolderQuery reports whether a request's query is one that released versions put on a folder's address.
func IsFolderQuery(r *http.Request) bool {
	return r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, "/") && r.URL.Query().Has("sort")
}

// ServeFolder shows the file browser at the user's folder c.Path.
func ServeFolder(c *call.Call) error {
	config := scriptConfig{
		Home: "/", Files: c.UserRoute(call.FilesRoute), Uploads: c.UserRoute(call.UploadsRoute), Zip: archive.Route,
		User: c.User.Name, TopName: "Files", Quota: c.User.Quota, TrashDays: drive.HistoryDays,
		CanRead: true, CanCreate: !c.User.ReadOnly, CanChange: !c.User.ReadOnly,
	}
	if push.Offered(c) {
		config.Push = push.Route
	}
	return showFolder(c, folderBody{Config: config.at(c, c.Path)})
}

func showFolder(c *call.Call, body folderBody) error {
	listing, err := c.Drive.List(c.Context(), c.Path)
	if err != nil {
		return err
	}
	page, _ := strconv.Atoi(c.R.URL.Query().Get("page"))
	page = max(page, 1)
	seen := 0
	for entry := range listing.Entries {
		if len(body.Rows) == perPage {
			body.Next = body.Config.byQuery(c.Path) + "&page=" + strconv.Itoa(page+1)
			break
		}
		if seen/perPage+1 == page {
			body.Rows = append(body.Rows, row{Name: drive.Path(entry.Path.Name()), Address: body.Config.address(entry)})
		}
		seen++
	}
	title := body.Config.TopName
	if c.Path != drive.Root {
		title = asText(drive.Path(c.Path.Name()))
	}
	return Render(c, http.StatusOK, "folder", title, body)
}
