package ocs

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// SharesCall is the one by which clients manage both links and shares. An id may follow it.
const SharesCall = "apps/files_sharing/api/v1/shares/"

// ShareType says to whom something is given.
type ShareType int

// The types that there are here.
const (
	WithUser  ShareType = 0
	WithGroup ShareType = 1
	ByLink    ShareType = 3
)

// ShareKind is a feature's part of SharesCall.
type ShareKind interface {
	// Makes and Has report whether a type, and an id, are this kind's.
	Makes(ShareType) bool
	Has(id int32) bool
	// List may leave out what the query does not want.
	List(c *call.Call, query ShareQuery) ([]Share, error)
	Create(c *call.Call, kind ShareType, path drive.Path, form url.Values) (Share, error)
	Get(c *call.Call, id int32) (Share, error)
	Update(c *call.Call, id int32, form url.Values) (Share, error)
	Delete(c *call.Call, id int32) error
}

// ShareQuery says which links and shares a client asks for.
type ShareQuery struct {
	// WithMe asks for what the user has received, and not for what they have given.
	WithMe bool
	// About, if set, is the file whose own are wanted or, with Subfiles, the folder whose entries' are.
	About    *drive.Info
	Subfiles bool
}

func (q ShareQuery) wants(s Share) bool {
	switch {
	case q.About == nil:
		return true
	case q.Subfiles:
		return s.file.Path.Parent() == q.About.Path
	}
	return s.file.ID == q.About.ID
}

// Shares serves SharesCall.
type Shares []ShareKind

// Serve handles a user's request.
func (kinds Shares) Serve(c *call.Call) error {
	c.W.Header().Set("Cache-Control", "no-store")
	if c.Rest == "" {
		switch c.R.Method {
		case http.MethodGet:
			return kinds.list(c)
		case http.MethodPost:
			return kinds.create(c)
		}
		return c.NotAllowed("GET, POST")
	}
	number, err := strconv.ParseInt(c.Rest, 10, 32)
	id := int32(number)
	i := slices.IndexFunc(kinds, func(kind ShareKind) bool { return kind.Has(id) })
	if err != nil || i < 0 {
		return fmt.Errorf("%w: there is no link or share %.40q", drive.ErrNotFound, c.Rest)
	}
	switch c.R.Method {
	case http.MethodGet:
		found, err := kinds[i].Get(c, id)
		return replyUnless(c, err, List[Share]{found})
	case http.MethodPut:
		form, err := readShareForm(c)
		if err != nil {
			return err
		}
		changed, err := kinds[i].Update(c, id, form)
		return replyUnless(c, err, changed)
	case http.MethodDelete:
		return replyUnless(c, kinds[i].Delete(c, id), List[Share]{})
	}
	return c.NotAllowed("GET, PUT, DELETE")
}

func replyUnless[T any](c *call.Call, err error, data T) error {
	if err != nil {
		return err
	}
	return Reply(c, data)
}

func readShareForm(c *call.Call) (url.Values, error) {
	form, err := ReadForm(c)
	if err == nil && IsTrue(form.Get("hideDownload")) {
		err = fmt.Errorf("%w: this server cannot hide downloads: whoever can see a file can save it", drive.ErrInvalid)
	}
	return form, err
}

func (kinds Shares) list(c *call.Call) error {
	parameters := c.R.URL.Query()
	query := ShareQuery{WithMe: IsTrue(parameters.Get("shared_with_me")), Subfiles: IsTrue(parameters.Get("subfiles"))}
	if text := parameters.Get("path"); text != "" {
		path, err := drive.ParsePath(text)
		if err != nil {
			return err
		}
		about, err := c.Drive.Stat(c.Context(), path)
		if query.About = &about; err != nil {
			return err
		}
	}
	var listed List[Share]
	for _, kind := range kinds {
		found, err := kind.List(c, query)
		if err != nil {
			return err
		}
		listed = append(listed, slices.DeleteFunc(found, func(s Share) bool { return !query.wants(s) })...)
	}
	return Reply(c, listed)
}

func (kinds Shares) create(c *call.Call) error {
	form, err := readShareForm(c)
	if err != nil {
		return err
	}
	number, err := strconv.Atoi(form.Get("shareType"))
	i := slices.IndexFunc(kinds, func(kind ShareKind) bool { return kind.Makes(ShareType(number)) })
	switch {
	case (err != nil || i < 0) && len(kinds) == 1:
		return fmt.Errorf("%w: this server has one user, and shares by public link only, which is shareType %d", drive.ErrInvalid, ByLink)
	case err != nil || i < 0:
		return fmt.Errorf("%w: the shareType must be %d for an account, %d for a group or %d for a public link", drive.ErrInvalid, WithUser, WithGroup, ByLink)
	case form.Get("path") == "":
		return fmt.Errorf("%w: the parameter path is missing", drive.ErrInvalid)
	}
	path, err := drive.ParsePath(form.Get("path"))
	if err != nil {
		return err
	}
	made, err := kinds[i].Create(c, ShareType(number), path, form)
	return replyUnless(c, err, made)
}
