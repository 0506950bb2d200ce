// Package ocs answers the questions by which ownCloud and Nextcloud clients get to
// know a server: status.php, and the OCS routes for capabilities and the user.
package ocs

import (
	"encoding/json"
	"encoding/xml"
	"io"
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// The ownCloud server whose protocol this one speaks. Clients refuse anything before 10.
var protocol = version{Major: 10, Minor: 16, String: "10.16.0", Edition: "Community"}

type version struct {
	Major   int    `json:"major"   xml:"major"`
	Minor   int    `json:"minor"   xml:"minor"`
	Micro   int    `json:"micro"   xml:"micro"`
	String  string `json:"string"  xml:"string"`
	Edition string `json:"edition" xml:"edition"`
}

type status struct {
	Installed        bool   `json:"installed"         xml:"installed"`
	Maintenance      bool   `json:"maintenance"       xml:"maintenance"`
	NeedsDBUpgrade   bool   `json:"needsDbUpgrade"    xml:"needsDbUpgrade"`
	Version          string `json:"version"           xml:"version"`
	VersionString    string `json:"versionstring"     xml:"versionstring"`
	Edition          string `json:"edition"           xml:"edition"`
	ProductName      string `json:"productname"       xml:"productname"`
	TransferChecksum string `json:"transfer_checksum" xml:"transfer_checksum"`
}

var serverStatus = status{
	Installed: true, Version: protocol.String + ".0", VersionString: protocol.String, Edition: protocol.Edition,
	ProductName: "bucketdav", TransferChecksum: "md5",
}

// ServeStatus answers status.php, to anybody.
func ServeStatus(c *call.Call) error {
	c.W.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(c.W).Encode(serverStatus)
}

// Serve answers a request under /ocs/.
func Serve(c *call.Call) error {
	api, route, _ := strings.Cut(strings.Trim(strings.TrimPrefix(c.R.URL.Path, "/ocs"), "/"), "/")
	ok, known := map[string]int{"v1.php": 100, "v2.php": 200}[api]
	reads := known && (c.R.Method == http.MethodGet || c.R.Method == http.MethodHead)
	switch {
	case reads && route == "cloud/capabilities":
		return reply(c, http.StatusOK, ok, capabilitiesOf(c))
	case reads && (route == "cloud/user" || route == "cloud/users/"+c.User.Name):
		user, err := userOf(c)
		if err != nil {
			return err
		}
		return reply(c, http.StatusOK, ok, user)
	case known && c.R.Method == http.MethodDelete && route == "core/apppassword" && c.User.Device != "":
		// A Nextcloud client gives its password back when its account is removed.
		if err := c.Accounts.Revoke(c.Context(), c.User.Name, c.User.Device); err != nil {
			return err
		}
		return reply(c, http.StatusOK, ok, struct{}{})
	}
	// A 200 here, as OCS v1 would give, stops Nextcloud at its terms-of-service check.
	return reply(c, http.StatusNotFound, 998, struct{}{})
}

type envelope[T any] struct {
	XMLName xml.Name `json:"-"    xml:"ocs"`
	Meta    meta     `json:"meta" xml:"meta"`
	Data    T        `json:"data" xml:"data"`
}

type meta struct {
	Status     string `json:"status"     xml:"status"`
	StatusCode int    `json:"statuscode" xml:"statuscode"`
	Message    string `json:"message"    xml:"message"`
}

func reply[T any](c *call.Call, status, code int, data T) error {
	body := envelope[T]{Meta: meta{Status: "ok", StatusCode: code, Message: http.StatusText(status)}, Data: data}
	if status != http.StatusOK {
		body.Meta.Status = "failure"
	}
	format := c.R.URL.Query().Get("format")
	if format == "json" || format == "" && strings.Contains(c.R.Header.Get("Accept"), "application/json") {
		c.W.Header().Set("Content-Type", "application/json; charset=utf-8")
		c.W.WriteHeader(status)
		return json.NewEncoder(c.W).Encode(struct {
			OCS envelope[T] `json:"ocs"`
		}{body})
	}
	c.W.Header().Set("Content-Type", davxml.ContentType)
	c.W.WriteHeader(status)
	if _, err := io.WriteString(c.W, davxml.Prolog); err != nil {
		return err
	}
	return xml.NewEncoder(c.W).Encode(body)
}

type user struct {
	ID          string `json:"id"           xml:"id"`
	DisplayName string `json:"display-name" xml:"display-name"`
	// Nextcloud spells it both ways.
	Displayname string `json:"displayname" xml:"displayname"`
	Enabled     bool   `json:"enabled"     xml:"enabled"`
	Quota       *quota `json:"quota,omitempty" xml:"quota,omitempty"`
}

type quota struct {
	Used  int64 `json:"used"  xml:"used"`
	Free  int64 `json:"free"  xml:"free"`
	Total int64 `json:"total" xml:"total"`
	Quota int64 `json:"quota" xml:"quota"`
}

func userOf(c *call.Call) (user, error) {
	u := user{ID: c.User.Name, DisplayName: c.User.Name, Displayname: c.User.Name, Enabled: true}
	limit := c.User.Quota
	if limit == 0 {
		return u, nil
	}
	root, err := c.Drive.Stat(c.Context(), drive.Root)
	u.Quota = &quota{Used: root.Size, Free: max(limit-root.Size, 0), Total: limit, Quota: limit}
	return u, err
}
