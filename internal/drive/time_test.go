package drive

import (
	"testing"
	"time"
)

func TestMetadataTime(t *testing.T) {
	const then = 1600000000
	for _, c := range []struct {
		key, value string
		want       time.Time
	}{
		{"mtime", "1600000000", time.Unix(then, 0)},
		{"mtime", "1600000000.123456789", time.Unix(then, 123456789)},
		{"mtime", "-1.5", time.Unix(-2, 5e8)},
		{"mtime", "0", time.Unix(0, 0)},
		{"mtime", "1600000000123456789ns", time.Unix(then, 123456789)},
		{"mtime", "1600000000123", time.Unix(then, 123e6)},
		{"mtime", "2020-09-13T14:26:40.5+02:00", time.Unix(then, 5e8)},
		{"file-mtime", "1600000000123456789ns", time.Unix(then, 123456789)},
		{"file-mtime", "1600000000123ms", time.Unix(then, 123e6)},
		{"file-mtime", "1600000000123", time.Unix(then, 123e6)},
		{"file-mtime", "1600000000123456789", time.Unix(then, 123456789)},
		{"file-mtime", "5ms", time.Unix(0, 5e6)},
		{"s3cmd-attrs", "atime:1/ctime:2/gid:0/md5:00/mode:33188/mtime:1600000000/uid:0", time.Unix(then, 0)},
		{"s3cmd-attrs", "atime:1/mode:33188", time.Time{}},
		{"mtime", "soon", time.Time{}},
		{"mtime", "", time.Time{}},
		{"file-mtime", "ns", time.Time{}},
		{"file-mtime", "5sm", time.Time{}},
		{"file-mtime", "1600000000123456789ms", time.Time{}},
	} {
		if got, ok := MetadataTime(map[string]string{c.key: c.value}); ok == c.want.IsZero() || !got.Equal(c.want) {
			t.Errorf("%s: %q gave %v, %v; want %v", c.key, c.value, got, ok, c.want)
		}
	}
	if got, _ := MetadataTime(map[string]string{"mtime": "7", "file-mtime": "9000"}); got.Unix() != 7 {
		t.Errorf("another tool's mtime won over ours: %v", got)
	}
}

func TestContentType(t *testing.T) {
	for name, want := range map[Path]string{
		"a/IMG.HEIC": "image/heic", "b.tar.gz": "application/gzip", "c.md": "text/markdown; charset=utf-8",
		"d.mp4/e": "application/octet-stream", "f.": "application/octet-stream",
	} {
		if got := ContentType(name); got != want {
			t.Errorf("%q has the type %q, want %q", name, got, want)
		}
	}
}
