package dav

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/gateway/internal/header"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on a PROPFIND, whose names are repeated for every entry of the reply.
const (
	maxNamed      = 512
	maxNamedBytes = 64 << 10
)

// query is what a PROPFIND asks for.
type query struct {
	props     []wanted
	all       bool // and every custom property
	namesOnly bool
}

type wanted struct {
	name xml.Name
	tags
	live *liveProperty
	// named properties are reported even where they are missing.
	named bool
}

func (q *query) add(name xml.Name, named bool) {
	if !slices.ContainsFunc(q.props, func(w wanted) bool { return w.name == name }) {
		q.props = append(q.props, wanted{name: name, tags: tagsOf(name, ""), live: findLive(name), named: named})
	}
}

func parseQuery(c *call.Call) (*query, error) {
	body, err := parseBody(c, "propfind")
	if err != nil {
		return nil, err
	}
	q := &query{namesOnly: body.Child("propname") != nil}
	q.all = body == nil || q.namesOnly || body.Child("allprop") != nil
	if q.all == (body.Child("prop") != nil) || q.namesOnly && body.Child("allprop") != nil {
		return nil, fmt.Errorf("%w: a propfind holds exactly one of prop, allprop and propname", drive.ErrInvalid)
	}
	size := 0
	for i, element := range append(body.Child("prop").Elements(), body.Child("include").Elements()...) {
		if size += len(element.Name.Space) + len(element.Name.Local); i >= maxNamed || size > maxNamedBytes {
			return nil, fmt.Errorf("%w: a propfind may name %d properties, in %d bytes", drive.ErrTooLarge, maxNamed, maxNamedBytes)
		}
		q.add(element.Name, true)
	}
	for _, live := range liveProperties {
		if q.all && (!live.onRequest || q.namesOnly) {
			q.add(live.name, false)
		}
	}
	return q, nil
}

func propfind(c *call.Call) error {
	return Propfind(c, func(depth int) (listing drive.Listing, err error) {
		if depth == 1 {
			return c.Drive.List(c.Context(), c.Path)
		}
		listing.Info, err = c.Drive.Stat(c.Context(), c.Path)
		if err == nil && listing.IsFolder && depth == header.Infinity {
			err = &call.Refusal{
				Status: http.StatusForbidden, Condition: "<d:propfind-finite-depth/>",
				Err: errors.New("a PROPFIND of a folder needs the header Depth: 0 or Depth: 1"),
			}
		}
		return listing, err
	})
}

// Propfind answers a PROPFIND with what find returns for its depth. Paths are under c.Root; Entries may be nil.
func Propfind(c *call.Call, find func(depth int) (drive.Listing, error)) error {
	depth, err := header.Depth(c.R.Header)
	if err != nil {
		return err
	}
	q, err := parseQuery(c)
	if err != nil {
		return err
	}
	listing, err := find(depth)
	if err != nil {
		return err
	}
	r := &resource{Call: c, Info: listing.Info}
	if c.StreamBase != nil && !c.Tunnelled && slices.ContainsFunc(q.props, func(w wanted) bool { return w.name == downloadURL }) {
		if r.signer, err = c.Accounts.Signer(c.Context(), c.User); err != nil {
			return err
		}
	}
	reply := newMultistatus(c)
	q.respond(reply, r)
	if listing.Entries != nil {
		for r.Info = range listing.Entries {
			if q.respond(reply, r); reply.err != nil {
				break
			}
		}
	}
	return reply.finish()
}

func (q *query) respond(m *multistatus, r *resource) {
	m.begin(r.Info.Path, r.IsFolder)
	found, missing := m.found[:0], m.missing[:0]
	for _, w := range q.props {
		var has bool
		if found, has = q.appendProp(found, w, r); !has && w.named {
			missing = append(missing, w.empty...)
		}
	}
	for _, prop := range r.Props {
		name := xml.Name{Space: prop.Space, Local: prop.Name}
		if q.all && !slices.ContainsFunc(q.props, func(w wanted) bool { return w.name == name }) {
			found = q.appendCustom(found, prop)
		}
	}
	if len(found) > 0 || len(missing) == 0 {
		m.propstat(found, http.StatusOK, "")
	}
	if len(missing) > 0 {
		m.propstat(missing, http.StatusNotFound, "")
	}
	m.found, m.missing = found, missing
	m.end()
}

func (q *query) appendProp(out []byte, w wanted, r *resource) ([]byte, bool) {
	if w.live == nil {
		i := slices.IndexFunc(r.Props, func(p drive.Prop) bool { return p.Space == w.name.Space && p.Name == w.name.Local })
		if i < 0 {
			return out, false
		}
		return q.appendCustom(out, r.Props[i]), true
	}
	filled, has := w.live.value(append(out, w.start...), r)
	switch {
	case !has:
		return out, false
	case q.namesOnly || len(filled) == len(out)+len(w.start):
		return append(out, w.empty...), true
	}
	return append(filled, w.end...), true
}

func (q *query) appendCustom(out []byte, prop drive.Prop) []byte {
	t := tagsOf(xml.Name{Space: prop.Space, Local: prop.Name}, prop.Lang)
	if q.namesOnly {
		return append(out, t.empty...)
	}
	return append(out, t.start+prop.XML+t.end...)
}

// customProp returns the property that an element of a PROPPATCH sets.
func customProp(element *davxml.Element) drive.Prop {
	return drive.Prop{Space: element.Name.Space, Name: element.Name.Local, Lang: element.Lang, XML: element.InnerXML()}
}
