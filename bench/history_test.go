package bench

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// BenchmarkTrash lists a trash of 200 items, and restores a folder of 100 files.
func BenchmarkTrash(b *testing.B) {
	const trashbin, items, files = "/remote.php/dav/trashbin/alice/", 200, 100
	near := teststore.NewVersioned(b)
	setup := testrun.Serve(b, near).Client
	setup.Mkdir("d")
	teststore.Each(files, 8, func(n int) { setup.Put(fmt.Sprint("d/", n), "x") })
	teststore.Each(items, 8, func(n int) {
		setup.Put(strconv.Itoa(n), "x")
		setup.Do(http.MethodDelete, strconv.Itoa(n), "").Want(http.StatusNoContent)
	})
	setup.Do(http.MethodDelete, "d", "").Want(http.StatusNoContent)

	d := delay(b, near)
	c := testrun.Serve(b, d.Bucket).Client
	var listing string
	list := func(int) {
		listing = c.Send("PROPFIND", trashbin+"trash", "", "Depth", "1").Want(http.StatusMultiStatus).Body
	}
	d.measure(b, "list-first", 1, nil, list)
	d.measure(b, "list-again", 10, nil, list)
	folder := regexp.MustCompile(trashbin + `trash/\w+/`).FindString(listing)
	d.measure(b, "restore-folder", 1, nil, func(int) { c.Send("MOVE", folder, "", "Destination", trashbin+"restore/d").Want(http.StatusCreated) })

	for n := range 10 {
		c.Put("f", strconv.Itoa(n))
	}
	c.Do("MOVE", "f", "", "Destination", c.URL("d/f")).Want(http.StatusCreated)
	versions := fmt.Sprint("/remote.php/dav/versions/alice/versions/", drive.Info{ID: c.Stat("d/f").ID}.FileID())
	d.measure(b, "versions-of-moved", 5, nil, func(int) { c.Send("PROPFIND", versions, "", "Depth", "1").Want(http.StatusMultiStatus) })
}

// BenchmarkLink downloads a small file through a link.
func BenchmarkLink(b *testing.B) {
	d := delay(b, teststore.New(b))
	c := testrun.Serve(b, d.Bucket).Client
	c.Put("f", "x")
	made := c.Send(http.MethodPost, "/ocs/v2.php/apps/files_sharing/api/v1/shares", "path=f&shareType=3").Want(http.StatusOK).Body
	address := regexp.MustCompile(`/s/\w+`).FindString(made) + "/download"
	d.measure(b, "download", 20, nil, func(int) { c.As("", "").Send(http.MethodGet, address, "").Want(http.StatusOK) })
}
