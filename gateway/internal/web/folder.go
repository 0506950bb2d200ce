package web

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	// perPage keeps a page within the smallest front door's cap.
	perPage = 200
	// defaultChunk is the size of the script's uploads where nothing asks for smaller ones.
	defaultChunk = 8 << 20
)

type folderBody struct {
	Crumbs []crumb
	// Route and Uploads are for the script: the folder's WebDAV route and that of chunked uploads.
	Route, Uploads string
	Chunk          int64
	History        string
	Columns        []column
	Rows           []row
	Count          int
	Previous, Next string
	Usage          usage
}

type column struct{ Title, Link, Order string }

type row struct {
	drive.Info
	Name                   drive.Path
	Encoded, Link, History string
	Dated                  bool
}

type usage struct {
	Used, Quota int64
}

// IsFolderQuery reports whether a request's query is one that the links on a folder's page make.
func IsFolderQuery(r *http.Request) bool {
	return r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, "/") && r.URL.Query().Has("sort")
}

// ServeFolder shows the folder at c.Path.
func ServeFolder(c *call.Call) error {
	listing, err := c.Drive.List(c.Context(), c.Path)
	if err != nil {
		return err
	}
	query := c.R.URL.Query()
	by, descending := strings.CutPrefix(cmp.Or(query.Get("sort"), "name"), "-")
	entries := slices.Collect(listing.Entries)
	sortEntries(entries, by, descending)
	pageLink := func(sort string, number int) string {
		base, separator := link(c, c.Path, true), "?"
		if strings.Contains(base, "?") {
			separator = "&"
		}
		return base + separator + url.Values{"sort": {sort}, "page": {strconv.Itoa(number)}}.Encode()
	}

	body := folderBody{
		Crumbs: crumbs(c, c.Path), Route: strings.TrimSuffix(c.UserRoute(call.FilesRoute)+c.Path.URLEncoded(), "/") + "/",
		Uploads: c.UserRoute(call.UploadsRoute), Chunk: min(cmp.Or(c.MaxRequestBody, defaultChunk), defaultChunk),
		History: historyLink(c, c.Path), Count: len(entries), Usage: usage{Used: listing.HomeSize, Quota: c.User.Quota},
	}
	for _, title := range []string{"Name", "Size", "Modified"} {
		key, order := strings.ToLower(title), ""
		if key == by && descending {
			order = "descending"
		} else if key == by {
			key, order = "-"+key, "ascending"
		}
		body.Columns = append(body.Columns, column{Title: title, Link: pageLink(key, 1), Order: order})
	}
	number, _ := strconv.Atoi(query.Get("page"))
	last := max((len(entries)+perPage-1)/perPage, 1)
	if number = min(max(number, 1), last); number > 1 {
		body.Previous = pageLink(cmp.Or(query.Get("sort"), by), number-1)
	}
	if number < last {
		body.Next = pageLink(cmp.Or(query.Get("sort"), by), number+1)
	}
	for _, entry := range entries[(number-1)*perPage : min(number*perPage, len(entries))] {
		name := drive.Path(entry.Path.Name())
		body.Rows = append(body.Rows, row{
			Info: entry, Name: name, Encoded: name.URLEncoded(), Link: link(c, entry.Path, entry.IsFolder),
			History: historyLink(c, entry.Path), Dated: !entry.IsFolder || !entry.ModTime.Equal(drive.NoTime),
		})
	}
	return render(c, http.StatusOK, "folder", string(body.Crumbs[len(body.Crumbs)-1].Name), body)
}

// sortEntries puts folders first, whatever the order.
func sortEntries(entries []drive.Info, by string, descending bool) {
	slices.SortStableFunc(entries, func(a, b drive.Info) int {
		if a.IsFolder != b.IsFolder {
			if a.IsFolder {
				return -1
			}
			return 1
		}
		var order int
		switch by {
		case "size":
			order = cmp.Compare(a.Size, b.Size)
		case "modified":
			order = a.ModTime.Compare(b.ModTime)
		}
		if order == 0 {
			order = strings.Compare(strings.ToLower(a.Path.Name()), strings.ToLower(b.Path.Name()))
		}
		if descending {
			return -order
		}
		return order
	})
}
