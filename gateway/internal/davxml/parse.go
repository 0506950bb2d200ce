// Package davxml reads WebDAV's request bodies, in whatever encoding they declare,
// and escapes text for its replies.
package davxml

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"

	"github.com/bucketdav/bucketdav/internal/drive"
)

// Limits on a request's XML.
const (
	MaxBytes    = 1 << 20
	MaxDepth    = 64
	MaxElements = 10_000
)

// Namespaces.
const (
	DAV       = "DAV:"
	OwnCloud  = "http://owncloud.org/ns"
	Nextcloud = "http://nextcloud.org/ns"
	OCS       = "http://open-collaboration-services.org/ns"
	xmlSpace  = "http://www.w3.org/XML/1998/namespace"
)

// Element is an XML element or, if it has no name, a run of text.
type Element struct {
	Name     xml.Name
	Attrs    []xml.Attr
	Lang     string // its own xml:lang, or else the nearest ancestor's
	Children []*Element
	text     string
}

// Is reports whether e is WebDAV's element of that name.
func (e *Element) Is(local string) bool { return e.Name == xml.Name{Space: DAV, Local: local} }

// Child returns the first child that Is so named, or nil. So does a nil Element.
func (e *Element) Child(local string) *Element {
	for _, child := range e.Elements() {
		if child.Is(local) {
			return child
		}
	}
	return nil
}

// Elements returns the children that are not text.
func (e *Element) Elements() []*Element {
	if e == nil {
		return nil
	}
	var elements []*Element
	for _, child := range e.Children {
		if child.Name.Local != "" {
			elements = append(elements, child)
		}
	}
	return elements
}

// Text returns all the text within e, with a space for each tag, and none at the ends.
func (e *Element) Text() string {
	var text strings.Builder
	for _, child := range e.Children {
		if text.WriteString(child.text); child.Name.Local != "" {
			text.WriteString(" " + child.Text() + " ")
		}
	}
	return strings.TrimSpace(text.String())
}

// Parse reads a document whose root has one of some names. It returns nil
// for an empty body. Charset, which may be empty, is that of the Content-Type.
func Parse(body io.Reader, charset string, roots ...xml.Name) (*Element, error) {
	raw, err := io.ReadAll(io.LimitReader(body, MaxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("%w: the body broke off: %w", drive.ErrIncomplete, err)
	}
	if len(raw) > MaxBytes {
		return nil, fmt.Errorf("%w: an XML body may have %d bytes", drive.ErrTooLarge, MaxBytes)
	}
	document, err := decode(raw, charset)
	if err != nil {
		return nil, fmt.Errorf("%w: malformed XML: %w", drive.ErrInvalid, err)
	}
	if document != nil && !slices.Contains(roots, document.Name) {
		return nil, fmt.Errorf("%w: the XML's root must be %s in the namespace %s, and not %.80q in %.80q",
			drive.ErrInvalid, roots[0].Local, roots[0].Space, document.Name.Local, document.Name.Space)
	}
	return document, nil
}

// toUTF8 goes by the bytes first, as clients' labels are often wrong. It reports whether the encoding is settled.
func toUTF8(raw []byte) (_ []byte, settled bool, err error) {
	if rest, found := bytes.CutPrefix(raw, []byte("\xef\xbb\xbf")); found {
		return rest, true, nil
	}
	var order unicode.Endianness
	switch {
	case len(raw) < 2:
		return raw, false, nil
	case raw[0] == 0xff && raw[1] == 0xfe, raw[1] == 0:
		order = unicode.LittleEndian
	case raw[0] == 0xfe && raw[1] == 0xff, raw[0] == 0:
		order = unicode.BigEndian
	default:
		return raw, false, nil
	}
	raw, err = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(raw)
	return raw, true, err
}

func fromCharset(label string, input io.Reader) (io.Reader, error) {
	encoding, err := htmlindex.Get(label)
	if err != nil {
		return nil, fmt.Errorf("the encoding %.40q is unknown; send UTF-8", label)
	}
	// Real UTF-16 is converted by now; .NET also puts that label on UTF-8.
	if name, _ := htmlindex.Name(encoding); strings.HasPrefix(name, "utf-") {
		return input, nil
	}
	return encoding.NewDecoder().Reader(input), nil
}

func decode(raw []byte, charset string) (*Element, error) {
	raw, settled, err := toUTF8(raw)
	if err != nil {
		return nil, err
	}
	if raw = bytes.Trim(raw, " \t\r\n\x00"); len(raw) == 0 {
		return nil, nil
	}
	var input io.Reader = bytes.NewReader(raw)
	if !settled && charset != "" && !strings.EqualFold(charset, "utf-8") {
		if input, err = fromCharset(charset, input); err != nil {
			return nil, err
		}
		settled = true
	}
	decoder := xml.NewDecoder(input)
	decoder.CharsetReader = fromCharset
	if settled {
		decoder.CharsetReader = func(_ string, input io.Reader) (io.Reader, error) { return input, nil }
	}
	return build(decoder)
}

func build(decoder *xml.Decoder) (*Element, error) {
	open := []*Element{{}}
	declared := map[string]bool{"": true, xmlSpace: true}
	for count := 0; ; {
		token, err := decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		parent := open[len(open)-1]
		switch token := token.(type) {
		case xml.StartElement:
			if count++; count > MaxElements || len(open) > MaxDepth {
				return nil, fmt.Errorf("it may have %d elements, nested %d deep", MaxElements, MaxDepth)
			}
			element, err := start(token.Copy(), parent.Lang, declared)
			if err != nil {
				return nil, err
			}
			parent.Children, open = append(parent.Children, element), append(open, element)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			parent.Children = append(parent.Children, &Element{text: string(token)})
		}
	}
	roots := open[0].Elements()
	if len(roots) != 1 || open[0].Text() != roots[0].Text() {
		return nil, errors.New("it must have one root element, and no text outside it")
	}
	return roots[0], nil
}

// start checks the namespaces, which encoding/xml does not: it takes an undeclared prefix for one.
func start(token xml.StartElement, lang string, declared map[string]bool) (*Element, error) {
	element := &Element{Name: token.Name, Attrs: token.Attr, Lang: lang}
	names := []xml.Name{token.Name}
	seen := make(map[xml.Name]bool, len(token.Attr))
	for _, attr := range token.Attr {
		switch {
		case seen[attr.Name]:
			return nil, fmt.Errorf("the attribute %.40q is repeated", attr.Name.Local)
		case attr.Name.Space == "xmlns" && !plainName(attr.Name.Local):
			return nil, fmt.Errorf("%.40q cannot be a prefix", attr.Name.Local)
		case attr.Name.Space == "xmlns" && (attr.Value == "" || attr.Name.Local == "xmlns" || (attr.Name.Local == "xml") != (attr.Value == xmlSpace)):
			return nil, fmt.Errorf("the prefix %.40q cannot be bound to %.80q", attr.Name.Local, attr.Value)
		case attr.Name.Space == "xmlns", attr.Name == xml.Name{Local: "xmlns"}:
			declared[attr.Value] = true
		case attr.Name == xml.Name{Space: xmlSpace, Local: "lang"}:
			element.Lang = attr.Value
		default:
			names = append(names, attr.Name)
		}
		seen[attr.Name] = true
	}
	for _, name := range names {
		if !declared[name.Space] || !plainName(name.Local) || token.Name.Space == xmlSpace {
			return nil, fmt.Errorf("the name %.40q has a prefix that is not declared, or is no name", name.Local)
		}
	}
	return element, nil
}

// plainName reports whether what follows a prefix can also stand without one.
func plainName(local string) bool {
	if strings.Contains(local, ":") {
		return false
	}
	if first := local[0] | 0x20; first >= 'a' && first <= 'z' {
		return true
	}
	_, err := xml.NewDecoder(strings.NewReader("<" + local + "/>")).Token()
	return err == nil
}
