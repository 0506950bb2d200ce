package dav

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/text/unicode/norm"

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

// Query is the properties that a request asks for.
type Query struct {
	names     []xml.Name
	all       bool // and every custom property
	namesOnly bool
}

// NewQuery reads the names in a d:prop element. Without one it asks for all properties.
func NewQuery(prop *davxml.Element) (Query, error) {
	names, err := namesIn(prop)
	return Query{names: names, all: prop == nil}, err
}

func namesIn(lists ...*davxml.Element) (names []xml.Name, err error) {
	count, size := 0, 0
	for _, list := range lists {
		for _, element := range list.Elements() {
			count, size = count+1, size+len(element.Name.Space)+len(element.Name.Local)
			if count > maxNamed || size > maxNamedBytes {
				return nil, fmt.Errorf("%w: a request may name %d properties, in %d bytes", drive.ErrTooLarge, maxNamed, maxNamedBytes)
			}
			names = append(names, element.Name)
		}
	}
	return names, nil
}

// maxRemembered is more than the body that any sync client sends with every PROPFIND.
const maxRemembered = 4 << 10

type propfindBody struct{ contentType, text string }

// remembered spares those bodies their parsing.
var remembered, _ = lru.New[propfindBody, Query](64) // fails only for a size below 1

// ReadPropfind reads the body of a PROPFIND.
func ReadPropfind(c *call.Call) (Query, error) {
	if c.R.ContentLength <= 0 || c.R.ContentLength > maxRemembered {
		return parsePropfind(c, c.R.Body)
	}
	text, err := readUsualXML(c.R.Body)
	if err != nil {
		return Query{}, err
	}
	body := propfindBody{contentType: c.R.Header.Get("Content-Type"), text: string(text)}
	q, known := remembered.Get(body)
	if !known {
		if q, err = parsePropfind(c, bytes.NewReader(text)); err == nil {
			remembered.Add(body, q)
		}
	}
	return q, err
}

func parsePropfind(c *call.Call, text io.Reader) (q Query, err error) {
	body, err := parseXML(c, text, dav("propfind"))
	if err != nil {
		return q, err
	}
	q.namesOnly = body.Child("propname") != nil
	q.all = body == nil || q.namesOnly || body.Child("allprop") != nil
	if q.all == (body.Child("prop") != nil) || q.namesOnly && body.Child("allprop") != nil {
		return q, fmt.Errorf("%w: a propfind holds exactly one of prop, allprop and propname", drive.ErrInvalid)
	}
	q.names, err = namesIn(body.Child("prop"), body.Child("include"))
	q.names = slices.Clip(q.names)
	return q, err
}

func propfind(c *call.Call) error {
	var tree drive.Tree
	reply, top, err := beginPropfind(c, func(depth int) (listing drive.Listing, err error) {
		if depth == 1 {
			return c.Drive.List(c.Context(), c.Path)
		}
		listing.Info, err = c.Drive.Stat(c.Context(), c.Path)
		if err == nil && depth == header.Infinity && listing.IsFolder {
			if tree, err = openTree(c, listing.Path); err == nil {
				listing.Info, err = tree.Stat(listing.Path) // the folder at the same moment as its entries
			}
		}
		return listing, err
	})
	if err == nil && tree != nil {
		err = reply.addTree(tree, top)
	}
	if err != nil {
		return err
	}
	return reply.Finish()
}

// Propfind answers a PROPFIND with what find returns for its depth. Paths are under c.Root; Entries may be nil.
func Propfind(c *call.Call, find func(depth int) (drive.Listing, error)) error {
	reply, _, err := beginPropfind(c, find)
	if err != nil {
		return err
	}
	return reply.Finish()
}

// beginPropfind writes the listing that find returns, and gives back its path.
func beginPropfind(c *call.Call, find func(depth int) (drive.Listing, error)) (_ *Reply, top drive.Path, err error) {
	depth, noRoot, err := header.ListingDepth(c.R.Header)
	if err != nil {
		return nil, top, err
	}
	q, err := ReadPropfind(c)
	if err != nil {
		return nil, top, err
	}
	listing, err := find(depth)
	if err != nil {
		return nil, top, err
	}
	reply, err := NewReply(c, q)
	if err != nil {
		return nil, top, err
	}
	// Clients look for the path that they asked about, and cut it from the other hrefs.
	if norm.NFC.String(string(listing.Path)) == norm.NFC.String(string(c.Path)) {
		reply.asked, reply.stored = c.Path, listing.Path
	}
	if !noRoot || !listing.IsFolder {
		reply.Add(listing.Info)
	}
	if listing.Entries != nil {
		for entry := range listing.Entries {
			if !reply.Add(entry) {
				break
			}
		}
	}
	return reply, listing.Path, nil
}

// customProp returns the property that an element of a PROPPATCH sets.
func customProp(element *davxml.Element) drive.Prop {
	return drive.Prop{Space: element.Name.Space, Name: element.Name.Local, Lang: element.Lang, XML: element.InnerXML()}
}
