package call

import (
	"cmp"
	"encoding/xml"
	"slices"

	"github.com/bucketdav/bucketdav/gateway/internal/davxml"
	"github.com/bucketdav/bucketdav/internal/drive"
)

// Property is a live WebDAV property that a feature adds. It is left out of allprop.
type Property struct {
	Name xml.Name
	// Load is called once for a reply that asks for the property, and makes whatever requests it needs.
	Load func(*Call) (Value, error)
	// Set, if not nil, lets a user's PROPPATCH change the property. It adds that change to a patch.
	Set func(patch *drive.Patch, text string, remove bool) error
	// Visitors is set if a link's visitors see it too.
	Visitors bool
}

// Value returns a property's inner XML for one entry, and whether it has the property. It makes no request.
type Value func(drive.Info) (xml string, has bool)

// PlainProperty returns one whose value is text that follows from the request and the entry alone.
func PlainProperty(name xml.Name, value func(*Call, *drive.Info) (text string, has bool)) Property {
	return Property{Name: name, Load: func(c *Call) (Value, error) {
		return func(file drive.Info) (string, bool) {
			text, has := value(c, &file)
			return davxml.Escape(text), has
		}, nil
	}}
}

// AddProperty adds a feature's property. If another feature has one of that name, the values of the two follow each other.
func (s *Site) AddProperty(added Property) {
	i := slices.IndexFunc(s.Properties, func(p Property) bool { return p.Name == added.Name })
	if i < 0 {
		s.Properties = append(s.Properties, added)
		return
	}
	earlier := s.Properties[i]
	s.Properties[i].Load = func(c *Call) (Value, error) {
		first, firstErr := earlier.Load(c)
		second, secondErr := added.Load(c)
		return func(file drive.Info) (string, bool) {
			start, hasStart := first(file)
			end, hasEnd := second(file)
			return start + end, hasStart || hasEnd
		}, cmp.Or(firstErr, secondErr)
	}
}
