package e2e

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// pageHousehold is a server with the administrator ann, and bob.
type pageHousehold struct {
	command
	url      string
	ann, bob testdav.Client
}

// newPageHousehold serves under a path prefix, which every address of the page must keep.
func newPageHousehold(t *testing.T, flags ...string) pageHousehold {
	c := command{t, testrun.On(teststore.NewVersioned(t))}
	c.run("user add --password-stdin --admin --quota 5MB ann")
	c.run("user add --password-stdin --quota 1MB bob")
	address := testrun.Address(t)
	url := "http://" + address + "/cloud"
	server := testrun.StartAt(t, address, c.variables, append(c.words("serve --listen "+address+" --public-url "+url), flags...)...)
	server.Server = url
	return pageHousehold{command: c, url: url, ann: server.As("ann", typedPassword), bob: server.As("bob", typedPassword)}
}

// open signs somebody in on their way to a route.
func (h pageHousehold) open(name, route string) tab {
	b := newTab(h.t, h.url+route)
	b.signIn(name, typedPassword)
	return b
}

// offers checks the menu of an entry.
func (b tab) offers(name, actions string) {
	b.t.Helper()
	b.click(name, ".more")
	b.until(`document.querySelector(".menu")`)
	equal(b.t, "the menu of "+name, b.text(`[...document.querySelectorAll(".menu button")].map((each) => each.textContent)`), actions)
	b.keys(kb.Escape)
}

// notes waits until the second line of an entry is a text.
func (b tab) notes(name, note string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`[...document.querySelectorAll(".item")].some((item) => item.querySelector(".name").textContent == %q &&
		item.querySelector(".note").textContent.replace(/[\u2068\u2069]/g, "") == %q)`, name, note))
}

func (b tab) hasTools(tools string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`String([...document.querySelectorAll("#tools button")].map((each) => each.ariaLabel)) == %q`, tools))
}

// pick chooses a value of the list with a label.
func (b tab) pick(label, value string) {
	b.t.Helper()
	b.until(fmt.Sprintf(`((list) => list && (list.value = %q, list.dispatchEvent(new Event("change"))))(document.querySelector('select[aria-label=%q]:not([inert] *)'))`, value, label))
}

// follow presses a form's button, and waits for the next page.
func (b tab) follow(label string) {
	b.t.Helper()
	b.until(`window.sent = true`)
	b.choose(label)
	b.until(`!window.sent`)
}

func TestSharingOnThePage(t *testing.T) {
	h := newPageHousehold(t)
	h.run("group add Family ann")
	h.ann.Mkdir("Trips", "Trips/Day 1")
	h.ann.Put("Trips/plan.txt", strings.Repeat("x", 2000))
	h.bob.Put("own.txt", "bob's")
	bob := h.open("bob", "/")
	bob.shows("own.txt")

	id := regexp.MustCompile(`fileid>(\d+)<`).FindStringSubmatch(h.ann.Do("PROPFIND", "Trips", "", "Depth", "0").Want(207).Body)[1]
	ann := h.open("ann", "/index.php/f/"+id+"?details=sharing")
	ann.asks("People and groups")
	equal(t, "what is selected", ann.text(`document.querySelector(".item[aria-selected=true] .name").textContent`), "Trips")
	ann.keys("nobody")
	ann.asks("No other account or group")
	ann.keys("a", kb.ModifierCtrl)
	ann.keys("BO" + kb.Enter)
	ann.until(`document.activeElement.ariaLabel == "Share with bob"`)
	ann.keys(kb.Enter)
	ann.until(`document.querySelector("dialog li")?.textContent.startsWith("bob")`)
	ann.until(`document.querySelector(".recipients button")`)
	ann.shoot("share-dialog")
	ann.choose("Share with the group Family")
	ann.until(`document.querySelectorAll("dialog li").length == 2`)

	bob.notes("Trips", "Shared by ann")
	bob.says("5 B of 1.0 MB used")
	bob.shoot("share-received")
	bob.offers("Trips", "Download,Share,Favourite,Rename,Copy,Leave")
	bob.act("own.txt", "Move")
	bob.choose("Trips")
	bob.asks("You cannot add anything")
	equal(t, "whether Move here is off", bob.text(`document.querySelector("dialog .primary").disabled`), "true")
	bob.keys(kb.Escape)
	bob.click("Trips", ".name")
	bob.shows("Day 1", "plan.txt")
	bob.hasTools("Download all")
	bob.offers("plan.txt", "Download,Share,Favourite,Copy,Versions")
	bob.act("plan.txt", "Favourite")
	bob.until(`document.querySelector(".mark[title=Favourite]")`)
	bob.act("Day 1", "Share")
	bob.asks("You cannot share it with other accounts")
	equal(t, "the choices of access", bob.text(`document.querySelector("dialog select").textContent`), "View only")
	bob.shoot("share-within")
	bob.choose("Create link")
	bob.linkShown()
	bob.keys(kb.Escape)

	ann.pick("What bob can do", "15")
	bob.hasTools("Upload,Upload a folder,New folder,Download all")
	bob.says("5.0 MB free")
	bob.shoot("share-open")
	local := newFolder(t)
	local.write("film", noise(1, 2<<20)) // more than bob's own quota
	bob.drop(local.path("film"))
	bob.shows("Day 1", "film", "plan.txt")
	bob.act("film", "Delete")
	bob.asks("not to yours")
	bob.keys(kb.Enter)
	bob.shows("Day 1", "plan.txt")

	ann.onDarkPhone()
	ann.choose("New link")
	ann.choose("Create link")
	ann.linkShown()
	ann.fits("phone-share-dialog")
	ann.choose("Stop sharing with the group Family")
	ann.choose("Stop sharing")
	ann.until(`document.querySelectorAll("dialog li select").length == 1`)
	ann.keys(kb.Escape)
	ann.until(`document.querySelector(".mark[title='Shared with others']")`)
	ann.choose("Shared")
	ann.notes("Trips", "with bob (can change) · in Files")
	ann.notes("Day 1", "link by bob · in Trips")
	ann.fits("phone-shared")
	ann.click("Day 1", ".name")
	ann.asks("Only bob can see this link")

	bob.choose("Shared")
	bob.shows("Day 1", "Trips")
	bob.shoot("shared")
	bob.act("Trips", "Leave")
	bob.asks("No file is deleted")
	bob.keys(kb.Enter)
	bob.says("Nothing is shared")
	equal(t, "the number of ann's entries", len(h.ann.List("Trips")), 3)
}

func TestLocksOnThePageOfAServerWithoutLinks(t *testing.T) {
	h := newPageHousehold(t, "--no-links")
	h.ann.Mkdir("Work")
	h.ann.Put("Work/a plan+.odt", "plan")
	h.run("share add Work --account ann --with bob --access write")
	ann, bob := h.open("ann", "/?path=Work&select=a+plan%2B.odt&details=sharing"), h.open("bob", "/?path=Work")
	ann.asks("People and groups")
	equal(t, "the dialog's parts", ann.text(`document.querySelectorAll("dialog section").length`), "1")
	ann.keys(kb.Escape)

	const file = "a plan+.odt"
	bob.act(file, "Lock")
	bob.notes(file, "Locked by you")
	ann.notes(file, "Locked by bob")
	ann.shoot("locked")
	h.ann.Do("PUT", "Work/"+file, "ann's").Want(423)
	ann.act(file, "Break the lock")
	ann.asks("may still have it open")
	ann.keys(kb.Enter)
	bob.notes(file, "")

	ann.notes(file, "")
	ann.act(file, "Lock")
	bob.notes(file, "Locked by ann")
	bob.offers(file, "Download,Favourite,Rename,Move,Copy,Versions,Delete")
	ann.notes(file, "Locked by you")
	ann.onDarkPhone()
	ann.fits("phone-locked")
	ann.act(file, "Unlock")
	bob.notes(file, "")

	h.ann.Do("DELETE", "Work", "").Want(204)
	bob.until(`document.querySelector("#placeholder .problem") && !document.querySelector(".item")`)
}

func TestGroupsAndTeamFoldersOnThePage(t *testing.T) {
	h := newPageHousehold(t)
	const group = "R&D <b>"
	ann := h.open("ann", "/web/admin/teams")
	ann.follow("Add a group first")
	ann.submit("#add-group", "name", group)
	ann.pick("Account", "bob")
	ann.submit("#join", "password", "not her password")
	ann.says("The group has no members")
	for _, member := range []string{"ann", "bob"} {
		ann.pick("Account", member)
		ann.submit("#join", "password", typedPassword)
	}
	ann.follow("Take ann out")
	ann.shoot("group")
	h.run("group list", group, "bob")

	ann.follow("Team folders")
	ann.pick("Group", group)
	ann.submit("#add-team", "name", "Plans", "quota", "5")
	ann.says("not a size")
	ann.text(`document.querySelector("#add-team").append(Object.assign(document.createElement("input"), {name: "home", value: "chosen"}))`)
	ann.submit("#add-team", "quota", "5 kB")
	h.run("team list", "Plans", " team-", "5.0 kB", "write")
	h.bob.Put("Plans/a.txt", strings.Repeat("x", 3000))
	h.bob.Put("Plans/b.txt", "")
	ann.follow("Team folders")
	ann.says("3.0 kB used, quota 5.0 kB")
	ann.shoot("teams")

	bob := h.open("bob", "/web/admin/groups")
	bob.says("nly an administrator")
	bob.run(chromedp.Navigate(h.url + "/"))
	bob.until(listed)
	bob.text(`Promise.all(["groups", "group/join", "group/leave", "group/remove", "teams", "team/set", "team/remove"].map((route) => fetch("web/admin/" + route, {
		method: "POST", body: new URLSearchParams({form: document.querySelector("[name=form]").value, name: "Plans", confirm: "Plans", member: "bob", quota: ""}),
	}).then(async (reply) => (await reply.text()).includes("administrator") && reply.status))).then((statuses) => window.statuses = String(statuses))`)
	bob.until(`window.statuses`)
	equal(t, "the answers to bob's forms", bob.text(`statuses`), "403,403,403,403,403,403,403")
	bob.notes("Plans", "Team folder of "+group)
	bob.until(`document.querySelector("#usage").textContent == "0 B of 1.0 MB used"`)
	bob.offers("Plans", "Download,Share,Favourite,Copy")
	bob.click("Plans", ".name")
	bob.says("2.0 kB free")
	bob.act("b.txt", "Delete")
	bob.asks("find it in their trash")
	bob.keys(kb.Enter)
	bob.shows("a.txt")
	bob.choose("Trash")
	bob.notes("b.txt", "in Plans")
	bob.act("b.txt", "Restore")
	bob.says("The trash is empty")
	bob.choose("Files")
	bob.click("Plans", ".name")
	bob.shows("a.txt", "b.txt")

	ann.onDarkPhone()
	ann.fits("phone-teams")
	ann.follow("Plans")
	ann.submit("#quota", "quota", "1 GB")
	ann.pick("What the members can do", "read")
	ann.follow("Save access")
	ann.fits("phone-team")
	h.run("team list", "1.0 GB", "read")
	bob.hasTools("Download all")

	ann.follow("Groups")
	ann.follow(group)
	ann.submit("#remove", "confirm", group)
	ann.says("remove that first")
	ann.fits("phone-group")
	ann.follow("Team folders")
	ann.follow("Plans")
	ann.submit("#remove", "confirm", "Plan")
	ann.says("type its name")
	ann.submit("#remove", "confirm", "Plans")
	ann.says("There is no team folder yet")
	ann.follow("Groups")
	ann.follow(group)
	ann.submit("#remove", "confirm", group)
	ann.says("There is no group yet")
}

// hurryPolls makes the page's 30 s pass in a moment.
const hurryPolls = `{
	const every = setInterval;
	window.setInterval = (run, time) => every(run, time == 30000 ? 100 : time);
}`

func TestThePageShowsChangesByItself(t *testing.T) {
	for _, way := range []string{"socket", "polls"} {
		t.Run(way, func(t *testing.T) {
			bucket := teststore.New(t)
			c := testrun.Serve(t, bucket).Client
			teststore.Each(40, 4, func(i int) { c.Put(fmt.Sprint("f", i), "") })
			var b tab
			if way == "socket" {
				b = signedIn(t, c.Server)
			} else {
				b = signedIn(t, testrun.FrontDoor(t, bucket, "http-api").Server)
				send(b, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: hurryPolls})
				b.run(chromedp.Reload())
			}
			b.says("40 files")
			equal(t, "whether there is a socket", b.text(`JSON.parse(document.querySelector("#config").textContent).push != ""`), fmt.Sprint(way == "socket"))
			b.keys("f30")
			b.click("f30", ".check")
			b.keys(kb.F2)
			b.asks("Rename")
			const state = `[".cursor", ".item[aria-selected=true]"].map((each) => document.querySelector(each)).map((item) => [item.querySelector(".name").textContent, item.getBoundingClientRect().top])
				+ document.activeElement.ariaLabel`
			before := b.text(state)
			c.Put("a", "")
			c.Put("b", "")
			b.until(`document.querySelector("#summary").textContent == "42 files"`)
			equal(t, "the cursor, the selection and the focus", b.text(state), before)
		})
	}
}

func TestThePageListensAgainAfterARestart(t *testing.T) {
	bucket, address := teststore.New(t), testrun.Address(t)
	start := func() *testrun.Server {
		return testrun.StartAt(t, address, testrun.On(bucket, testrun.Login...), testrun.Program(t, "cmd/bucketdav"), "serve", "--listen", address)
	}
	server := start()
	b := signedIn(t, server.Server)
	b.text(`window.WebSocket = class extends WebSocket { constructor(url) { super(url); this.addEventListener("message", () => window.heard = true); } }`)
	server.Put("before", "")
	b.shows("before")
	server.Stop()
	start().Put("after", "")
	b.shows("after", "before")
	b.until(`window.heard`)
}

func TestThePageSaysThatAMoveGoesOn(t *testing.T) {
	c := newCluster(t)
	c.Mkdir("large", "to")
	b := signedIn(t, c.Server)
	c.tampering(func(w http.ResponseWriter, r *http.Request, proxy http.Handler) {
		if r.Header.Get("Bucketdav-Method") != "MOVE" {
			proxy.ServeHTTP(w, r)
			return
		}
		w.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprintf(w, `<d:error xmlns:d="DAV:" xmlns:s="http://sabredav.org/ns"><s:message>%v</s:message></d:error>`, drive.ErrDeferred)
	}, func() {
		b.act("large", "Move")
		b.choose("to")
		b.choose("Move here")
		b.asks("Still moving")
	})
}
