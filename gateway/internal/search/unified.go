package search

import (
	"cmp"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/gateway/internal/preview"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// The OCS calls of Nextcloud's unified search, which has one provider here.
const (
	ProvidersCall = "search/providers"
	FilesCall     = ProvidersCall + "/" + providerID + "/search"

	providerID   = "files"
	providerName = "Files"

	defaultPageSize = 25
	maxPageSize     = 1000
)

type provider struct {
	ID    string `json:"id"    xml:"id"`
	Name  string `json:"name"  xml:"name"`
	Order int    `json:"order" xml:"order"`
}

type unifiedPage struct {
	Name        string `json:"name"        xml:"name"`
	IsPaginated bool   `json:"isPaginated" xml:"isPaginated"`
	// Cursor is the offset of the next page, and null after the last.
	Cursor  *int                   `json:"cursor"  xml:"cursor"`
	Entries ocs.List[unifiedEntry] `json:"entries" xml:"entries"`
}

type unifiedEntry struct {
	ThumbnailURL string     `json:"thumbnailUrl" xml:"thumbnailUrl"`
	Title        string     `json:"title"        xml:"title"`
	Subline      string     `json:"subline"      xml:"subline"`
	ResourceURL  string     `json:"resourceUrl"  xml:"resourceUrl"`
	Icon         string     `json:"icon"         xml:"icon"`
	Rounded      bool       `json:"rounded"      xml:"rounded"`
	Attributes   attributes `json:"attributes"   xml:"attributes"`
}

type attributes struct {
	FileID string `json:"fileId" xml:"fileId"`
	Path   string `json:"path"   xml:"path"`
}

// ServeProviders answers ProvidersCall.
func ServeProviders(c *call.Call) error {
	if !c.Reads() {
		return ocs.ServeUnknown(c)
	}
	return ocs.Reply(c, ocs.List[provider]{{ID: providerID, Name: providerName}})
}

// ServeFiles answers FilesCall.
func ServeFiles(c *call.Call) error {
	if !c.Reads() {
		return ocs.ServeUnknown(c)
	}
	parameters := c.R.URL.Query()
	term := strings.TrimSpace(parameters.Get("term"))
	if term == "" {
		return fmt.Errorf("%w: a search needs a term", drive.ErrInvalid)
	}
	limit, err := parseCount("limit", parameters.Get("limit"))
	if err != nil {
		return err
	}
	offset, err := parseCount("cursor", parameters.Get("cursor"))
	if err != nil {
		return err
	}
	hits, total, err := ByName(c.Context(), c.Drive, drive.Root, term, offset, min(cmp.Or(limit, defaultPageSize), maxPageSize))
	if err != nil {
		return err
	}
	reply := unifiedPage{Name: providerName, IsPaginated: true}
	for _, hit := range hits {
		reply.Entries = append(reply.Entries, describe(c, hit))
	}
	if next := offset + len(hits); next < total {
		reply.Cursor = &next
	}
	return ocs.Reply(c, reply)
}

func describe(c *call.Call, file drive.Info) unifiedEntry {
	id := strconv.FormatInt(file.FileID(), 10)
	described := unifiedEntry{
		Title: file.Path.Name(), ResourceURL: c.URL("/?path=" + url.QueryEscape(string(file.Path))), Icon: "icon-file",
		Attributes: attributes{FileID: id, Path: "/" + string(file.Path)},
	}
	if parent := file.Path.Parent(); parent != drive.Root {
		described.Subline = "in " + string(parent)
	}
	if file.IsFolder {
		described.Icon = "icon-folder"
	}
	if preview.Supports(file) {
		described.ThumbnailURL = c.URL(preview.CoreRoute + "?x=256&y=256&fileId=" + id)
	}
	return described
}
