// Package spaces shows a user's home as the one personal space of ownCloud's Graph API. The newer
// apps of ownCloud and OpenCloud sync only spaces, and poll the list of drives for their ETags.
package spaces

import (
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Routes under the base URL. The two for WebDAV go on with the space's id.
const (
	GraphRoute  = "/graph/v1.0/"
	WebDAVRoute = "/remote.php/dav/spaces/"
	// ShortRoute is where some apps expect a space. It lies inside the home that /dav/ serves, so it is never handed out.
	ShortRoute = call.ShortRoute + "spaces/"
)

// Root returns the route of the user's space under WebDAVRoute or ShortRoute.
func Root(c *call.Call, route string) string { return route + c.User.ID() + "/" }

type collection struct {
	Value []graphDrive `json:"value"`
}

type graphDrive struct {
	ID       string    `json:"id"`
	Name     string    `json:"name"`
	Type     string    `json:"driveType"`
	Alias    string    `json:"driveAlias"`
	ETag     string    `json:"eTag"`
	Modified time.Time `json:"lastModifiedDateTime,omitzero"`
	WebURL   string    `json:"webUrl"`
	Owner    owner     `json:"owner"`
	Quota    quota     `json:"quota"`
	Root     root      `json:"root"`
}

type root struct {
	ID        string `json:"id"`
	ETag      string `json:"eTag"`
	WebDAVURL string `json:"webDavUrl"`
}

type owner struct {
	User graphUser `json:"user"`
}

type graphUser struct {
	ID          string `json:"id"`
	DisplayName string `json:"displayName"`
	LoginName   string `json:"onPremisesSamAccountName,omitempty"`
}

type quota struct {
	// Total is 0 for no limit.
	Total     int64  `json:"total"`
	Used      int64  `json:"used"`
	Remaining int64  `json:"remaining"`
	State     string `json:"state"`
}

// ServeGraph answers a request under GraphRoute.
func ServeGraph(c *call.Call) error {
	if !c.Gets() {
		return c.NotAllowed("GET, HEAD")
	}
	switch path := strings.TrimSuffix(c.Rest, "/"); path {
	case "me":
		return call.SendJSON(c, http.StatusOK, graphUser{ID: c.User.ID(), DisplayName: c.User.Name, LoginName: c.User.Name})
	case "me/drives", "drives", "me/drive", "drives/" + c.User.ID():
		personal, err := personalDrive(c)
		switch {
		case err != nil:
			return err
		case !strings.HasSuffix(path, "drives"):
			return call.SendJSON(c, http.StatusOK, personal)
		case filteredOut(c.R.URL.Query().Get("$filter")):
			return call.SendJSON(c, http.StatusOK, collection{Value: []graphDrive{}})
		}
		return call.SendJSON(c, http.StatusOK, collection{Value: []graphDrive{personal}})
	}
	return fmt.Errorf("%w: of the Graph API, this server has only the user and their one drive", drive.ErrNotFound)
}

// filteredOut reports whether a filter asks only for drives of other types. Apps filter by nothing else.
func filteredOut(filter string) bool {
	return strings.Contains(filter, "driveType eq") && !strings.Contains(filter, "personal")
}

// personalDrive costs what a poll of the top folder does.
func personalDrive(c *call.Call) (graphDrive, error) {
	top, err := c.Drive.Stat(c.Context(), drive.Root)
	if err != nil {
		return graphDrive{}, err
	}
	id, etag := c.User.ID(), `"`+top.ETag+`"`
	return graphDrive{
		ID: id, Name: c.User.Name, Type: "personal", Alias: "personal/" + c.User.Name, ETag: etag, Modified: top.ModTime.UTC().Truncate(time.Second),
		WebURL: c.URL("/"), Owner: owner{graphUser{ID: id, DisplayName: c.User.Name}}, Quota: quotaOf(c.User.Quota, top.HomeSize),
		Root: root{ID: id, ETag: etag, WebDAVURL: c.URL(WebDAVRoute + id)},
	}, nil
}

func quotaOf(total, used int64) quota {
	switch {
	case total == 0:
		return quota{Used: used, Remaining: unlimited, State: "normal"}
	case used >= total:
		return quota{Total: total, Used: used, State: "exceeded"}
	}
	return quota{Total: total, Used: used, Remaining: total - used, State: "normal"}
}

// unlimited is the room left without a quota: the largest number that JSON carries exactly.
const unlimited = 1<<53 - 1
