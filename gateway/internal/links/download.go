package links

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/archive"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// maxSelected is the most names in the address of a download.
const maxSelected = 1000

// ticketOf lets the streaming function open a link again.
func ticketOf(visit *link.Visit) archive.Ticket {
	return archive.Ticket{Route: SignedZipRoute, Claim: visit.Token + "/" + visit.Pass()}
}

// download serves TOKEN/download: one file as it is, and anything else as a ZIP.
func (v Visitors) download(c *call.Call, visit *link.Visit) error {
	name, query := visit.File.Path.Name(), c.R.URL.Query()
	switch {
	case visit.File.IsFolder && !query.Has("path") && !query.Has("files") && !query.Has("files[]"):
		return ticketOf(visit).Serve(c, name)
	case !c.Gets():
		return c.NotAllowed("GET, HEAD")
	case !visit.File.IsFolder:
		return v.serveFile(c, drive.Path(name))
	}
	paths, err := selection(query)
	if err != nil {
		return err
	}
	if len(paths) == 1 {
		if err := v.serveFile(c, paths[0]); !errors.Is(err, drive.ErrIsFolder) {
			return err
		}
	}
	return ticketOf(visit).ServePaths(c, name, paths)
}

// selection reads Nextcloud's parameters. "files" is one name or a JSON list of names in the folder "path". Without it, all of that is meant.
func selection(query url.Values) ([]drive.Path, error) {
	folder, err := drive.ParsePath(query.Get("path"))
	if err != nil {
		return nil, err
	}
	var paths []drive.Path
	for _, value := range slices.Concat(query["files"], query["files[]"]) {
		var names []string
		if json.Unmarshal([]byte(value), &names) != nil || names == nil { // a file may be called 12, null or [1]
			names = []string{value}
		}
		for _, name := range names {
			path, err := drive.ParsePath(string(folder) + "/" + name)
			switch {
			case err != nil:
				return nil, err
			case path != folder:
				paths = append(paths, path)
			case value != "":
				return nil, fmt.Errorf("%w: the list of files has an empty name", drive.ErrInvalid)
			}
			// A long folder would be copied for each of many short names.
			if len(path) > 3*drive.MaxKeyBytes || len(paths) > maxSelected {
				return nil, fmt.Errorf("%w: an address can name %d files, whose paths must fit a key; select fewer, or their folder", drive.ErrInvalid, maxSelected)
			}
		}
	}
	if len(paths) == 0 {
		return []drive.Path{folder}, nil
	}
	return paths, nil
}
