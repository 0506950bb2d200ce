package dav

import (
	"encoding/xml"
	"net/http"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Reply is a multistatus that answers a Query about any number of entries. It is sent while it is being written.
type Reply struct {
	query   Query
	columns []column
	out     *multistatus
	entry   resource
	// asked is how the request spelt the path that is stored as stored, in another Unicode form.
	asked, stored drive.Path
}

// column is a property that is looked for on every entry.
type column struct {
	name xml.Name
	tags
	// live is nil for a custom property.
	live liveValue
	// named properties are reported even where they are missing.
	named bool
}

// NewReply loads what the query's properties need. Hrefs are under c.Root. Set any headers before the first Add.
func NewReply(c *call.Call, q Query) (_ *Reply, err error) {
	root, err := c.ListedRoot()
	if err != nil {
		return nil, err
	}
	r := &Reply{query: q, out: newMultistatus(c, root), entry: resource{Call: c, noCreationDate: c.Agent().MisreadsCreationDate}}
	for _, name := range q.names {
		if r.hasColumn(name) {
			continue
		}
		live, err := loadLive(c, name)
		if err != nil {
			return nil, err
		}
		r.columns = append(r.columns, column{name: name, tags: tagsOf(name, ""), live: live, named: true})
	}
	for _, live := range liveProperties {
		if q.all && (!live.onRequest || q.namesOnly) && !r.hasColumn(live.name) {
			r.columns = append(r.columns, column{name: live.name, tags: tagsOf(live.name, ""), live: live.value})
		}
	}
	if c.StreamBase != nil && !c.Tunnelled && c.Visitor == "" && r.hasColumn(downloadURL) {
		r.entry.signer, err = c.Accounts.Signer(c.Context(), c.Credential)
	}
	return r, err
}

func (r *Reply) hasColumn(name xml.Name) bool {
	return slices.ContainsFunc(r.columns, func(c column) bool { return c.name == name })
}

// loadLive returns nil for a custom property. A feature's property replaces a built-in one.
func loadLive(c *call.Call, name xml.Name) (liveValue, error) {
	feature := findFeature(c, name)
	if feature == nil {
		if live := findLive(name); live != nil {
			return live.value, nil
		}
		return nil, nil
	}
	if c.Visitor != "" && !feature.Visitors {
		return func(out []byte, _ *resource) ([]byte, bool) { return out, false }, nil
	}
	value, err := feature.Load(c)
	return func(out []byte, r *resource) ([]byte, bool) {
		inner, has := value(r.Info)
		return append(out, inner...), has
	}, err
}

// TextProp returns a property whose value is plain text.
func TextProp(space, name, text string) drive.Prop {
	return drive.Prop{Space: space, Name: name, XML: davxml.Escape(text)}
}

// Add writes one entry, which may be made up. Its own properties stand in for any others
// of their names. Add reports false once the reply has failed, and Finish then says why.
func (r *Reply) Add(info drive.Info, own ...drive.Prop) bool {
	r.entry.Info, r.entry.own = info, own
	m := r.out
	if !r.begin(info) {
		return m.err == nil
	}
	found, missing := m.found[:0], m.missing[:0]
	for i := range r.columns {
		var has bool
		if found, has = r.appendColumn(found, &r.columns[i]); !has && r.columns[i].named {
			missing = append(missing, r.columns[i].empty...)
		}
	}
	if r.query.all {
		found = r.appendRest(found)
	}
	if len(found) > 0 || len(missing) == 0 {
		m.propstat(found, http.StatusOK, "")
	}
	if len(missing) > 0 {
		m.propstat(missing, http.StatusNotFound, "")
	}
	m.found, m.missing = found, missing
	m.end()
	return m.err == nil
}

// begin writes an entry's href, and reports whether the entry is listed.
func (r *Reply) begin(info drive.Info) bool {
	c, root, path := r.entry.Call, r.out.root, info.Path
	if r.asked != r.stored && r.stored.Contains(path) {
		path = path.Rebase(r.stored, r.asked)
	}
	if c.RootFor != nil {
		route, listed := c.RootFor(path)
		if !listed {
			return false
		}
		root = davxml.Escape(c.Href(route))
	}
	r.out.beginUnder(root, path, info.IsFolder)
	return true
}

// Finish ends the reply.
func (r *Reply) Finish() error { return r.out.finish() }

func nameOf(prop drive.Prop) xml.Name { return xml.Name{Space: prop.Space, Local: prop.Name} }

func (r *Reply) appendColumn(out []byte, c *column) ([]byte, bool) {
	matches := func(p drive.Prop) bool { return nameOf(p) == c.name }
	if i := slices.IndexFunc(r.entry.own, matches); i >= 0 {
		return r.appendCustom(out, r.entry.own[i]), true
	}
	if c.live == nil {
		if i := slices.IndexFunc(r.entry.Props, matches); i >= 0 {
			return r.appendCustom(out, current(r.entry.Props[i], &r.entry.Info)), true
		}
		return out, false
	}
	filled, has := c.live(append(out, c.start...), &r.entry)
	switch {
	case !has:
		return out, false
	case r.query.namesOnly || len(filled) == len(out)+len(c.start):
		return append(out, c.empty...), true
	}
	return append(filled, c.end...), true
}

// appendRest appends the entry's properties that have no column. A stored one with a live one's name stays hidden.
func (r *Reply) appendRest(out []byte) []byte {
	for _, prop := range r.entry.own {
		if !r.hasColumn(nameOf(prop)) {
			out = r.appendCustom(out, prop)
		}
	}
	for _, prop := range r.entry.Props {
		if name := nameOf(prop); !r.hasColumn(name) && findLive(name) == nil && findFeature(r.entry.Call, name) == nil {
			out = r.appendCustom(out, current(prop, &r.entry.Info))
		}
	}
	return out
}

func (r *Reply) appendCustom(out []byte, prop drive.Prop) []byte {
	t := tagsOf(nameOf(prop), prop.Lang)
	if r.query.namesOnly {
		return append(out, t.empty...)
	}
	return append(out, t.start+prop.XML+t.end...)
}
