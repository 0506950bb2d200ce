// Package ocs answers the questions by which ownCloud and Nextcloud clients get to
// know a server: status.php, and the OCS routes for capabilities and the user.
package ocs

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

const productName = "bucketdav"

// versionFor returns the server version that a client is told. ownCloud's clients know 10. Nextcloud's warn
// of anything before 31, and its desktop skips the login flow there.
func versionFor(c *call.Call) version {
	if c.Nextcloud() {
		return version{Major: 32, String: "32.0.0"}
	}
	return version{Major: 10, Minor: 16, String: "10.16.0", Edition: "Community"}
}

type version struct {
	Major   int    `json:"major"   xml:"major"`
	Minor   int    `json:"minor"   xml:"minor"`
	Micro   int    `json:"micro"   xml:"micro"`
	String  string `json:"string"  xml:"string"`
	Edition string `json:"edition" xml:"edition"`
}

type status struct {
	Installed      bool   `json:"installed"         xml:"installed"`
	Maintenance    bool   `json:"maintenance"       xml:"maintenance"`
	NeedsDBUpgrade bool   `json:"needsDbUpgrade"    xml:"needsDbUpgrade"`
	Version        string `json:"version"           xml:"version"`
	VersionString  string `json:"versionstring"     xml:"versionstring"`
	Edition        string `json:"edition"           xml:"edition"`
	ProductName    string `json:"productname"       xml:"productname"`
	Product        string `json:"product" xml:"product"`
	// Without a product version, ownCloud 7 and OpenCloud call the server unsupported.
	ProductVersion   string `json:"productversion" xml:"productversion"`
	TransferChecksum string `json:"transfer_checksum" xml:"transfer_checksum"`
}

func statusFor(c *call.Call) status {
	v := versionFor(c)
	return status{
		Installed: true, Version: v.String + ".0", VersionString: v.String, Edition: v.Edition,
		Product: productName, ProductName: productName, ProductVersion: v.String, TransferChecksum: "md5",
	}
}

// ServeStatus answers status.php, to anybody.
func ServeStatus(c *call.Call) error {
	c.W.Header().Set("Content-Type", "application/json")
	c.W.Header().Add("Vary", "User-Agent")
	return json.NewEncoder(c.W).Encode(statusFor(c))
}

var errNoSuchCall = fmt.Errorf("%w: this server has no such call", drive.ErrNotFound)

// ServeUnknown answers a request under /ocs/ that has no route.
func ServeUnknown(c *call.Call) error { return Fail(c, errNoSuchCall) }

// ServeUser describes the user, and nobody else.
func ServeUser(c *call.Call) error {
	if !c.Reads() || c.Rest != "" && !strings.EqualFold(c.Rest, c.User.Name) {
		return errNoSuchCall
	}
	user, err := userOf(c)
	if err != nil {
		return err
	}
	return Reply(c, user)
}

// ServeAppPassword takes back the app password of a Nextcloud client whose account is removed.
func ServeAppPassword(c *call.Call) error {
	if c.R.Method != http.MethodDelete || c.Credential.Device == "" {
		return errNoSuchCall
	}
	if err := c.Accounts.Revoke(c.Context(), c.User.Name, c.Credential.Device); err != nil {
		return err
	}
	return Reply(c, struct{}{})
}

// Reply answers with data in the OCS envelope, as JSON or XML.
func Reply[T any](c *call.Call, data T) error {
	code := 200
	if strings.HasPrefix(c.R.URL.Path, "/ocs/v1.php/") {
		code = 100
	}
	return send(c, http.StatusOK, meta{Status: "ok", StatusCode: code, Message: "OK"}, data)
}

// Fail answers an error, if there is one, in the OCS envelope. It returns what is still to be answered or logged.
// The HTTP status is the error's under version 1 too: a 200 for an unknown call stops Nextcloud's desktop.
func Fail(c *call.Call, err error) error {
	if err == nil || c.W.Status != 0 {
		return err
	}
	refusal := c.Explain(err)
	if refusal.Status == http.StatusUnauthorized || refusal.Status >= http.StatusInternalServerError {
		return err
	}
	failure := meta{Status: "failure", StatusCode: refusal.Status, Message: refusal.Error()}
	if errors.Is(err, errNoSuchCall) {
		failure.StatusCode = 998
	}
	return &call.Aftermath{Err: errors.Join(err, send(c, refusal.Status, failure, List[string]{}))}
}

// List is an array in JSON, also when it is empty, and a row of <element> in XML.
type List[T any] []T

// MarshalJSON writes no null.
func (l List[T]) MarshalJSON() ([]byte, error) { return json.Marshal(append([]T{}, l...)) }

// MarshalXML writes one element with a child for each item.
func (l List[T]) MarshalXML(e *xml.Encoder, start xml.StartElement) error {
	return e.EncodeElement(struct {
		Items []T `xml:"element"`
	}{l}, start)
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

func send[T any](c *call.Call, status int, outcome meta, data T) error {
	body := envelope[T]{Meta: outcome, Data: data}
	format := c.R.URL.Query().Get("format")
	contentType := davxml.ContentType
	var encoded bytes.Buffer
	var err error
	if format == "json" || format == "" && strings.Contains(c.R.Header.Get("Accept"), "application/json") {
		contentType = "application/json; charset=utf-8"
		err = json.NewEncoder(&encoded).Encode(struct {
			OCS envelope[T] `json:"ocs"`
		}{body})
	} else {
		encoded.WriteString(davxml.Prolog)
		err = xml.NewEncoder(&encoded).Encode(body)
	}
	if err != nil {
		return err
	}
	c.W.Header().Set("Content-Type", contentType)
	c.W.Header().Set("Content-Length", strconv.Itoa(encoded.Len()))
	c.W.WriteHeader(status)
	_, err = encoded.WriteTo(c.W)
	return err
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
	// Relative is the percentage that is used.
	Relative float64 `json:"relative" xml:"relative"`
}

func userOf(c *call.Call) (user, error) {
	u := user{ID: c.User.Name, DisplayName: c.User.Name, Displayname: c.User.Name, Enabled: true}
	limit := c.User.Quota
	if limit == 0 {
		return u, nil
	}
	root, err := c.Drive.Stat(c.Context(), drive.Root)
	u.Quota = &quota{Used: root.Size, Free: max(limit-root.Size, 0), Total: limit, Quota: limit, Relative: float64(root.Size) * 100 / float64(limit)}
	return u, err
}
