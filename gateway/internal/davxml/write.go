package davxml

import (
	"encoding/xml"
	"fmt"
	"strings"
)

// How every XML reply starts, and its type, which desktops insist on to the letter.
const (
	Prolog      = `<?xml version="1.0" encoding="utf-8"?>` + "\n"
	ContentType = "application/xml; charset=utf-8"
)

// Escape makes text safe as content and as an attribute's value. What XML cannot hold becomes U+FFFD.
func Escape(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`<>&"'`, r) }) {
		return text
	}
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(text)) // a Builder never fails
	return escaped.String()
}

// InnerXML returns e's content so that it means the same wherever it is put.
func (e *Element) InnerXML() string {
	var out strings.Builder
	for _, child := range e.Children {
		child.write(&out)
	}
	return out.String()
}

func (e *Element) write(out *strings.Builder) {
	if e.Name.Local == "" {
		out.WriteString(Escape(e.text))
		return
	}
	fmt.Fprintf(out, `<%s xmlns="%s"`, e.Name.Local, Escape(e.Name.Space))
	// Declarations are kept, because text may use their prefixes.
	prefixes := map[string]string{xmlSpace: "xml"}
	taken := make(map[string]bool)
	for _, attr := range e.Attrs {
		if attr.Name.Space == "xmlns" {
			prefixes[attr.Value], taken[attr.Name.Local] = attr.Name.Local, true
			fmt.Fprintf(out, ` xmlns:%s="%s"`, attr.Name.Local, Escape(attr.Value))
		}
	}
	var attributes strings.Builder // after all declarations, so that a second pass changes nothing
	for _, attr := range e.Attrs {
		name, space := attr.Name.Local, attr.Name.Space
		if space == "xmlns" || space == "" && name == "xmlns" {
			continue
		}
		for n := len(taken); space != "" && prefixes[space] == ""; n++ {
			if prefix := fmt.Sprintf("a%d", n); !taken[prefix] {
				prefixes[space], taken[prefix] = prefix, true
				fmt.Fprintf(out, ` xmlns:%s="%s"`, prefix, Escape(space))
			}
		}
		if space != "" {
			name = prefixes[space] + ":" + name
		}
		fmt.Fprintf(&attributes, ` %s="%s"`, name, Escape(attr.Value))
	}
	out.WriteString(attributes.String() + ">")
	for _, child := range e.Children {
		child.write(out)
	}
	out.WriteString("</" + e.Name.Local + ">")
}
