package checksum

import (
	"bytes"
	"errors"
	"testing"
)

var abc = Sums{SHA1: "a9993e364706816aba3e25717850c26c9cd0d89d", MD5: "900150983cd24fb0d6963f7d28e17f72", Adler32: "024d0127"}

func TestAHasherResumes(t *testing.T) {
	if got := Compute([]byte("abc")); got != abc {
		t.Errorf("got %v", got)
	}
	data := bytes.Repeat([]byte("abc"), parallelFrom)
	first := NewHasher()
	first.Add(data[:1001])
	state, err := first.Save()
	second, resumeErr := Resume(state)
	if err := errors.Join(err, resumeErr); err != nil {
		t.Fatal(err)
	}
	if second.Add(data[1001:]); second.Sums() != Compute(data) {
		t.Error("the resumed checksums differ")
	}
}

func TestParse(t *testing.T) {
	for text, want := range map[string]Sums{
		"":                          {},
		abc.String():                abc,
		"Adler32:24D0127":           {Adler32: abc.Adler32},
		"SHA256:00, md5:" + abc.MD5: {MD5: abc.MD5},
	} {
		if got, err := Parse(text); err != nil || got != want {
			t.Errorf("%q gave %v, %v", text, got, err)
		}
	}
	for _, text := range []string{"SHA1", "SHA1:", "SHA1:abc", "MD5:" + abc.SHA1, "ADLER32:xyz", "SHA256:00", "ADLER32:1 ADLER32:2"} {
		if got, err := Parse(text); err == nil {
			t.Errorf("%q gave %v", text, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(abc.String())
	f.Add("adler32:1,sha3:x")
	f.Fuzz(func(t *testing.T, text string) {
		sums, err := Parse(text)
		if again, againErr := Parse(sums.String()); err == nil && (againErr != nil || again != sums) {
			t.Errorf("%q gave %v, and that gave %v, %v", text, sums, again, againErr)
		}
	})
}
