package header

import (
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestParseIf(t *testing.T) {
	type terms = []drive.IfTerm
	for text, want := range map[string][]IfList{
		"":                            nil,
		`(<urn:a> ["e"]) (Not <b>)`:   {{Terms: terms{{Token: "urn:a"}, {ETag: "e"}}}, {Terms: terms{{Not: true, Token: "b"}}}},
		`</x>([W/"a]b"])(not[c])`:     {{Tag: "/x", Terms: terms{{ETag: "a]b"}}}, {Tag: "/x", Terms: terms{{Not: true, ETag: "c"}}}},
		`</a (1)> (<t>), </b> (<u>) `: {{Tag: "/a (1)", Terms: terms{{Token: "t"}}}, {Tag: "/b", Terms: terms{{Token: "u"}}}},
	} {
		if got, err := ParseIf(text); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gave %+v, %v", text, got, err)
		}
	}
	for _, text := range []string{"()", "(<a>", "<tag>", "(<a>) <tag> (<b>)", "(Not)", "(a)", "(<>)", "x", strings.Repeat("(<a>)", maxIfTerms+1)} {
		if _, err := ParseIf(text); !errors.Is(err, drive.ErrInvalid) {
			t.Errorf("%.30q gave %v", text, err)
		}
	}
}

func FuzzParseIf(f *testing.F) {
	f.Add(`<http://h/a> (<urn:a> ["e"]) (Not <DAV:no-lock> [W/"x]"])`)
	f.Add(`(["`)
	f.Fuzz(func(t *testing.T, text string) {
		lists, err := ParseIf(text)
		if err == nil && len(lists) == 0 && strings.Trim(text, " \t,") != "" {
			t.Errorf("%q is taken for no condition at all", text)
		}
		for _, list := range lists {
			if len(list.Terms) == 0 || (list.Tag == "") != (lists[0].Tag == "") {
				t.Errorf("%q gave %+v", text, lists)
			}
		}
	})
}
