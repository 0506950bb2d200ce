package e2e

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

var screenshots = flag.String("screenshots", "", "a folder to save the browser tests' screenshots in")

type tab struct {
	t   *testing.T
	ctx context.Context //nolint:containedctx // chromedp's handle on a tab
}

// signedIn opens Chromium on a server's page, and signs in with the keyboard.
func signedIn(t *testing.T, url string) tab {
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(testrun.Client(t, "chromium")), chromedp.WindowSize(1100, 620),
		chromedp.WSURLReadTimeout(2*time.Minute), chromedp.DisableGPU, chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// Nothing but loopback resolves, so the browser's own services cannot call out.
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 4*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := tab{t, ctx}
	b.run(chromedp.Navigate(url))
	b.until(`document.activeElement.id == "name"`)
	b.shoot("signin")
	b.keys(testdav.User + kb.Tab + testdav.Password + kb.Enter)
	b.until(`document.querySelector("#folder")`)
	return b
}

func (b tab) run(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, actions...))
}

func send[P, R any](b tab, command cdp.Command[P, R], parameters P) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, command, parameters)
	must(b.t, err)
}

// downloads returns the folder that the browser saves files in from now on.
func (b tab) downloads() *folder {
	saved := newFolder(b.t)
	send(b, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: saved.top})
	return saved
}

func (b tab) keys(keys string) {
	b.t.Helper()
	b.run(chromedp.KeyEvent(keys))
}

// until waits for an expression to hold in a loaded page, across reloads.
func (b tab) until(expression string) {
	b.t.Helper()
	for giveUp := time.Now().Add(time.Minute); ; time.Sleep(30 * time.Millisecond) {
		if holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](`document.readyState == "complete" && Boolean(`+expression+`)`)); holds {
			return
		}
		if time.Now().After(giveUp) {
			b.t.Fatalf("%s does not hold in:\n%s", expression, b.text("document.body.innerText"))
		}
	}
}

func (b tab) text(expression string) string {
	b.t.Helper()
	text, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	must(b.t, err)
	return text
}

// press focuses an element and presses Enter.
func (b tab) press(selector string) {
	b.t.Helper()
	b.text(fmt.Sprintf(`document.querySelector(%q).focus()`, selector))
	b.keys(kb.Enter)
}

func (b tab) shows(names ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`[...document.querySelectorAll("td.name")].map(cell => cell.textContent).join("|") == %q && !document.querySelector("#transfers li")`, strings.Join(names, "|")))
}

func (b tab) drop(paths ...string) {
	b.t.Helper()
	data := &input.DragData{Items: []*input.DragDataItem{}, Files: paths, DragOperationsMask: 1}
	for _, event := range []input.DispatchDragEventType{input.DispatchDragEventTypeDragEnter, input.DispatchDragEventTypeDragOver, input.DispatchDragEventTypeDrop} {
		send(b, input.DispatchDragEvent, input.DispatchDragEventParams{Type: event, X: 300, Y: 400, Data: data})
	}
}

func (b tab) shoot(name string) {
	if *screenshots != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(*screenshots, name+".png"), png, 0o600))
	}
}

func TestThePageBehindADoorWithoutWebDAV(t *testing.T) {
	bucket := teststore.New(t)
	door, c := testrun.FrontDoor(t, bucket, "rest", "--stage", "prod"), testrun.Serve(t, bucket).Client
	b, local := signedIn(t, door.Server+"/prod/"), newFolder(t)

	b.press("#new-folder")
	b.keys("Trip? 100%" + kb.Enter)
	b.shows("Trip? 100%")
	b.press("td.name a")
	b.until(`document.querySelector(".empty")`)
	film := noise(1, 9<<20)
	local.write("film.mp4", film)
	local.write("album/day 1/a.txt", "teh a")
	b.drop(local.path("film.mp4"), local.path("album"))
	b.until(`document.querySelector("#transfers progress")?.value > 0`)
	b.shoot("uploading")
	b.shows("album", "film.mp4")
	c.WantFile("Trip? 100%/film.mp4", film)
	equal(t, "the mtime", c.Stat("Trip? 100%/album/day 1/a.txt").Mtime, "1600000020")

	downloads := b.downloads()
	b.press("td.file a")
	testrun.Eventually(t, "the download is there", func() bool { _, err := os.Stat(downloads.path("film.mp4")); return err == nil })
	equal(t, "whether the download is right", downloads.read("film.mp4") == film, true)

	local.write("film.mp4", "shorter")
	b.run(chromedp.SetUploadFiles(chromedp.CSS("#picker"), []string{local.path("film.mp4")}))
	b.until(`document.querySelector("dialog[open]")?.textContent.includes("Replace it?")`)
	c.WantFile("Trip? 100%/film.mp4", film)
	b.keys(kb.Enter)
	b.shows("album", "film.mp4")
	c.WantFile("Trip? 100%/film.mp4", "shorter")

	b.press(`[aria-label="Rename film.mp4"]`)
	b.keys("album" + kb.Enter)
	b.until(`document.querySelector("#problem").textContent.includes("already exists")`)
	b.press(`[aria-label="Rename film.mp4"]`)
	b.keys("é.mp4" + kb.Enter)
	b.shows("album", "é.mp4")
	b.press(`[aria-label="Delete album"]`)
	b.keys(kb.Enter)
	b.shows("é.mp4")
	equal(t, "the number of entries", len(c.List("Trip? 100%")), 2)

	b.press(`header a[href$="settings"]`)
	b.until(`document.querySelector("#label")`)
	b.run(chromedp.SendKeys(chromedp.CSS("#label"), "laptop"+kb.Enter))
	b.until(`document.querySelector("#new-password")`)
	b.shoot("settings")
	contains(t, b.text("document.body.innerText"), door.Server+"/prod/remote.php/dav/files/alice/", "nextcloud_chunk_size")
	c.As(testdav.User, b.text(`document.querySelector("#new-password").textContent`)).Stat("")
	b.press("header button")
	b.until(`document.querySelector("#password")`)
}

func TestStoredContentNeverRuns(t *testing.T) {
	c := testrun.Serve(t, teststore.New(t)).Client
	const name, script = `<img src=x onerror="localStorage.ran='name'">`, `<script>localStorage.ran='content'</script>`
	c.Put(name, "x")
	c.Put("page.html", script)
	c.Put("picture.svg", `<svg xmlns="http://www.w3.org/2000/svg">`+script+`</svg>`)
	b := signedIn(t, c.Server)
	downloads := b.downloads()
	b.shows(name, "page.html", "picture.svg")
	for _, file := range []string{"page.html", "picture.svg"} {
		b.press(`a[href$="` + file + `"]`)
		testrun.Eventually(t, file+" is downloaded", func() bool { _, err := os.Stat(downloads.path(file)); return err == nil })
	}
	b.press(".delete")
	b.until(`document.querySelector("dialog[open]")`)
	equal(t, "what has run, and the images made", b.text(`[localStorage.ran, document.images.length]`), ",0")
}

func TestThePageSortsAndFitsAPhoneInTheDark(t *testing.T) {
	c := testrun.Serve(t, teststore.New(t)).Client
	c.Mkdir("Home")
	for i, folder := range []string{"Photos", "Taxes 2026"} {
		c.Do("MKCOL", "Home/"+folder, "", "X-OC-Mtime", fmt.Sprint(1_790_000_000+i*900_000)).Want(201)
		c.Put("Home/"+folder+"/content", noise(1, 7_400_000>>(4*i)))
	}
	for i, file := range []string{"notes.md", "Budget.ods", "Lease agreement (signed).pdf"} {
		c.Put("Home/"+file, noise(2, 2300<<(4*i)), "X-OC-Mtime", fmt.Sprint(1_795_000_000-i*2_000_000))
	}
	b := signedIn(t, c.URL("Home/"))
	b.shows("Photos", "Taxes 2026", "Budget.ods", "Lease agreement (signed).pdf", "notes.md")
	b.shoot("folder")
	b.press(`th a[href*="sort=size"]`)
	b.shows("Taxes 2026", "Photos", "notes.md", "Budget.ods", "Lease agreement (signed).pdf")
	b.press(`th a[href*="sort=-size"]`)
	b.shows("Photos", "Taxes 2026", "Lease agreement (signed).pdf", "Budget.ods", "notes.md")

	b.run(chromedp.EmulateViewport(360, 640, chromedp.EmulateMobile))
	send(b, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}}})
	b.until(`innerWidth == 360 && document.documentElement.scrollWidth == 360 && getComputedStyle(document.body).backgroundColor == "rgb(18, 22, 27)"`)
	b.shoot("phone")
}

func TestUndoFromThePage(t *testing.T) {
	c := testrun.Serve(t, teststore.NewVersioned(t)).Client
	c.Mkdir("d")
	c.Put("d/gone", "gone")
	c.Put("f", "first")
	c.Put("f", "second")
	c.Do("DELETE", "d", "").Want(204)
	b := signedIn(t, c.Server)
	b.press(".tools a")
	b.shows("d/gone", "f")
	b.shoot("history")
	b.press("#undelete")
	b.until(`document.querySelector(".notice")`)
	c.WantFile("d/gone", "gone")
	b.press(`td.name a[href$="=f"]`)
	b.until(`document.querySelector("[name=version]")`)
	b.press("[name=version]")
	b.until(`document.querySelector(".notice")`)
	c.WantFile("f", "first")
}
