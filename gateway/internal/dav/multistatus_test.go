package dav

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http/httptest"
	"net/url"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway/internal/call"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
)

func TestTwentyThousandEntriesFitIntoALambdaReply(t *testing.T) {
	const entries = 20_000
	recorded := httptest.NewRecorder()
	c := &call.Call{Site: call.Site{Base: new(url.URL), MaxResponseBody: 4_500_000}, W: &call.Reply{ResponseWriter: recorded}, Mount: call.Mount{Root: "/dav/"}}
	c.R = httptest.NewRequest("PROPFIND", "/dav/", nil)
	c.R.Header.Set("Accept-Encoding", "deflate, gzip")
	err := Propfind(c, func(int) (drive.Listing, error) {
		return drive.Listing{Entries: func(yield func(drive.Info) bool) {
			for n := range int64(entries) {
				name := fmt.Sprintf("Holiday photo %d.jpg", n)
				other := checksum.Compute(fmt.Append(nil, n)).MD5
				info := drive.Info{Path: drive.Path(name), ID: other[:16], ETag: other[16:], Size: n * 7919, ModTime: time.Unix(n*9973, 0), Sums: checksum.Compute([]byte(name))}
				if !yield(info) {
					return
				}
			}
		}}, nil
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Logf("%d bytes", recorded.Body.Len())
	reader, err := gzip.NewReader(recorded.Body)
	if err != nil {
		t.Fatal(err)
	}
	if listing, err := io.ReadAll(reader); err != nil || bytes.Count(listing, []byte("<oc:checksum>")) != entries {
		t.Errorf("the listing is incomplete: %v", err)
	}
}
