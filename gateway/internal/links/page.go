package links

import (
	"errors"
	"net/http"
	"strings"

	"github.com/bucketdav/bucketdav/gateway/internal/archive"
	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/web"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// SignedZipRoute is where a visitor is sent for a ZIP that is too large for the front door.
const SignedZipRoute = call.SignedRoute + "link-zip/"

// ServeSignedZip serves SignedZipRoute. It opens the link again, so a ticket ends with its link.
func (v Visitors) ServeSignedZip(c *call.Call) error {
	return archive.ServeSigned(c, SignedZipRoute, func(ticket archive.Ticket) (string, error) {
		token, pass, _ := strings.Cut(ticket.Claim, "/")
		visit, err := v.enter(c, token, link.Credentials{Pass: pass})
		if err != nil {
			return "", err
		}
		return visit.File.Path.Name(), nil
	})
}

// ServePage serves a visitor's page, its password form, and TOKEN/download and TOKEN/zip.
func (v Visitors) ServePage(c *call.Call) error {
	token, action, _ := strings.Cut(strings.TrimSuffix(c.Rest, "/"), "/")
	route := link.Route + token
	if c.R.Method == http.MethodPost && action == "" {
		return v.unlock(c, token)
	}
	visit, err := v.enterByPath(c)
	switch {
	case errors.Is(err, link.ErrPassword):
		return askPassword(c, token, action)
	case err != nil:
		return showRefusal(c, err)
	case action == "zip":
		return showRefusal(c, ticketOf(visit).Serve(c, visit.File.Path.Name()))
	case action == "download":
		return showRefusal(c, v.download(c, visit))
	case c.R.Method != http.MethodGet && c.R.Method != http.MethodHead:
		return c.NotAllowed("GET, HEAD, POST")
	case action != "":
		return showRefusal(c, link.ErrNoLink)
	}
	if c.Path, err = drive.ParsePath(c.R.URL.Query().Get("path")); err != nil {
		return showRefusal(c, err)
	}
	if c.Path != drive.Root {
		if err := v.serveFile(c, c.Path); !errors.Is(err, drive.ErrIsFolder) {
			return showRefusal(c, err)
		}
	}
	shown := web.Link{
		Route: route, Files: c.Root, Name: visit.File.Path.Name(), Owner: visit.Owner, Note: visit.Note, Expires: visit.Expires,
		IsFolder: visit.File.IsFolder, CanRead: visit.Rights.Has(drive.CanRead), CanCreate: visit.Rights.Has(drive.CanCreate),
		CanChange: visit.Rights.Has(drive.ReadWrite) || !visit.File.IsFolder && visit.Rights.Has(drive.CanUpdate),
	}
	if !c.User.ReadOnly {
		shown.Uploads = UploadsRoute + token + "/"
	}
	return showRefusal(c, web.ShowLink(c, shown))
}

// serveFile serves a file or its preview as at its WebDAV address. The path has come in the query, where no front door cuts it.
func (v Visitors) serveFile(c *call.Call, path drive.Path) error {
	defer func(path string, cuts bool) { c.R.URL.Path, c.CutsPaths = path, cuts }(c.R.URL.Path, c.CutsPaths)
	c.R.URL.Path, c.CutsPaths = c.Root+string(path), false
	return v.ServeMount(c)
}

// showRefusal answers an error, if there is one, with a page.
func showRefusal(c *call.Call, err error) error {
	if errors.Is(err, link.ErrNoLink) {
		return web.ShowMessage(c, http.StatusNotFound, "This link does not work", "It may have expired or been revoked, or its file may have been deleted.")
	}
	return web.ShowError(c, err)
}
