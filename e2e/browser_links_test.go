package e2e

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// fill sets a field of a form, once it is there.
func (b tab) fill(name, value string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`%s && ((field) => field && (field.focus(), field.value = %q))(document.querySelector("[name=%s]"))`, settled, value, name))
}

// linkShown returns the address in the dialog of a file's links.
func (b tab) linkShown() string {
	b.t.Helper()
	b.says("/s/")
	return b.text(`document.querySelector("dialog pre").textContent`)
}

func TestLinksOnThePage(t *testing.T) {
	bucket := teststore.New(t)
	door, c := testrun.FrontDoor(t, bucket, "http-api"), testrun.Serve(t, bucket).Client
	c.Mkdir("Album", "Inbox")
	c.Put("Album/Alps?.jpg", sceneries[0].paint(t))
	c.Put("Album/Dawn.jpg", sceneries[4].paint(t))
	c.Put("Inbox/private.txt", "private")
	c.Put("Sunset.jpg", sceneries[10].paint(t))
	b, local := signedIn(t, door.Server), newFolder(t)

	b.act("Album", "Share")
	b.fill("password", "open sesame")
	b.fill("expires", "2099-05-17")
	b.shoot("link-form")
	b.choose("Create link")
	album := b.linkShown()
	b.says("View only · password · until May 17, 2099")
	b.choose("Change")
	b.fill("access", "15")
	b.choose("Save")
	b.says("View and change · password")
	b.shoot("links")
	b.keys(kb.Escape)
	b.act("Inbox", "Share")
	b.fill("access", "4")
	b.choose("Create link")
	inbox := b.linkShown()
	b.keys(kb.Escape)
	b.act("Sunset.jpg", "Share")
	b.fill("access", "3")
	b.choose("Create link")
	sunset := b.linkShown()
	b.keys(kb.Escape)
	b.until(`document.querySelectorAll(".mark").length == 3`)
	b.choose("Sign out")
	b.until(`document.querySelector("#password")`)

	b.run(chromedp.Navigate(album))
	b.until(`document.activeElement.id == "password"`)
	b.keys("wrong" + kb.Enter)
	b.says("not the password")
	b.shoot("link-password")
	b.until(`document.activeElement.id == "password"`)
	b.keys("open sesame" + kb.Enter)
	b.until(`document.querySelectorAll(".item img").length == 2`)
	b.shoot("link-folder")
	film := noise(1, 5<<20) // more than one request or one reply can carry
	local.write("film.mp4", film)
	b.drop(local.path("film.mp4"))
	b.shows("Alps?.jpg", "Dawn.jpg", "film.mp4")
	downloads := b.downloads()
	b.choose("Download all")
	equal(t, "whether the ZIP is right", unzip(t, b.saved(downloads, "Album.zip"))["film.mp4"] == film, true)

	b.run(chromedp.Navigate(sunset))
	b.until(`document.querySelector(".stage img")?.naturalWidth == 600`)
	b.shoot("link-file")
	b.choose("Download")
	b.saved(downloads, "Sunset.jpg")
	local.write("new.jpg", "no picture")
	b.run(chromedp.SetUploadFiles(chromedp.CSS("#replacement"), []string{local.path("new.jpg")}))
	b.says("It gets the content of")
	b.keys(kb.Enter)
	b.says("cannot be shown")
	c.WantFile("Sunset.jpg", "no picture")

	b.run(chromedp.Navigate(inbox))
	local.write("private.txt", "a visitor's")
	b.drop(local.path("private.txt"))
	b.says("1 file uploaded")
	b.shoot("link-drop")
	c.WantFile("Inbox/private.txt", "private")
	equal(t, "the number of entries", len(c.List("Inbox")), 3)

	b.run(chromedp.Navigate(door.Server + "/?view=links"))
	b.signIn(testdav.User, testdav.Password)
	b.shows("Album", "Inbox", "Sunset.jpg")
	b.onDarkPhone()
	b.click("Sunset.jpg", ".name")
	b.linkShown()
	b.fits("phone-links")
	b.choose("Revoke")
	b.says("Revoke this link?")
	b.keys(kb.Enter)
	b.says("Create link")
	b.fits("phone-link-form")
	b.keys(kb.Escape)
	b.shows("Album", "Inbox")
	c.As("", "").Send("GET", sunset, "").Want(404, "does not work")
}

func TestThePageOfAReadOnlyAccount(t *testing.T) {
	bucket := teststore.NewVersioned(t)
	program := testrun.Program(t, "cmd/bucketdav")
	_, err := testrun.Try(t, testrun.On(bucket), testdav.Password+"\n", program, "user", "add", "--home", "/", "--read-only", "--password-stdin", "guest")
	must(t, err)
	bucket.Put("notes.txt", []byte("for all to read"))
	server := testrun.Start(t, testrun.On(bucket), program, "serve")
	b := newTab(t, server.Server)
	b.signIn("guest", testdav.Password)
	b.click("notes.txt", ".check")
	b.until(`document.querySelector("[aria-label=Share]")`) // the capabilities have arrived
	offered := b.text(`[...document.querySelectorAll("#tools button, #actions button")].map((each) => each.ariaLabel)`)
	equal(t, "what is offered", offered, "Download all,Download,Share,Versions")
	b.choose("Share")
	b.choose("New link")
	b.says("Create link")
	equal(t, "the choices of access", b.text(`[...document.querySelectorAll("select")].map((each) => each.textContent)`), "View only,View only")
	b.choose("Create link")
	b.linkShown()
	b.keys(kb.Escape)
	b.until(`!` + topDialog)
	b.search("notes")
	b.says("in Files")
	b.click("notes.txt", ".name")
	b.says("for all to read")
}

// linkByCommand makes a link, and returns its route.
func linkByCommand(c command, arguments string) string {
	c.t.Helper()
	_, token, _ := strings.Cut(c.run("link add "+arguments+" --public-url http://localhost"), "http://localhost")
	return strings.TrimSpace(token)
}

func TestALinksPageLeadsOnAfterItsPassword(t *testing.T) {
	bucket := teststore.New(t)
	door, c := testrun.FrontDoor(t, bucket, "http-api"), testrun.Serve(t, bucket).Client
	film := noise(1, 5<<20) // more than a reply can carry, so it comes from the store
	c.Mkdir("Album", "Album/Day 1")
	c.Put("Album/Day 1/film.bin", film)
	c.Put("Album/Day 1/notes.txt", "notes")
	b := newTab(t, door.Server)
	unlock := func(asked string) {
		t.Helper()
		address := door.Server + linkByCommand(command{t, testrun.On(bucket, testrun.Login...)}, "Album --password-stdin")
		b.run(chromedp.Navigate(address + asked))
		b.until(`document.activeElement.id == "password"`)
		b.keys("wrong" + kb.Enter)
		b.says("not the password")
		b.until(`document.activeElement.id == "password"`)
		b.keys("a long password" + kb.Enter)
	}
	unlock("?path=Day%201")
	b.shows("film.bin", "notes.txt")
	downloads := b.downloads()
	unlock("/download?path=%2FDay%201&files=notes.txt")
	equal(t, "the file", b.saved(downloads, "notes.txt"), "notes")
	unlock("/download?path=%2FDay%201&files=film.bin")
	equal(t, "whether the large file is right", b.saved(downloads, "film.bin") == film, true)
}

func TestThePageOfAGuestsLinkAndOfARefusedDrop(t *testing.T) {
	bucket := teststore.New(t)
	program, operator := testrun.Program(t, "cmd/bucketdav"), command{t, testrun.On(bucket)}
	operator.run("user add ann --home ann --quota 100kB --password-stdin")
	operator.run("user add guest --home ann --read-only --password-stdin")
	server := testrun.Start(t, testrun.On(bucket), program, "serve")
	ann := server.As("ann", "a long password")
	ann.Mkdir("Album", "Inbox")
	guests, inbox := linkByCommand(operator, "Album --account guest"), linkByCommand(operator, "Inbox --account ann --access upload")
	operator.run("link list --account Ann", "guest", guests, inbox)
	equal(t, "whether the guest is shown the owner's link", strings.Contains(operator.run("link list --account guest", guests), inbox), false)

	b, local := newTab(t, server.Server+inbox), newFolder(t)
	local.write("Large/deep/film.mp4", noise(1, 200_000))
	local.write("Small/deep/notes.txt", "notes")
	must(t, os.Mkdir(local.path("Small/empty"), 0o700))
	b.drop(local.path("Large"), local.path("Small"))
	b.says("1 file uploaded, 1 failed")
	ann.WantFile("Inbox/Small/deep/notes.txt", "notes")
	ann.Stat("Inbox/Small/empty")
	ann.Do("PROPFIND", "Inbox/Large", "", "Depth", "0").Want(404)

	b.run(chromedp.Navigate(server.Server + "/?view=links"))
	b.signIn("ann", "a long password")
	b.shows("Album", "Inbox")
	b.notes("Album", "link by guest · in Files")
	b.click("Album", ".name")
	b.says("made by guest")
	b.shoot("link-of-guest")
	equal(t, "what is offered", b.text(`[...document.querySelectorAll("dialog li button")].map((each) => each.textContent)`), "Copy,Revoke")
	b.choose("Revoke")
	b.says("Revoke this link?")
	b.keys(kb.Enter)
	b.until(`!document.querySelector("dialog li")`)
	b.run(chromedp.Navigate(server.Server + guests))
	b.says("This link does not work")
}
