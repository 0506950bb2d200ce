package davxml

import (
	"encoding/xml"
	"errors"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	const body = `<p xmlns="DAV:">café</p>`
	latin := strings.Replace(body, "é", "\xe9", 1)
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
		return encoded
	}
	for name, c := range map[string]struct{ body, charset string }{
		"plain":                   {body, "utf-8"},
		"mark and blank lines":    {"\uFEFF\r\n " + `<?xml version="1.0"?>` + body + "\r\n\x00", ""},
		"UTF-16LE with a mark":    {utf16(unicode.LittleEndian, unicode.UseBOM, `<?xml version="1.0" encoding="UTF-16"?>`+body), "utf-8"},
		"UTF-16BE without a mark": {utf16(unicode.BigEndian, unicode.IgnoreBOM, body), ""},
		"UTF-8 labelled UTF-16":   {`<?xml version="1.0" encoding="utf-16"?>` + body, ""},
		"declared Latin-1":        {`<?xml version="1.0" encoding="ISO-8859-1"?>` + latin, ""},
		"Latin-1 by content type": {latin, "windows-1252"},
	} {
		if root, err := Parse(strings.NewReader(c.body), c.charset, xml.Name{Space: DAV, Local: "p"}); err != nil || root.Text() != "café" {
			t.Errorf("%s gave %+v, %v", name, root, err)
		}
	}
}

func TestBadXMLIsRefused(t *testing.T) {
	for _, body := range []string{
		`<p xmlns="DAV:">`, `<p/>`, `<D:p/>`, `<p xmlns="DAV:"/><p xmlns="DAV:"/>`, `<p xmlns="DAV:"/>x`, `<p xmlns="DAV:"><x:a/></p>`,
		`<p xmlns="DAV:" xmlns:x=""/>`, `<p xmlns="DAV:" a="1" a="2"/>`, "<p xmlns=\"DAV:\">\xff</p>",
		`<!DOCTYPE p [<!ENTITY e SYSTEM "file:///etc/passwd">]><p xmlns="DAV:">&e;</p>`,
		`<p xmlns="DAV:">` + strings.Repeat("<a>", MaxDepth) + strings.Repeat("</a>", MaxDepth) + "</p>",
		`<p xmlns="DAV:">` + strings.Repeat("<a/>", MaxElements) + "</p>",
	} {
		if _, err := Parse(strings.NewReader(body), "", xml.Name{Space: DAV, Local: "p"}); !errors.Is(err, drive.ErrInvalid) {
			t.Errorf("%.60q gave %v", body, err)
		}
	}
	if _, err := Parse(strings.NewReader(strings.Repeat(" ", MaxBytes+1)), "", xml.Name{Space: DAV, Local: "p"}); !errors.Is(err, drive.ErrTooLarge) {
		t.Errorf("a large body gave %v", err)
	}
}

// A stored property that is not well-formed would break its whole folder's listing.
func FuzzInnerXML(f *testing.F) {
	f.Add(`a<x:b xmlns:x="urn:x" xmlns:a0="urn:y" o:c="1&amp;" xml:lang="en"><c xmlns=""><![CDATA[<]]>&#13;</c></x:b>`)
	f.Add(`<b first="" o:second=""/>`)
	f.Add(`<b xmlns:0="x" xmlns:y="x" xmlns:1="x" y:c=""/>`)
	f.Fuzz(func(t *testing.T, inner string) {
		first, err := Parse(strings.NewReader(`<p xmlns="DAV:" xmlns:o="urn:outer">`+inner+`</p>`), "", xml.Name{Space: DAV, Local: "p"})
		if err != nil {
			return
		}
		second, err := Parse(strings.NewReader(`<d:p xmlns:d="DAV:" xmlns="urn:other">`+first.InnerXML()+`</d:p>`), "", xml.Name{Space: DAV, Local: "p"})
		if err != nil || second.InnerXML() != first.InnerXML() || second.Text() != first.Text() {
			t.Errorf("%q is stored as %q, which gives %v", inner, first.InnerXML(), err)
		}
	})
}
