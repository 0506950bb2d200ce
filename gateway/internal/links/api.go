// Package links serves public links: the OCS calls by which their owners manage them, and the routes of their visitors.
package links

import (
	"cmp"
	"fmt"
	"net/url"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
)

// API is the ocs.ShareKind of links.
type API struct {
	// Links is nil if the operator has turned links off. Clients still ask for the list.
	Links *link.Service
	// CheckAddress refuses to make a link that nobody could open.
	CheckAddress func(*call.Call) error
}

var errOff = fmt.Errorf("%w: public links are turned off on this server", drive.ErrForbidden)

// Makes implements ocs.ShareKind.
func (API) Makes(kind ocs.ShareType) bool { return kind == ocs.ByLink }

// Has implements ocs.ShareKind.
func (API) Has(id int32) bool { return id < account.FirstShareID }

// List implements ocs.ShareKind.
func (a API) List(c *call.Call, query ocs.ShareQuery) (listed []ocs.Share, err error) {
	var found []link.Located
	switch {
	case a.Links == nil || query.WithMe:
	case query.About == nil || query.About.Path == drive.Root:
		found, err = a.Links.List(c.Context(), c.User)
	default:
		found, err = a.Links.ListAround(c.Context(), c.User, query.About.Path)
	}
	for _, l := range found {
		listed = append(listed, describe(c, l))
	}
	return listed, err
}

// Create implements ocs.ShareKind.
func (a API) Create(c *call.Call, _ ocs.ShareType, path drive.Path, form url.Values) (ocs.Share, error) {
	if a.Links == nil {
		return ocs.Share{}, errOff
	}
	settings, err := readSettings(form)
	if err = cmp.Or(a.CheckAddress(c), err); err != nil {
		return ocs.Share{}, err
	}
	made, err := a.Links.Create(c.Context(), c.User, path, settings)
	return describe(c, made), err
}

// Get implements ocs.ShareKind.
func (a API) Get(c *call.Call, id int32) (ocs.Share, error) {
	if a.Links == nil {
		return ocs.Share{}, errOff
	}
	found, err := a.Links.Get(c.Context(), c.User, id)
	return describe(c, found), err
}

// Update implements ocs.ShareKind.
func (a API) Update(c *call.Call, id int32, form url.Values) (ocs.Share, error) {
	if a.Links == nil {
		return ocs.Share{}, errOff
	}
	settings, err := readSettings(form)
	if err != nil {
		return ocs.Share{}, err
	}
	changed, err := a.Links.Update(c.Context(), c.User, id, settings)
	return describe(c, changed), err
}

// Delete implements ocs.ShareKind.
func (a API) Delete(c *call.Call, id int32) error {
	if a.Links == nil {
		return errOff
	}
	return a.Links.Revoke(c.Context(), c.User, id)
}

func describe(c *call.Call, l link.Located) ocs.Share {
	s := ocs.NewShare(c, l.ID, l.File, l.Owner, l.Made)
	s.Type, s.Permissions, s.Token, s.Label, s.Name, s.Note, s.CanEdit = ocs.ByLink, l.Rights, l.Token, l.Label, l.Label, l.Note, l.Owner == c.User.Name
	if l.Token != "" {
		s.URL = c.Public.String() + link.Route + l.Token
	}
	if !l.Expires.IsZero() {
		s.Expiration = new(l.LastDay().Format(time.DateTime))
	}
	if l.PasswordHash != "" {
		s.With = new("***redacted***")
	}
	return s
}
