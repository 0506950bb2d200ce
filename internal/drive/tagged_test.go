package drive

import (
	"strings"
	"testing"
)

func TestTagged(t *testing.T) {
	for path, want := range map[Path]Path{
		"d/a.txt": "d/a (x).txt", "a": "a (x)", ".profile": ".profile (x)", "Mr. Smith": "Mr. Smith (x)",
		Path(strings.Repeat("ä", 125) + ".txt"): Path(strings.Repeat("ä", 123) + " (x).txt"),
	} {
		if got := path.Tagged("x"); got != want {
			t.Errorf("%q is tagged as %q, want %q", path, got, want)
		}
	}
}
