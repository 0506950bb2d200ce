// Package links serves public links: the OCS calls by which their owners manage them, and the routes of their visitors.
package links

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// APIRoute is the OCS call for shares. A link's id may follow it.
const APIRoute = "apps/files_sharing/api/v1/shares/"

// publicLink is the one share type that there is here.
const publicLink = 3

// API serves APIRoute.
type API struct {
	Links *link.Service
}

// Serve handles a user's request.
func (a API) Serve(c *call.Call) error {
	c.W.Header().Set("Cache-Control", "no-store")
	if c.Rest == "" {
		switch c.R.Method {
		case http.MethodGet:
			return a.list(c)
		case http.MethodPost:
			return a.create(c)
		}
		return c.NotAllowed("GET, POST")
	}
	number, err := strconv.ParseInt(c.Rest, 10, 32)
	if err != nil {
		return fmt.Errorf("%w: there is no link %.40q", drive.ErrNotFound, c.Rest)
	}
	switch id := int32(number); c.R.Method {
	case http.MethodGet:
		found, err := a.Links.Get(c.Context(), c.User, id)
		if err != nil {
			return err
		}
		return ocs.Reply(c, ocs.List[element]{describe(c, found)})
	case http.MethodPut:
		return a.update(c, id)
	case http.MethodDelete:
		if err := a.Links.Revoke(c.Context(), c.User, id); err != nil {
			return err
		}
		return ocs.Reply(c, ocs.List[element]{})
	}
	return c.NotAllowed("GET, PUT, DELETE")
}

// ServeOff stands in for Serve where the operator has turned links off. Clients still ask for the list.
func ServeOff(c *call.Call) error {
	if c.R.Method == http.MethodGet && c.Rest == "" {
		return ocs.Reply(c, ocs.List[element]{})
	}
	return fmt.Errorf("%w: public links are turned off on this server", drive.ErrForbidden)
}

func (a API) list(c *call.Call) error {
	query := c.R.URL.Query()
	var elements ocs.List[element]
	if isTrue(query.Get("shared_with_me")) {
		return ocs.Reply(c, elements)
	}
	wanted, err := filter(c, query.Get("path"), isTrue(query.Get("subfiles")))
	if err != nil {
		return err
	}
	links, err := a.Links.List(c.Context(), c.User)
	if err != nil {
		return err
	}
	for _, l := range slices.DeleteFunc(links, func(l link.Located) bool { return !wanted(l.File) }) {
		elements = append(elements, describe(c, l))
	}
	return ocs.Reply(c, elements)
}

// filter accepts the file at a path, or with subfiles the entries of the folder there. With no path it accepts all.
func filter(c *call.Call, text string, subfiles bool) (func(drive.Info) bool, error) {
	if text == "" {
		return func(drive.Info) bool { return true }, nil
	}
	path, err := drive.ParsePath(text)
	if err != nil {
		return nil, err
	}
	named, err := c.Drive.Stat(c.Context(), path)
	if subfiles {
		return func(file drive.Info) bool { return file.Path.Parent() == named.Path }, err
	}
	return func(file drive.Info) bool { return file.ID == named.ID }, err
}

func (a API) create(c *call.Call) error {
	form, err := readForm(c)
	if err != nil {
		return err
	}
	if form.Get("shareType") != strconv.Itoa(publicLink) {
		return fmt.Errorf("%w: this server shares by public link only, which is shareType %d", drive.ErrInvalid, publicLink)
	}
	if form.Get("path") == "" {
		return fmt.Errorf("%w: the parameter path is missing", drive.ErrInvalid)
	}
	path, pathErr := drive.ParsePath(form.Get("path"))
	settings, err := readSettings(form)
	if err := errors.Join(pathErr, err); err != nil {
		return err
	}
	made, err := a.Links.Create(c.Context(), c.User, path, settings)
	if err != nil {
		return err
	}
	return ocs.Reply(c, describe(c, made))
}

func (a API) update(c *call.Call, id int32) error {
	form, err := readForm(c)
	if err != nil {
		return err
	}
	settings, err := readSettings(form)
	if err != nil {
		return err
	}
	changed, err := a.Links.Update(c.Context(), c.User, id, settings)
	if err != nil {
		return err
	}
	return ocs.Reply(c, describe(c, changed))
}
