package e2e

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestThePageBehindADoorWithoutWebDAV(t *testing.T) {
	bucket := teststore.New(t)
	door, c := testrun.FrontDoor(t, bucket, "rest", "--stage", "prod"), testrun.Serve(t, bucket).Client
	b, local := signedIn(t, door.Server+"/prod/"), newFolder(t)

	b.choose("New folder")
	b.asks("Cancel")
	b.keys("Trip? 100%" + kb.Enter)
	b.shows("Trip? 100%")
	b.keys(kb.Enter)
	b.says("This folder is empty")
	film := noise(1, 5<<20)
	local.write("film.mp4", film)
	local.write("album/day 1/a.txt", "teh a")
	b.drop(local.path("film.mp4"), local.path("album"))
	b.until(`passing.progress > 0`)
	b.shoot("uploading")
	b.shows("album", "film.mp4")
	c.WantFile("Trip? 100%/film.mp4", film)
	equal(t, "the mtime", c.Stat("Trip? 100%/album/day 1/a.txt").Mtime, "1600000020")

	downloads := b.downloads()
	b.act("film.mp4", "Download")
	equal(t, "whether the download is right", b.saved(downloads, "film.mp4") == film, true)
	b.act("album", "Download")
	equal(t, "the file in the ZIP", unzip(t, b.saved(downloads, "album.zip"))["album/day 1/a.txt"], "teh a")

	local.write("film.mp4", "shorter")
	b.drop(local.path("film.mp4"))
	b.says("exists already")
	b.shoot("conflict")
	c.WantFile("Trip? 100%/film.mp4", film)
	b.choose("Replace")
	b.shows("album", "film.mp4")
	c.WantFile("Trip? 100%/film.mp4", "shorter")

	b.act("film.mp4", "Rename")
	b.asks("Cancel")
	b.keys("a", kb.ModifierCtrl)
	b.keys("album" + kb.Enter)
	b.says("exists already")
	b.keys(kb.Escape)
	b.act("film.mp4", "Rename")
	b.asks("Cancel")
	b.keys("é" + kb.Enter)
	b.shows("album", "é.mp4")
	b.act("album", "Delete")
	b.says("You cannot undo this")
	b.keys(kb.Enter)
	b.shows("é.mp4")
	equal(t, "the number of entries", len(c.List("Trip? 100%")), 2)
	b.run(chromedp.Reload())
	b.shows("é.mp4")

	b.choose("Trash")
	b.says("versioning")
	b.shoot("no-trash")

	b.run(chromedp.Navigate(door.Server + "/prod/index.php/settings/personal"))
	b.focus(`document.querySelector("#label")`)
	b.keys("laptop" + kb.Enter)
	b.until(`document.querySelector("#new-password")`)
	b.shoot("settings")
	contains(t, b.text("document.body.innerText"), door.Server+"/prod/remote.php/dav/files/alice/", "nextcloud_chunk_size")
	c.As(testdav.User, b.text(`document.querySelector("#new-password").textContent`)).Stat("")
	b.onDarkPhone()
	b.fits("phone-settings")
	b.choose("Sign out")
	b.until(`document.querySelector("#password")`)
}

func TestThePageBehindADoorThatCutsPaths(t *testing.T) {
	bucket := teststore.New(t)
	door, c := testrun.FrontDoor(t, bucket, "http-api"), testrun.Serve(t, bucket).Client
	c.Mkdir("why?")
	c.Put("why?/a?.jpg", sceneries[0].paint(t))
	c.Put("why?/b\xff.txt", "not UTF-8")
	large := `<svg xmlns="http://www.w3.org/2000/svg" width="77" height="77"/>` + strings.Repeat("\n", 5<<20)
	c.Put("why?/large.svg", large)
	b := signedIn(t, door.Server)
	b.click("why?", ".name")
	b.until(`document.querySelector(".item img")`)
	b.click("a?.jpg", ".name")
	b.until(`document.querySelector(".stage img")?.naturalWidth == 600`)
	b.keys(kb.ArrowRight)
	b.says("not UTF-8")
	b.keys(kb.ArrowRight) // the store itself serves this one
	b.until(`document.querySelector(".stage img")?.naturalWidth == 77`)
	b.keys(kb.Escape)

	downloads := b.downloads()
	b.choose("Download all") // the streaming function serves this
	equal(t, "whether the ZIP is right", unzip(t, b.saved(downloads, "why_.zip"))["why?/large.svg"] == large, true)
}

func TestStoredContentNeverRuns(t *testing.T) {
	c := testrun.Serve(t, teststore.New(t)).Client
	const name, script = `<img src=x onerror="localStorage.ran='name'">`, `<script>localStorage.ran='content'</script>`
	c.Put(name, "x")
	c.Put("page.html", script)
	c.Put("page.pdf", script)
	c.Put("picture.svg", `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9">`+script+`</svg>`)
	b := signedIn(t, c.Server)
	b.shows(name, "page.html", "page.pdf", "picture.svg")
	b.keys(kb.Enter)
	b.says("cannot be shown")
	b.keys(kb.ArrowRight)
	b.says(script)
	b.keys(kb.ArrowRight)
	b.until(`document.querySelector(".stage iframe")?.contentDocument?.contentType == "application/pdf"`)
	b.keys(kb.ArrowRight)
	b.until(`document.querySelector(".stage img")?.naturalWidth == 9`)
	b.keys(kb.Escape)
	downloads := b.downloads()
	for _, file := range []string{"page.html", "picture.svg"} {
		b.text(fmt.Sprintf(`location = %q`, c.URL(file)))
		b.saved(downloads, file)
	}
	b.act(name, "Delete")
	b.asks(name)
	equal(t, "what has run, and the images made", b.text(`[localStorage.ran, document.querySelectorAll("img[src=x]").length]`), ",0")
}

// recordVideo is a script that stores a short film, as Go has no encoder.
const recordVideo = `(async () => {
	const canvas = document.createElement("canvas"), recorder = new MediaRecorder(canvas.captureStream(), {mimeType: "video/webm"}), pieces = [];
	const painter = setInterval(() => canvas.getContext("2d").fillRect(0, 0, Math.random() * 300, 150), 20);
	recorder.ondataavailable = ({data}) => pieces.push(data) && data.size > 200 && recorder.stop();
	await new Promise((stopped) => { recorder.onstop = stopped; recorder.start(200); });
	clearInterval(painter);
	await fetch("/tunnel", {method: "POST", headers: {"Bucketdav-Method": "PUT", "Bucketdav-Target": "/dav/Waves.webm"}, body: new Blob(pieces)});
	location.reload();
})()`

func TestPicturesAndDocumentsOnThePage(t *testing.T) {
	c := testrun.Serve(t, teststore.New(t)).Client
	c.Mkdir("Photos", "Photos/Birthdays", "Photos/Holidays", "Taxes")
	for _, s := range sceneries {
		c.Put("Photos/"+s.name, s.paint(t))
	}
	c.Put("Budget.ods", noise(1, 48_000), "X-OC-Mtime", "1793000000")
	c.Put("Lease agreement (signed).pdf", onePagePDF("Lease agreement"), "X-OC-Mtime", "1791000000")
	c.Put("notes.md", "# Packing\n\n- tent\n- maps\n", "X-OC-Mtime", "1795000000")
	b := signedIn(t, c.Server)
	b.text(recordVideo)
	b.shows("Photos", "Taxes", "Budget.ods", "Lease agreement (signed).pdf", "notes.md", "Waves.webm")
	b.shoot("list")

	b.click("Lease agreement (signed).pdf", ".name")
	b.until(`document.querySelector(".stage iframe")?.contentDocument?.contentType == "application/pdf"`)
	b.linger()
	b.shoot("pdf")
	b.keys(kb.ArrowRight)
	b.says("- tent")
	b.shoot("text")
	b.keys(kb.ArrowRight)
	b.until(`document.querySelector(".stage video")?.videoWidth == 300`)
	b.keys(kb.Escape)

	b.click("Photos", ".name")
	b.until(`document.querySelectorAll("[data-layout=grid] .item img").length == 13`)
	b.act("Dawn.jpg", "Favourite")
	b.until(`document.querySelector(".mark") && document.querySelectorAll(".item img").length == 13`)
	b.linger()
	b.shoot("grid")
	b.click("Alps.jpg", ".name")
	b.says("1 of 13")
	b.keys(kb.ArrowRight)
	b.until(`document.querySelector(".stage img")?.alt == "Autumn.jpg"`)
	b.shoot("viewer")
	b.keys(kb.Escape)
	b.until(`document.querySelector(".cursor").textContent.includes("Autumn")`)
	b.keys(" " + kb.ArrowDown + " ")
	b.says("2 selected")
	b.shoot("selection")

	b.search("LL")
	b.shows("Valley.jpg")
	b.choose("Favourites")
	b.shows("Dawn.jpg")
	b.act("Dawn.jpg", "Show in its folder")
	b.until(`document.querySelector(".cursor")?.textContent.includes("Dawn") && document.title.startsWith("Photos")`)

	b.onDarkPhone()
	b.linger()
	b.fits("phone-grid")
	b.choose("Files")
	b.says("notes.md")
	b.choose("Sort by Modified")
	b.until(`document.querySelector("#by-time").dataset.direction == "descending"`)
	b.until(`[...document.querySelectorAll(".item .name")].slice(2).map((name) => name.textContent[0]).join("") == "WnBL"`)
	b.fits("phone-list")
	b.click("notes.md", ".more")
	b.fits("phone-menu")
	b.keys(kb.Escape)
	b.click("notes.md", ".check")
	b.fits("phone-selection")
}

func TestThePageMovesCopiesAndDeletesByKeyboard(t *testing.T) {
	c := testrun.Serve(t, teststore.NewVersioned(t)).Client
	c.Mkdir("to")
	c.Put("to/a2", "taken")
	c.Put("a10", "first")
	for _, name := range []string{"a1", "a2", "a10"} {
		c.Put(name, name)
	}
	b := signedIn(t, c.Server)
	b.shows("to", "a1", "a2", "a10")

	b.keys(kb.End)
	b.keys(kb.F10, kb.ModifierShift)
	b.choose("Versions")
	b.says("lifecycle rule")
	b.shoot("versions")
	b.choose("Restore")
	b.until(`passing.notices.includes("restored")`)
	b.shows("to", "a1", "a2", "a10")
	c.WantFile("a10", "first")

	b.keys("a1")
	b.keys(kb.ArrowDown, kb.ModifierShift)
	downloads := b.downloads()
	b.choose("Download")
	equal(t, "the ZIP", fmt.Sprint(unzip(t, b.saved(downloads, "alice.zip"))), "map[a1:a1 a2:a2]")
	b.choose("Copy")
	b.choose("Copy here")
	b.shows("to", "a1", "a1 (2)", "a2", "a2 (2)", "a10")
	b.choose("Move")
	b.choose("to")
	b.says("No folders in here")
	b.shoot("picker")
	b.choose("Move here")
	b.choose("Keep both")
	b.shows("to", "a1 (2)", "a2 (2)", "a10")
	c.WantFile("to/a2", "taken")
	c.WantFile("to/a2 (2)", "a2")

	b.keys("a", kb.ModifierCtrl)
	b.keys(kb.Delete)
	b.says("Delete 4 items?")
	c.Put("a10", "changed meanwhile")
	b.keys(kb.Enter)
	b.says("changed since it was listed")
	b.keys(kb.Escape)
	b.shows("a10")

	b.choose("Trash")
	b.says("Deleted")
	b.choose("Sort by Name")
	b.shows("to", "a1 (2)", "a2 (2)")
	b.says("lifecycle rule")
	b.shoot("trash")
	b.click("to", ".name")
	b.shows("a1", "a2", "a2 (2)")
	b.act("a2", "Restore")
	b.shows("a1", "a2 (2)")
	c.WantFile("to/a2", "taken")
	b.keys(kb.Backspace)
	b.shows("to", "a1 (2)", "a2 (2)")
	const odd = "<d:href>R&D's \"plan\"\t&amp;"
	c.Put(odd, "x")
	c.Do("DELETE", odd, "").Want(204)
	b.choose("Trash")
	b.shows("to", odd, "a1 (2)", "a2 (2)")
	b.choose("Empty the trash")
	b.asks("lifecycle rule")
	b.keys(kb.Enter)
	b.says("The trash is empty")

	b.choose("Undo by date")
	b.says("a1 (2)")
	b.shoot("history")
	b.choose("Restore a1 (2)")
	b.says("Restored a1 (2)")
	c.WantFile("a1 (2)", "a1")
}

func TestAFailedUploadIsShownOnThePageAndCanBeRepeated(t *testing.T) {
	c := testrun.Serve(t, teststore.New(t)).Client
	c.Put("album", "a file in the folder's way")
	b, local := signedIn(t, c.Server), newFolder(t)
	local.write("album/a.txt", "in the album")
	local.write("b.txt", "beside it")
	b.drop(local.path("album"), local.path("b.txt"))
	b.says("1 file uploaded, 1 failed")
	b.says("album/a.txt")
	b.shoot("upload-failed")
	c.Do("DELETE", "album", "").Want(204)
	b.choose("Try again")
	b.until(`document.querySelector("#uploads strong").textContent == "1 file uploaded"`)
	c.WantFile("album/a.txt", "in the album")

	local.write("picked.txt", "picked")
	b.choose("Upload")
	b.run(chromedp.SetUploadFiles(chromedp.CSS("#pick-files"), []string{local.path("picked.txt")}))
	b.shows("album", "b.txt", "picked.txt")
}

func TestLeavingThePageDropsItsUnfinishedUpload(t *testing.T) {
	c := newCluster(t)
	b, local := signedIn(t, c.Server), newFolder(t)
	local.write("film", noise(1, 9<<20))
	chunks, left := make(chan string, 1), make(chan struct{})
	defer close(left)
	c.tampering(func(w http.ResponseWriter, r *http.Request, proxy http.Handler) {
		if r.Header.Get("Bucketdav-Method") != http.MethodPut {
			proxy.ServeHTTP(w, r)
			return
		}
		select {
		case chunks <- r.Header.Get("Bucketdav-Target"):
		default:
		}
		<-left
	}, func() {
		b.drop(local.path("film"))
		testrun.Eventually(t, "a chunk is on its way", func() bool { return len(chunks) > 0 })
		upload := path.Dir(<-chunks)
		c.Send("PROPFIND", upload, "", "Depth", "0").Want(207)
		b.text(`dispatchEvent(new Event("pagehide"))`)
		testrun.Eventually(t, "the upload is gone", func() bool { return c.Send("PROPFIND", upload, "", "Depth", "0").Status == 404 })
	})
}

func TestTryingAnUploadAgainDropsTheFailedOne(t *testing.T) {
	c := newCluster(t)
	b, local := signedIn(t, c.Server), newFolder(t)
	local.write("film", noise(1, 9<<20))
	undeleted := make(chan string, 1)
	c.tampering(func(w http.ResponseWriter, r *http.Request, proxy http.Handler) {
		switch r.Header.Get("Bucketdav-Method") {
		case http.MethodDelete:
			undeleted <- r.Header.Get("Bucketdav-Target")
			fallthrough
		case "MOVE":
			http.Error(w, "<error/>", http.StatusForbidden)
		default:
			proxy.ServeHTTP(w, r)
		}
	}, func() {
		b.drop(local.path("film"))
		testrun.Eventually(t, "the page has tried to delete its upload", func() bool { return len(undeleted) > 0 })
	})
	failed := <-undeleted
	c.Send("PROPFIND", failed, "", "Depth", "0").Want(207)
	b.choose("Try again")
	b.shows("film")
	c.Send("PROPFIND", failed, "", "Depth", "0").Want(404)
}

// crowdedStorage lists 20,000 made-up files in the folder "crowd", and fails to delete all of that folder.
type crowdedStorage struct{ drive.Storage }

type crowdedDrive struct{ drive.Drive }

func (s crowdedStorage) Drive(home string, quota int64) drive.Drive {
	return crowdedDrive{s.Storage.Drive(home, quota)}
}

func (d crowdedDrive) List(ctx context.Context, path drive.Path) (drive.Listing, error) {
	listing, err := d.Drive.List(ctx, path)
	if path == "crowd" {
		listing.Entries = func(yield func(drive.Info) bool) {
			for i := range 20_000 {
				id := fmt.Sprintf("%x", uint64(i+1)*0x9e3779b97f4a7c15)
				if !yield(drive.Info{Path: path.Join(fmt.Sprint("file ", i+1)), ID: id, ETag: id, Size: int64(i), ModTime: time.Unix(1_700_000_000, 0)}) {
					return
				}
			}
		}
	}
	return listing, err
}

func (crowdedDrive) Remove(context.Context, drive.Path, drive.Conditions) error {
	held := fmt.Errorf("%w: it is under a legal hold", drive.ErrRefused)
	return &drive.PartialError{Count: 345, Stayed: []drive.Failure{{Path: "crowd/file 7", Err: held}, {Path: "crowd/file 8", Err: held}}}
}

func TestAFolderOf20000OnThePage(t *testing.T) {
	bucket := teststore.New(t)
	settings, _ := bucket.Wire(t)
	store, err := s3fs.Open(t.Context(), s3fs.Config{Bucket: bucket.Name, Endpoint: bucket.URL, AWS: settings})
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	// With this cap the listing comes in several slices.
	handler, err := gateway.New(gateway.Config{
		Storage: crowdedStorage{store}, User: testdav.User, Password: testdav.Password,
		Limits: gateway.Limits{ResponseBody: 400_000}, Logger: slog.New(slog.DiscardHandler),
	})
	must(t, err)
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	testdav.New(t, server.URL).Mkdir("crowd")

	b := signedIn(t, server.URL)
	b.click("crowd", ".name")
	b.says("20,000 files")
	b.keys(kb.End)
	b.until(`document.querySelector(".cursor")?.textContent.startsWith("file 20000")`)
	b.choose("Sort by Size")
	b.until(`document.querySelector(".cursor .name")?.textContent == "file 1"`)
	b.choose("Grid")
	b.focus(`document.querySelector("#listing")`)
	b.keys("a", kb.ModifierCtrl)
	b.says("20,000 selected")
	equal(t, "whether only the entries in sight are drawn", b.text(`document.querySelectorAll(".item").length < 100`), "true")

	b.keys(kb.Backspace)
	b.shows("crowd")
	b.keys(kb.Delete)
	b.choose("Delete")
	b.says("crowd/file 8")
	b.says("345 of the files")
	b.says("legal hold")
	b.shoot("stayed")
}
