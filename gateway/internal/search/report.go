package search

import (
	"encoding/xml"
	"fmt"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/dav"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/favourite"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// ownCloud's REPORTs.
const (
	FilterFiles = "filter-files"
	SearchFiles = "search-files"
)

// ServeReport answers a REPORT about what lies beneath c.Path.
func ServeReport(c *call.Call) error {
	body, err := dav.ParseBody(c, xml.Name{Space: davxml.OwnCloud, Local: FilterFiles}, xml.Name{Space: davxml.OwnCloud, Local: SearchFiles})
	if err != nil {
		return err
	}
	if body == nil {
		return fmt.Errorf("%w: a REPORT needs a body with %s or %s", drive.ErrInvalid, FilterFiles, SearchFiles)
	}
	props, err := selected(body.Child("prop"))
	if err != nil {
		return err
	}
	q := query{scope: c.Path, depth: header.Infinity}
	if body.Name.Local == FilterFiles {
		q.where, err = parseFilter(child(body, "filter-rules"))
	} else {
		q.where, err = parsePattern(childText(body, "search", "pattern"))
		q.orders = []order{newestFirst}
	}
	if err != nil {
		return err
	}
	// Nextcloud's clients page as in a SEARCH, and ownCloud's within oc:search.
	if limit := body.Child("limit"); limit != nil {
		q.page, err = parsePage(limit, "firstresult", "nresults")
	} else {
		q.page, err = parsePage(child(body, "search"), "offset", "limit")
	}
	if err != nil {
		return err
	}
	found, err := run(c.Context(), c.Drive, q)
	if err != nil {
		return err
	}
	rows := "*"
	if len(found.entries) > 0 {
		rows = fmt.Sprintf("%d-%d", q.offset, q.offset+len(found.entries)-1)
	}
	c.W.Header().Set("Content-Range", fmt.Sprintf("rows %s/%d", rows, found.total))
	return respond(c, props, found)
}

func parseFilter(rules *davxml.Element) (condition, error) {
	if len(rules.Elements()) != 1 || child(rules, "favorite") == nil {
		return nil, fmt.Errorf("%w: filter-rules must hold one rule, oc:favorite; there are no tags", drive.ErrInvalid)
	}
	wanted, err := favourite.ParseFlag(childText(rules, "favorite"))
	return func(e *entry) bool { return favourite.Is(*e.Info) == wanted }, err
}

// parsePattern takes text that a name must contain or, as ownCloud's web client sends it, name:"*TEXT*".
func parsePattern(pattern string) (condition, error) {
	if pattern == "" {
		return nil, fmt.Errorf("%w: %s needs a search with a pattern", drive.ErrInvalid, SearchFiles)
	}
	glob, isGlob := strings.CutPrefix(strings.TrimSuffix(strings.TrimPrefix(pattern, "("), ")"), "name:")
	if !isGlob && !strings.Contains(pattern, "*") {
		return nameContains(pattern)
	}
	if !isGlob {
		glob = pattern
	} else if quoted, opened := strings.CutPrefix(glob, `"`); opened {
		var rest string
		if glob, rest, _ = strings.Cut(quoted, `"`); rest != "" {
			return nil, fmt.Errorf("%w: a pattern can only match the name, and not %.80q", drive.ErrInvalid, rest)
		}
	}
	fits, err := globWildcards.compile(glob)
	return func(e *entry) bool { return fits(e.name()) }, err
}
