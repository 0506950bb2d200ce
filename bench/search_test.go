package bench

import (
	"bytes"
	"fmt"
	"image"
	"image/jpeg"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// photo returns a 12-megapixel JPEG with enough grain to be as large as a phone's.
func photo(b *testing.B) string {
	picture := image.NewYCbCr(image.Rect(0, 0, 4000, 3000), image.YCbCrSubsampleRatio420)
	for i, grain := range teststore.Noise(1, len(picture.Y)) {
		picture.Y[i] = uint8(i%4000/20) + grain/16
	}
	for i := range picture.Cb {
		picture.Cb[i], picture.Cr[i] = uint8(96+i%2000/32), uint8(96+i/2000/24)
	}
	var out bytes.Buffer
	must(b, jpeg.Encode(&out, picture, &jpeg.Options{Quality: 90}))
	return out.String()
}

func previewRoute(s *testrun.Server, path string, side int) string {
	return fmt.Sprintf("/index.php/core/preview?fileId=%d&x=%d&y=%[2]d", drive.Info{ID: s.Stat(path).ID}.FileID(), side)
}

// BenchmarkPreview asks a server with one core for previews of a 12-megapixel JPEG, by id as the phones do.
func BenchmarkPreview(b *testing.B) {
	const photos = 5
	b.Setenv("GOMAXPROCS", "1") // for the server
	bucket, content := delay(b, teststore.New(b)), photo(b)
	s := testrun.Serve(b, bucket.Bucket, "--no-events", "--check-interval", "1h")
	for n := range photos {
		s.Put(fmt.Sprint(n, ".jpg"), content)
	}
	s.Stat("")
	for _, side := range []int{256, 1024, 2048} {
		var route string
		choose := func(n int) { route = previewRoute(s, fmt.Sprint(n%photos, ".jpg"), side) }
		get := func(int) { s.Send("GET", route, "").Want(200) }
		bucket.measure(b, fmt.Sprint("first-", side), photos, choose, get)
		bucket.measure(b, fmt.Sprint("stored-", side), 4*photos, choose, get)
	}
	b.ReportMetric(float64(len(content))/1e6, "photo-MB")
	b.ReportMetric(peakMiB(s.Cmd.Process), "peak-MiB")
}

func searchRequest(user, where, rest string) string {
	return `<d:searchrequest xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns"><d:basicsearch>` +
		`<d:select><d:prop><d:getetag/><d:getlastmodified/><oc:fileid/></d:prop></d:select>` +
		`<d:from><d:scope><d:href>/files/` + user + `</d:href><d:depth>infinity</d:depth></d:scope></d:from>` +
		`<d:where>` + where + `</d:where>` + rest + `</d:basicsearch></d:searchrequest>`
}

// BenchmarkSearch has 100 files in each folder, and the folders three levels deep. One name in ten is not ASCII.
func BenchmarkSearch(b *testing.B) {
	path := func(n int) string {
		stem := "IMG"
		if n%10 == 0 {
			stem = "Übersicht"
		}
		return fmt.Sprintf("%d/%d/%d/%s_%06d.jpg", n/100%10, n/1000%10, n/10_000, stem, n)
	}
	for _, files := range []int{2000, 100_000} {
		b.Run(fmt.Sprint(files), func(b *testing.B) {
			near := teststore.New(b)
			teststore.Each(files, 16, func(n int) { near.Put(path(n), []byte("x")) })
			scan(b, "scan", near, func() {})
			bucket := delay(b, near)
			var s *testrun.Server
			newInstance := func(int) {
				s = testrun.Serve(b, bucket.Bucket, "--no-events", "--check-interval", "1h")
			}
			ask := func(where, rest string, matches int) func(int) {
				return func(int) {
					reply := s.Send("SEARCH", "/remote.php/dav", searchRequest(s.User, where, rest)).Want(207)
					if found := strings.Count(reply.Body, "<d:response>"); found != matches {
						b.Fatalf("found %d, want %d", found, matches)
					}
				}
			}
			byName := ask(`<d:like><d:prop><d:displayname/></d:prop><d:literal>%übersicht_001%</d:literal></d:like>`, "", 100)
			bucket.measure(b, "cold-name", 3, newInstance, byName)
			bucket.measure(b, "warm-name", 9, nil, byName)
			bucket.measure(b, "warm-newest-pictures", 9, nil, ask(`<d:like><d:prop><d:getcontenttype/></d:prop><d:literal>image/%</d:literal></d:like>`,
				`<d:orderby><d:order><d:prop><d:getlastmodified/></d:prop><d:descending/></d:order></d:orderby><d:limit><d:nresults>500</d:nresults></d:limit>`, 500))
			b.ReportMetric(peakMiB(s.Cmd.Process), "peak-MiB")

			id := drive.Info{ID: s.Stat(path(files - 1)).ID}.FileID()
			byID := ask(fmt.Sprintf(`<d:eq><d:prop><oc:fileid/></d:prop><d:literal>%d</d:literal></d:eq>`, id), "", 1)
			bucket.measure(b, "first-id", 1, newInstance, byID)
			bucket.measure(b, "cold-id", 3, newInstance, byID)
			bucket.measure(b, "warm-id", 9, nil, byID)
		})
	}
}
