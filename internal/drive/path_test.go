package drive

import (
	"errors"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func FuzzEscapedPath(f *testing.F) {
	for _, seed := range []string{"docs/a.txt", "not utf-8 \xff", "\uEF80", `a\..\b`, "d/. /x", "\xee\xbe", "\xee\xbc\xaf"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if path, usable := PathOfKey(text); usable && path.Escaped() != text {
			t.Errorf("two keys stand for %q", path)
		}
		path, err := ParsePath(text)
		if err != nil {
			return
		}
		key := path.Escaped()
		if back, usable := PathOfKey(key); !usable || back != path || !utf8.ValidString(key) || hasDotPiece(key) {
			t.Errorf("%q has the key %q, which stands for %q", path, key, back)
		}
	})
}

func TestOrdinaryNamesAreTheirOwnKeys(t *testing.T) {
	for _, path := range []Path{"docs/a.txt", ".hidden/..x/...", "é 日本 😀", `back\slash`, "100% a+b?#", "line\nbreak"} {
		if key := path.Escaped(); key != string(path) {
			t.Errorf("%q has the key %q", path, key)
		}
	}
}

func TestNoPathLeavesItsHome(t *testing.T) {
	for _, text := range []string{"..", "a/../b", "./a", "a\x00", strings.Repeat("a/", MaxDepth+1)} {
		if _, err := ParsePath(text); !errors.Is(err, ErrInvalid) {
			t.Errorf("%.20q gave %v", text, err)
		}
	}
	if Path("a").Contains("ab") || !Path("a").Contains("a/b") || Path("a/b").Rebase("a", Root) != "b" {
		t.Error("paths are compared by their text, not by their segments")
	}
}

func TestParseUnixTime(t *testing.T) {
	for text, want := range map[string]time.Time{
		"0": time.Unix(0, 0), "1600000000": time.Unix(16e8, 0), "1600000000.123456789012": time.Unix(16e8, 123456789), "-0.25": time.Unix(-1, 75e7),
	} {
		if got, err := ParseUnixTime(text); err != nil || !got.Equal(want) {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"", "1e9", "1,5", "1.-5", "1600000000000", "yesterday"} {
		if _, err := ParseUnixTime(text); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q gave %v", text, err)
		}
	}
}
