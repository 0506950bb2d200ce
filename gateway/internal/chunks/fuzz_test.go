package chunks

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
)

func FuzzChunkNames(f *testing.F) {
	for _, seed := range []string{"d/f-chunking-12-3-0", "a-chunking-1-2-0-chunking-7-2-1", "..-chunking-1-1-0", "000000000000000-000000000000009"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if first, last, ok := parseRange(text); ok && (first < 0 || last-first+1 <= 0) {
			t.Errorf("%q gave the range %d-%d", text, first, last)
		}
		path, err := drive.ParsePath(text)
		if err != nil {
			return
		}
		old, err := parseOld(path)
		if err == nil && (old.target.Parent() != path.Parent() || old.target == drive.Root || old.index >= old.count) {
			t.Errorf("%q gave %+v", path, old)
		}
		if again, err := parseOld(path + "-chunking-9-2-1"); path != drive.Root && (err != nil || again != oldChunk{path, "9", 2, 1}) {
			t.Errorf("a chunk of %q gave %+v, %v", path, again, err)
		}
	})
}

func FuzzTusMetadata(f *testing.F) {
	f.Add("filename YQ==,checksum QURMRVIzMiAx,mtime MS41,flag", "d/é")
	f.Add(",, x =", "")
	f.Fuzz(func(t *testing.T, others, name string) {
		before, err := parseTusMetadata(others)
		if err != nil || name == "" {
			if err != nil && !strings.Contains(err.Error(), "Upload-Metadata") {
				t.Errorf("%v does not name the header", err)
			}
			return
		}
		after, err := parseTusMetadata(fmt.Sprint(others, ",filename ", base64.StdEncoding.EncodeToString([]byte(name))))
		if err != nil || after.path != name || after.sums != before.sums || !after.mtime.Equal(before.mtime) {
			t.Errorf("%q with the name %q gave %+v, %v", others, name, after, err)
		}
	})
}
