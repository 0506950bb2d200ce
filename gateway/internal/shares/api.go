// Package shares serves the calls and the properties by which clients make and show shares between accounts.
// The files of a share need nothing from here: they are part of the user's drive.
package shares

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/ocs"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/share"
)

// API is the ocs.ShareKind of shares.
type API struct{ Storage drive.Storage }

// service acts with the request's credential.
func (a API) service(c *call.Call) share.Service { return share.New(a.Storage, c.Accounts) }

// Makes implements ocs.ShareKind.
func (API) Makes(kind ocs.ShareType) bool { return kind == ocs.WithUser || kind == ocs.WithGroup }

// Has implements ocs.ShareKind.
func (API) Has(id int32) bool { return id >= account.FirstShareID }

// List implements ocs.ShareKind. Team folders are no shares to clients.
func (a API) List(c *call.Call, query ocs.ShareQuery) (listed []ocs.Share, err error) {
	var found []share.Located
	switch {
	case query.WithMe:
		found, err = a.service(c).Received(c.Context(), c.User)
	case query.About == nil || query.About.Share == nil:
		found, err = a.service(c).Given(c.Context(), c.User)
	}
	for _, s := range found {
		if s.Team == nil {
			listed = append(listed, describe(c, s))
		}
	}
	return listed, err
}

// Create implements ocs.ShareKind. Without permissions, the share is read-only.
func (a API) Create(c *call.Call, kind ocs.ShareType, path drive.Path, form url.Values) (ocs.Share, error) {
	rights, err := readSettings(form)
	if err != nil {
		return ocs.Share{}, err
	}
	to := account.Recipient{Name: form.Get("shareWith"), Group: kind == ocs.WithGroup}
	if to.Name == "" {
		return ocs.Share{}, fmt.Errorf("%w: the parameter shareWith is missing", drive.ErrInvalid)
	}
	made, err := a.service(c).Create(c.Context(), c.User, path, to, *cmp.Or(rights, new(drive.CanRead)))
	return describe(c, made), err
}

// Get implements ocs.ShareKind.
func (a API) Get(c *call.Call, id int32) (ocs.Share, error) {
	for _, query := range []ocs.ShareQuery{{}, {WithMe: true}} {
		listed, err := a.List(c, query)
		if i := slices.IndexFunc(listed, func(s ocs.Share) bool { return s.ID == fmt.Sprint(id) }); i >= 0 {
			return listed[i], nil
		} else if err != nil {
			return ocs.Share{}, err
		}
	}
	return ocs.Share{}, account.NoShare(id)
}

// Update implements ocs.ShareKind.
func (a API) Update(c *call.Call, id int32, form url.Values) (ocs.Share, error) {
	rights, err := readSettings(form)
	if err == nil && rights != nil {
		err = a.service(c).SetRights(c.Context(), c.User, id, *rights)
	}
	if err != nil {
		return ocs.Share{}, err
	}
	return a.Get(c, id)
}

// Delete implements ocs.ShareKind.
func (a API) Delete(c *call.Call, id int32) error { return a.service(c).End(c.Context(), c.User, id) }

// readSettings refuses what only links have, since whoever sets an expiry relies on it.
func readSettings(form url.Values) (*drive.Rights, error) {
	for _, only := range [][2]string{{"expireDate", "an expiry"}, {"password", "a password"}, {"note", "a note"}} {
		if form.Get(only[0]) != "" {
			return nil, fmt.Errorf("%w: only a public link can have %s; a share with an account or a group cannot", drive.ErrInvalid, only[1])
		}
	}
	return ocs.ReadRights(form)
}

func typeOf(to account.Recipient) ocs.ShareType {
	if to.Group {
		return ocs.WithGroup
	}
	return ocs.WithUser
}

func describe(c *call.Call, s share.Located) ocs.Share {
	described := ocs.NewShare(c, s.ID, s.File, s.Owner, s.Made)
	described.Type, described.Permissions, described.CanEdit = typeOf(s.To), s.Rights, s.File.Share == nil
	described.With, described.WithName = &s.To.Name, &s.To.Name
	return described
}
