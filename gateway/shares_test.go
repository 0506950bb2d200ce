package gateway_test

import (
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/gateway"
	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/share"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestAShareHoldsAtOnceOnAnotherInstanceWhateverIsAskedFirst(t *testing.T) {
	f := newFamily(t)
	for _, first := range []struct {
		method, path  string
		shared, ended int
	}{{"GET", "Trip/plan.txt", 200, 404}, {"PUT", "Trip/plan.txt", 204, 409}, {"MKCOL", "Trip/new", 201, 409}, {"DELETE", "Trip/new", 204, 404}} {
		body := map[string]string{"PUT": "new plan"}[first.method]
		made := shareWith(f.ann, "/deep/Trip", "bob", "15")
		f.bob.Do(first.method, first.path, body).Want(first.shared)
		sendShare(f.ann, "DELETE", made.ID).Want(200)
		f.bob.Do(first.method, first.path, strings.ToUpper(body)).Want(first.ended)
	}
	equal(t, "the owner's object", string(f.bucket.Get("ann/deep/Trip/plan.txt")), "new plan")
	equal(t, "the number of the recipient's objects", len(f.bucket.Keys("bob/")), 0)
}

func TestTheShareDialogs(t *testing.T) {
	f := newFamily(t)
	must(t, f.hers.accounts.AddGroup(t.Context(), "Bob & <co>", "bob"))
	found := f.ann.Send("GET", "/ocs/v2.php/apps/files_sharing/api/v1/sharees?format=json&search=BOB", "").Want(200).Body
	equal(t, "the exact users", jsonAt(found, "ocs.data.exact.users"), `[{"label":"bob","value":{"shareType":0,"shareWith":"bob"}}]`)
	equal(t, "the other users", jsonAt(found, "ocs.data.users")+jsonAt(found, "ocs.data.exact.remote_groups"), "[][]")
	f.ann.Send("GET", "/ocs/v1.php/apps/files_sharing/api/v1/sharees?search=co", "").Want(200, "<groups><element><label>Bob &amp; &lt;co&gt;</label>")

	made := shareData[publicLink](t, tryShare(f.ann, "/deep/Trip", "BOB"))
	equal(t, "a new share", fmt.Sprint(made.Type, made.Permissions, *made.ShareWith), "0 1bob")
	equal(t, "the rights once set", shareData[publicLink](t, sendShare(f.ann, "PUT", made.ID, "permissions", "31")).Permissions, 15)
	equal(t, "the id of the same share again", shareWith(f.ann, "/deep/Trip", "bob", "15").ID, made.ID)
	equal(t, "a file's full rights", shareWith(f.ann, "/deep/secret.txt", "bob", "19").Permissions, 3)
	tryShare(f.ann, "/deep/Trip", "bob & <CO>", "shareType", "1").Want(200)
	makeLink(f.ann, "/deep/Trip")
	equal(t, "the owner's share types", propOf(f.ann, "deep/Trip", "oc:share-types"),
		"<oc:share-type>0</oc:share-type><oc:share-type>1</oc:share-type><oc:share-type>3</oc:share-type>")
	equal(t, "the number of its shares and links", len(listLinks(f.ann, "path=/deep/Trip")), 3)
	received := listLinks(f.bob, "shared_with_me=true&path=")
	equal(t, "what bob has received", len(received) == 2 && received[0].Path == "/Trip", true)
	for name, want := range map[string]string{
		"oc:permissions": "SGDNVCK", "nc:mount-type": "shared", "nc:is-mount-root": "true", "oc:owner-id": "ann", "oc:share-types": "", "nc:sharees": "",
		"x1:share-permissions": "15",
	} {
		equal(t, name, propOf(f.bob, "Trip", name), want)
	}

	tryShare(f.ann, "/deep/Trip", "nobody").Want(404, "nobody")
	tryShare(f.ann, "/deep/Trip", "ann").Want(400)
	tryShare(f.ann, "/", "bob").Want(403)
	tryShare(f.ann, "/deep/Trip", "bob", "permissions", "4").Want(400, "must allow reading")
	tryShare(f.ann, "/deep/Trip", "bob", "expireDate", "2999-01-01").Want(400, "an expiry")
	tryShare(f.bob, "/Trip/plan.txt", "ann").Want(403, "cannot be shared on")
	sendShare(f.bob, "PUT", made.ID, "permissions", "15").Want(404)
}

func TestOnlyDesktopsWithoutADialogAreSentToThePage(t *testing.T) {
	f, _ := trip(t, "1")
	for agent, sent := range map[string]bool{"mirall/7.0.0 (ownCloud)": true, "mirall/3.0.0 (OpenCloud)": true, "mirall/5.3.2 (ownCloud)": false, nextcloudDesktop: false} {
		announced := f.ann.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "", "User-Agent", agent).Want(200, `"group_sharing":true`).Body
		equal(t, "whether "+agent+" opens the page", strings.Contains(announced, `"sharing_roles":true`) && strings.Contains(announced, `"privateLinks":true`), sent)
	}
	f.bob.Send("GET", propOf(f.bob, "Trip/plan.txt", "oc:privatelink")+"?details=sharing", "").Want(302).WantHeader("Location", "/?details=sharing&path=Trip&select=plan.txt")
}

func TestAReadOnlyShare(t *testing.T) {
	f, made := trip(t, "1")
	f.bob.Put("own", "own")
	for _, refused := range []testdav.Reply{
		f.bob.Do("PUT", "Trip/plan.txt", "x"), f.bob.Do("PUT", "Trip/new", "x"), f.bob.Do("MKCOL", "Trip/new", ""), f.bob.Do("DELETE", "Trip/plan.txt", ""),
		f.bob.Do("LOCK", "Trip/plan.txt", testdav.LockBody), f.bob.Do("PROPPATCH", "Trip/plan.txt", setProps("<note>x</note>")),
		move(f.bob, "Trip/plan.txt", "taken"), move(f.bob, "Trip/plan.txt", "Trip/other"), move(f.bob, "own", "Trip/own"), copyTo(f.bob, "own", "Trip/own"),
		f.bob.Do("POST", "Trip", "", tus("new", 5)...), tryLink(f.bob, "/Trip", "permissions", "15"),
	} {
		refused.Want(403)
	}
	copyTo(f.bob, "Trip", "mine").Want(201)
	f.bob.WantFile("mine/plan.txt", "plan")
	equal(t, "a file's letters", f.bob.Stat("Trip/plan.txt").Permissions, "SG")
	equal(t, "the top's letters", f.bob.Stat("Trip").Permissions, "SGDNV")
	desktop := f.bob
	desktop.Headers = []string{"User-Agent", nextcloudDesktop}
	equal(t, "the top's letters for a desktop that would delete a new file", desktop.Stat("Trip").Permissions, "SGDNVCK")

	folder, file := f.bob.Stat("Trip").ETag, f.bob.Stat("Trip/plan.txt").ETag
	sendShare(f.ann, "PUT", made.ID, "permissions", "15").Want(200)
	f.bob.Do("DELETE", "Trip/missing", "").Want(404) // the first that his instance hears of it
	equal(t, "whether new rights change a folder's ETag", f.bob.Stat("Trip").ETag != folder, true)
	equal(t, "the file's ETag", f.bob.Stat("Trip/plan.txt").ETag, file)
	sendShare(f.ann, "DELETE", made.ID).Want(200)
	shareWith(f.ann, "/deep/Trip", "bob", "15")
	equal(t, "whether a new share with more rights does", f.bob.Stat("Trip").ETag != folder, true)
	f.set("ann", func(u *account.User) { u.ReadOnly = true })
	f.bob.Do("PUT", "Trip/plan.txt", "x").Want(403)
}

func TestAShareHidesNothing(t *testing.T) {
	f := newFamily(t)
	f.bob.Mkdir("trip")
	f.bob.Put("trip/own", "own")
	shareWith(f.ann, "/deep/Trip", "bob", "15")
	f.bob.WantFile("Trip (2)/plan.txt", "plan")
	f.bob.Do("DELETE", "trip", "").Want(204)
	wantNames(f.bob, "", "Trip (2)") // the name stays

	f.bob.Do("MKCOL", "Trip (2)", "").Want(405)
	f.bob.Do("PUT", "Trip (2)", "x").Want(403)
	f.bob.Put("own", "own")
	move(f.bob, "own", "Trip (2)").Want(403)
	f.putByTool("bob/", "Trip (2)/by a tool", "tool")
	wantNames(f.bob, "", "Trip (2)", "Trip (2) (2)", "own")
	f.bob.WantFile("Trip (2)/by a tool", "tool")

	f.bob.Do("DELETE", "own", "").Want(204)
	move(f.bob, "Trip (2) (2)", "own").Want(201)
	trashed := listPast(f.bob, "/remote.php/dav/trashbin/bob/trash", 2)
	f.bob.Send("MOVE", trashed[slices.IndexFunc(trashed, func(e pastEntry) bool { return e.Name == "own" })].Href, "", "Destination", "/remote.php/dav/trashbin/bob/restore/x").Want(201)
	f.bob.WantFile("own", "own")
	f.bob.WantFile("own (2)/plan.txt", "plan")
}

func TestANewShareIsSeenWhileItsNameCannotBeStored(t *testing.T) {
	f := newFamily(t)
	f.bob.Mkdir("Trip")
	f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "PutObject" && strings.HasSuffix(c.Key, "/records/accounts") {
			return c.Refuse(403, "AccessDenied")
		}
		return c.Send()
	})
	shareWith(f.ann, "/deep/Trip", "bob", "15")
	wantNames(f.bob, "", "Trip", "Trip (2)")
	f.bob.Put("Trip (2)/new", "x")
	f.his.wire.Inject(nil)
	wantNames(f.bob, "Trip (2)", "new", "plan.txt")
}

func TestRenamingAndLeavingTouchNoFile(t *testing.T) {
	f := newFamily(t)
	carol := f.hers.add(account.User{Name: "carol", Home: "carol"})
	must(t, f.hers.accounts.AddGroup(t.Context(), "all", "ann", "bob", "carol"))
	tryShare(f.ann, "/deep/Trip", "all", "shareType", "1", "permissions", "1").Want(200)
	shareWith(f.ann, "/deep/Trip", "bob", "15")
	before := f.ann.Stat("").ETag
	f.bob.Mkdir("folder")
	move(f.bob, "Trip", "folder/Trip").Want(403, "stays at the top")
	move(f.bob, "Trip", "folder").Want(403, "replaces nothing")
	move(f.bob, "Trip", "Re\u0301union").Want(201).WantHeader("OC-FileId", f.ann.Stat("deep/Trip").ID)
	equal(t, "the rights of two shares together", f.bob.Stat("R\u00e9union/plan.txt").Permissions, "SGWDNV")
	f.bob.Do("DELETE", "R\u00e9union", "", "If-Match", `"0123456789abcdef"`).Want(412)
	f.bob.Do("DELETE", "R\u00e9union", "").Want(204)
	wantNames(f.bob, "", "folder")
	wantNames(carol, "", "Trip")
	wantNames(f.ann, "", "deep")
	equal(t, "the owner's ETag", f.ann.Stat("").ETag, before)

	tryShare(f.ann, "/deep/Trip", "all", "shareType", "1").Want(200)
	wantNames(f.bob, "", "Trip", "folder")
	must(t, f.hers.accounts.RemoveMembers(t.Context(), "all", "bob"))
	wantNames(f.bob, "", "folder")
}

func (f family) loseManifests() {
	f.bucket.Delete(slices.DeleteFunc(f.bucket.Keys(".bucketdav/homes/"), func(key string) bool { return strings.Contains(key, "/shelf/") })...)
}

func TestAShareFollowsItsItem(t *testing.T) {
	f, _ := trip(t, "15")
	f.putByTool("ann/", "foreign/f", "by a tool")
	time.Sleep(3 * time.Second) // a folder with no marker is known again by an object that is clearly older than its share
	shareWith(f.ann, "/foreign", "bob", "1")
	shareWith(f.ann, "/deep/secret.txt", "bob", "3")
	f.bob.Put("Trip/first", "x")
	etag := f.bob.Stat("").ETag
	move(f.ann, "deep", "high").Want(201)
	f.ann.Mkdir("deep", "deep/Trip")
	f.ann.Put("deep/Trip/private", "private")
	equal(t, "the recipient's ETag after a move above the items", f.bob.Stat("").ETag, etag)
	move(f.ann, "high/Trip", "Journey").Want(201)
	f.bob.Put("Trip/second", "x")
	wantNames(f.ann, "Journey", "first", "plan.txt", "second")

	f.ann.Put("high/saving", "saved by ann")
	move(f.ann, "high/saving", "high/secret.txt").Want(204)
	f.bob.WantFile("secret.txt", "saved by ann")
	f.bob.Put("saving", "saved by bob")
	move(f.bob, "saving", "secret.txt").Want(204)
	f.ann.WantFile("high/secret.txt", "saved by bob")

	f.loseManifests()
	wantNames(f.bob, "", "Trip", "foreign", "secret.txt")
	f.bob.WantFile("Trip/plan.txt", "plan")
	f.bob.WantFile("foreign/f", "by a tool")
}

func TestAShareEndsForGood(t *testing.T) {
	f, _ := trip(t, "15")
	f.putByTool("ann/", "foreign", "shared")
	shareWith(f.ann, "/foreign", "bob", "1")
	f.ann.Do("DELETE", "foreign", "").Want(204)
	f.bucket.Put("ann/foreign", []byte("private, with the same id"))
	f.loseManifests()
	wantNames(f.bob, "", "Trip")

	makeLink(f.ann, "/deep", "permissions", "15").visit(f.ann, "DELETE", "Trip", "").Want(204)
	f.ann.Mkdir("deep/Trip")
	f.bob.Mkdir("Trip")
	equal(t, "the letters of a folder under the free name", f.bob.Stat("Trip").Permissions, "GDNVCKR")

	shareWith(f.ann, "/deep", "bob", "1")
	must(t, f.hers.accounts.Remove(t.Context(), "ann"))
	later := serve(t, f.bucket, withAccounts) // which has not known the first accounts of these names
	ann := later.add(account.User{Name: "ann", Home: "ann"})
	wantNames(f.bob, "", "Trip")
	shareWith(ann, "/deep", "bob", "1")
	must(t, f.hers.accounts.Remove(t.Context(), "bob"))
	wantNames(serve(t, f.bucket, withAccounts).add(account.User{Name: "bob", Home: "another"}), "")
}

func TestAnUnreadableHomeIsNoMissingShare(t *testing.T) {
	f, _ := trip(t, "15")
	shareWith(f.ann, "/deep/secret.txt", "bob", "1")
	wantNames(f.bob, "", "Trip", "secret.txt")
	var head string
	f.hers.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if strings.HasSuffix(c.Key, "/head") && c.Context().Value(http.ServerContextKey) != nil {
			head = c.Key
		}
		return c.Send()
	})
	for head == "" { // it may have the read lease for a moment
		f.ann.Stat("")
	}
	f.hers.wire.Inject(nil)
	wantErrorsOnly := func() {
		t.Helper()
		wantNames(f.bob, "", "Trip", "secret.txt")
		for _, reply := range []testdav.Reply{
			f.bob.Do("PROPFIND", "Trip", "", "Depth", "1"), f.bob.Do("GET", "secret.txt", ""), f.bob.Do("PROPFIND", "", "", "Depth", "infinity"), f.bob.Do("PUT", "Trip/new", "x"),
		} {
			if reply.Status < 500 {
				t.Errorf("got %d: %.200s", reply.Status, reply.Body)
			}
		}
		f.bob.Put("own", "own")
		f.bob.Do("DELETE", "own", "").Want(204)
	}
	f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Key == head {
			return c.Refuse(403, "AccessDenied")
		}
		return c.Send()
	})
	wantErrorsOnly()
	f.his.wire.Inject(nil)

	makeLink(f.bob, "/Trip/plan.txt")
	f.set("ann", func(u *account.User) { u.Disabled = true })
	wantErrorsOnly()
	f.bob.Send("GET", zipRoute(""), "").Want(503)
	equal(t, "the links that can be listed", len(listLinks(f.bob, "")), 0)
	wantFound(t, f.bob, searchFor(f.bob, "", compare("like", "d:displayname", "%plan%"), ""))
	f.set("ann", func(u *account.User) { u.Disabled = false })
	wantNames(f.bob, "", "Trip", "secret.txt")
	f.bob.WantFile("Trip/plan.txt", "plan")
}

func TestARecipientsETagsFollowOnlyWhatTheySee(t *testing.T) {
	f, _ := trip(t, "15")
	f.hers.add(account.User{Name: "carol", Home: "carol"})
	etags := func() string { return f.bob.Stat("").ETag + f.bob.Stat("Trip").ETag }
	seen := []string{etags()}
	f.ann.Put("deep/secret.txt", "changed")
	star(f.ann, "deep/Trip/plan.txt")
	makeLink(f.ann, "/deep/Trip/plan.txt")
	shareWith(f.ann, "/deep/Trip/plan.txt", "carol", "1")
	equal(t, "the ETags after the owner's own affairs", etags(), seen[0])
	f.bob.Do("PROPPATCH", "Trip", setProps("<note>x</note>"), "If-Match", f.bob.Stat("Trip").ETag).Want(207, "200 OK")
	for _, content := range []string{"PLAN", "plan"} {
		f.ann.Put("deep/Trip/plan.txt", content)
		if now := etags(); slices.Contains(seen, now) {
			t.Errorf("the ETags %s have been shown before", now)
		} else {
			seen = append(seen, now)
		}
	}
}

func TestWhatSharesCost(t *testing.T) {
	f, _ := trip(t, "15")
	function := serve(t, f.bucket, withAccounts) // on which nothing runs in the background of a poll
	bob := function.As(f.bob.User, f.bob.Password)
	carol := f.hers.add(account.User{Name: "carol", Home: "carol"})
	for i := range 5 {
		name := fmt.Sprint("folder", i)
		for _, owner := range []testdav.Client{f.ann, carol} {
			owner.Mkdir(name)
			shareWith(owner, "/"+name, "bob", "1")
		}
	}
	testrun.Eventually(t, "a poll of 11 shares in 2 homes takes 3 requests", func() bool { return len(function.costOf(func() { bob.Stat("") })) == 3 })
	equal(t, "the requests for a download", len(function.costOf(func() { bob.WantFile("Trip/plan.txt", "plan") })), 2)
	bob.Put("own", "x")
	bob.Put("Trip/theirs", "x")
	own, theirs := function.costOf(func() { bob.Put("own", "y") }), function.costOf(func() { bob.Put("Trip/theirs", "y") })
	if len(theirs) > max(len(own), 3) {
		t.Errorf("a write into a share takes %v, and one at home %v", theirs, own)
	}
}

func TestSearchPreviewsZipsAndFavouritesCoverShares(t *testing.T) {
	f, _ := trip(t, "1")
	f.ann.Put("deep/Trip/p.png", greyPNG(t, 8, 8))
	f.ann.Put("deep/secret.png", greyPNG(t, 9, 9))
	f.bob.Put("own.txt", "own")
	wantFound(t, f.bob, searchFor(f.bob, "", compare("like", "d:displayname", "%.txt"), ""), "Trip/plan.txt", "own.txt")
	wantFound(t, f.bob, searchFor(f.bob, "", compare("eq", "oc:fileid", decimalID(f.ann, "deep/Trip/plan.txt")), ""), "Trip/plan.txt")
	wantFound(t, f.bob, searchFor(f.bob, "", compare("eq", "oc:fileid", decimalID(f.ann, "deep")), ""))
	wantPreview(t, f.bob.Send("GET", previewByID(fileIDOf(f.ann, "deep/Trip/p.png")), ""), 8, 8)
	f.bob.Send("GET", previewByID(fileIDOf(f.ann, "deep/secret.png")), "").Want(404)
	must(t, gateway.Sweep(t.Context(), f.his.storage, "bob/"))
	equal(t, "the previews that the recipient's sweep leaves", len(storedPreviews(f.bucket)), 1)
	zipped := unzipped(t, f.bob.Send("GET", zipRoute("Trip/plan.txt", "own.txt"), ""))
	equal(t, "the ZIP", fmt.Sprint(zipped), "map[Trip/plan.txt:plan own.txt:own]")

	star(f.ann, "deep/Trip/plan.txt")
	star(f.bob, "Trip/p.png")
	favourites := compare("eq", "oc:favorite", "1")
	wantFound(t, f.ann, searchFor(f.ann, "", favourites, ""), "deep/Trip/plan.txt")
	wantFound(t, f.bob, searchFor(f.hers.As(f.bob.User, f.bob.Password), "", favourites, ""), "Trip/p.png")
}

func TestNothingOutsideAShareIsLearnt(t *testing.T) {
	f := newFamily(t)
	f.ann.Put("deep/Trip/plan.txt", "before it was shared")
	f.ann.Put("deep/Trip/plan.txt", "just before")
	shareWith(f.ann, "/deep/Trip", "bob", "15")
	if teststore.IsMinIO() { // the embedded store dates versions by the second, like S3
		defer func() {
			equal(t, "the version since", f.bob.Send("GET", listPast(f.bob, "/remote.php/dav/versions/bob/versions/"+decimalID(f.bob, "Trip/plan.txt"), 1)[0].Href, "").Body, "shared")
		}()
	}
	f.bob.Put("Trip/plan.txt", "shared")
	f.bob.Put("Trip/plan.txt", "now")
	f.ann.Put("deep/secret.txt", "still private")
	f.ann.Put("deep/secret.txt", "fit to show")
	move(f.ann, "deep/secret.txt", "deep/Trip/told.txt").Want(201)
	for _, name := range []string{"plan.txt", "told.txt"} {
		versions := "/versions/" + decimalID(f.bob, "Trip/"+name)
		var listing struct {
			Hrefs []string `xml:"response>href"`
		}
		must(t, xml.Unmarshal([]byte(f.ann.Send("PROPFIND", "/remote.php/dav/versions/ann"+versions, "", "Depth", "1").Want(207).Body), &listing))
		equal(t, "whether the owner has earlier versions", len(listing.Hrefs) > 2, true)
		for _, href := range listing.Hrefs[1:] {
			if f.ann.Send("GET", href, "").Body != "shared" {
				his := strings.Replace(href, "/ann/", "/bob/", 1)
				f.bob.Send("GET", his, "").Want(404)
				f.bob.Send("COPY", his, "", "Destination", f.bob.URL("Trip/"+name)).Want(404)
			}
		}
	}
	f.bob.Do("DELETE", "Trip/told.txt", "").Want(204)
	listPast(f.bob, "/remote.php/dav/trashbin/bob/trash", 0)
	listPast(f.ann, "/remote.php/dav/trashbin/ann/trash", 1)

	f.bob.Mkdir("own")
	f.ann.Do("LOCK", "deep", testdav.LockBody).Want(200)
	for _, reply := range []testdav.Reply{
		f.bob.Do("PUT", "Trip/plan.txt", "x").Want(423), f.bob.Do("GET", "Trip/missing", "").Want(404), f.bob.Do("PUT", "Trip/missing/f", "x").Want(409),
		move(f.bob, "own", "Trip/own").Want(423), move(f.bob, "Trip/plan.txt", "plan.txt").Want(423), move(f.bob, "own", "Trip/missing/own").Want(409),
		copyTo(f.bob, "Trip/missing", "copy").Want(404), f.bob.Do("PROPFIND", "Trip", "", "Depth", "1").Want(207), f.bob.Send("GET", "/web/history?path=Trip", "").Want(403),
	} {
		if strings.Contains(reply.Body, "deep") {
			t.Errorf("a reply names the owner's folder: %.300s", reply.Body)
		}
	}
}

func TestARecipientsLinkEndsWithTheShare(t *testing.T) {
	f, made := trip(t, "15")
	f.bob.Mkdir("Trip/a", "Trip/b")
	inA, inB := makeLink(f.bob, "/Trip/a", "permissions", "15"), makeLink(f.bob, "/Trip/b")
	equal(t, "the link's path", inA.Path+listLinks(f.bob, "path=/Trip/a")[0].Path, "/Trip/a/Trip/a")
	inA.visit(f.ann, "PUT", "f", "by a visitor").Want(201)
	f.ann.WantFile("deep/Trip/a/f", "by a visitor")
	equal(t, "the token that the owner is shown", listLinks(f.ann, "path=/deep/Trip/a")[0].Token, "")

	move(f.ann, "deep/Trip/b", "deep/b").Want(201)
	inB.visit(f.bob, "PROPFIND", "", "").Want(404)
	equal(t, "the number of the recipient's links", len(listLinks(f.bob, "")), 1)
	sendShare(f.ann, "PUT", made.ID, "permissions", "1").Want(200)
	inA.visit(f.bob, "PUT", "g", "x").Want(403)
	inA.visit(f.bob, "GET", "f", "").Want(200)
	sendShare(f.ann, "DELETE", made.ID).Want(200)
	inA.visit(f.bob, "GET", "f", "").Want(404)
	shareWith(f.ann, "/deep/Trip", "bob", "15")
	wantNames(f.bob, "", "Trip")
	inA.visit(f.bob, "GET", "f", "").Want(404)
	equal(t, "the links that the owner sees", len(listLinks(f.ann, "path=/deep/Trip/a")), 0)

	last := makeLink(f.bob, "/Trip/plan.txt")
	sendShare(f.bob, "PUT", last.ID, "label", "mine").Want(200)
	sendShare(f.ann, "DELETE", last.ID).Want(200)
	last.visit(f.bob, "GET", "plan.txt", "").Want(404)
}

func TestEveryKindOfUploadUsesTheOwnersQuota(t *testing.T) {
	f, _ := trip(t, "15")
	f.set("bob", func(u *account.User) { u.Quota = 2 })
	f.set("ann", func(u *account.User) { u.Quota = 50 })
	wantNames(f.bob, "", "Trip")
	elsewhere := f.hers.As(f.bob.User, f.bob.Password)
	equal(t, "the room in the share", propOf(f.bob, "Trip", "d:quota-available-bytes"), "40")
	for name, hint := range map[string][]string{"named": {"Destination", f.bob.URL("Trip/named")}, "unnamed": nil} {
		upload := "/remote.php/dav/uploads/bob/" + name
		f.bob.Send("MKCOL", upload, "", append(hint, "OC-Total-Length", "7")...).Want(201)
		elsewhere.Send("PUT", upload+"/1", "abc").Want(201)
		f.bob.Send("PUT", upload+"/2", "defg").Want(201)
		elsewhere.Send("MOVE", upload+"/.file", "", "Destination", f.bob.URL("Trip/"+name), "X-OC-Mtime", "77").Want(201)
		equal(t, "the mtime", f.ann.Stat("deep/Trip/"+name).Mtime, "77")
		f.ann.WantFile("deep/Trip/"+name, "abcdefg")
	}
	location := f.bob.Do("POST", "Trip", "", tus("tus", 5)...).Want(201).Header.Get("Location")
	f.bob.Send("PATCH", location, "abcde", tusChunk(0)...).Want(204)
	f.ann.WantFile("deep/Trip/tus", "abcde")
	for i, chunk := range []string{"ab", "cd"} {
		f.bob.Do("PUT", fmt.Sprint("Trip/old-chunking-1-2-", i), chunk, "OC-Chunked", "1").Want(201)
	}
	f.ann.WantFile("deep/Trip/old", "abcd")
	f.bob.Do("PUT", "Trip/large", strings.Repeat("x", 18)).Want(507, "the owner of this share")

	f.bob.Send("MKCOL", "/remote.php/dav/uploads/bob/own", "").Want(201)
	f.bob.Send("PUT", "/remote.php/dav/uploads/bob/own/1", "abc").Want(201)
	f.bob.Send("MOVE", "/remote.php/dav/uploads/bob/own/.file", "", "Destination", f.bob.URL("own")).Want(507)
}

func TestALargeUploadThatNamesNoTargetEndsInAShare(t *testing.T) {
	f, _ := trip(t, "15")
	const upload = "/remote.php/dav/uploads/bob/film"
	f.bob.Send("MKCOL", upload, "").Want(201)
	var film string
	for _, letter := range "abcdef" { // enough for parts to be assembled on the way
		chunk := strings.Repeat(string(letter), 3<<20)
		f.bob.Send("PUT", fmt.Sprintf("%s/%016d", upload, len(film)), chunk).Want(201)
		film += chunk
	}
	f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) { // so that the share's place is not noted
		if c.Operation == "PutObject" && strings.HasSuffix(c.Key, "/records/accounts") {
			return c.Refuse(403, "AccessDenied")
		}
		return c.Send()
	})
	move(f.his.As(f.ann.User, f.ann.Password), "deep", "high").Want(201)
	for range 2 {
		f.bob.Send("MOVE", upload+"/.file", "", "Destination", f.bob.URL("Trip/film")).Want(201)
		f.his.wire.Inject(nil)
		wantNames(f.bob, "", "Trip")
	}
	equal(t, "whether it is whole", string(f.bucket.Get("ann/high/Trip/film")) == film, true)
}

func TestAnUploadWhoseIDIsUsedAgainStoresItsOwnChunks(t *testing.T) {
	f, _ := trip(t, "15")
	const upload = "/remote.php/dav/uploads/bob/same"
	named := []string{"Destination", f.bob.URL("Trip/f")}
	for _, order := range [][2][]string{{named, nil}, {nil, named}} {
		f.bob.Send("DELETE", upload, "")
		f.bob.Send("DELETE", upload, "")
		for i, hint := range order {
			f.bob.Send("MKCOL", upload, "", hint...).Want(201)
			f.bob.Send("PUT", upload+"/1", fmt.Sprint("try ", i)).Want(201)
		}
		f.bob.Send("MOVE", upload+"/.file", "", named...)
		f.bob.WantFile("Trip/f", "try 1")
		f.bob.Do("DELETE", "Trip/f", "").Want(204)
	}
}

func TestAnUploadsConditionHoldsInAShareThatAllowsOnlyEdits(t *testing.T) {
	f, _ := trip(t, "3")
	location := f.bob.Do("POST", "Trip", "", append(tus("plan.txt", 5), "If-Match", f.bob.Stat("Trip/plan.txt").ETag)...).Want(201).Header.Get("Location")
	f.ann.Put("deep/Trip/plan.txt", "newer")
	f.bob.Send("PATCH", location, "stale", tusChunk(0)...).Want(412)
	f.ann.WantFile("deep/Trip/plan.txt", "newer")
}

func TestMaintenanceFinishesAMoveOrACopyOnlyWhileItsShareLasts(t *testing.T) {
	for _, test := range []struct {
		method, from, to, permissions, copied string
	}{
		{"MOVE", "Trip/sub", "taken", "15", "bob/taken/f"}, {"COPY", "Trip/sub", "taken", "1", "bob/taken/f"}, {"MOVE", "sub", "Trip/given", "15", "ann/deep/Trip/given/f"},
	} {
		for _, revoked := range []bool{false, true} {
			t.Run(fmt.Sprint(test.method, test.from, revoked), func(t *testing.T) {
				f, made := trip(t, test.permissions)
				f.ann.Mkdir("deep/Trip/sub")
				f.ann.Put("deep/Trip/sub/f", "hers")
				f.bob.Mkdir("sub")
				f.bob.Put("sub/f", "his")
				f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) {
					if c.Operation == "CopyObject" {
						return c.Refuse(503, "SlowDown")
					}
					return c.Send()
				})
				f.bob.Do(test.method, test.from, "", "Destination", f.bob.URL(test.to)).Want(503)
				if revoked {
					sendShare(f.ann, "DELETE", made.ID).Want(200)
				}
				ctx := drive.WithCensus(t.Context(), link.Census(f.hers.storage, f.hers.accounts))
				testrun.Eventually(t, "the crossing has ended", func() bool {
					_ = errors.Join(f.hers.storage.Drive("ann/", 0).Resume(ctx), f.hers.storage.Drive("bob/", 0).Resume(ctx))
					return !slices.ContainsFunc(f.bucket.Keys(".bucketdav/"), func(key string) bool { return strings.Contains(key, "/crossings/") })
				})
				equal(t, "whether the file has been copied", len(f.bucket.Keys(test.copied)) == 1, !revoked)
				if revoked {
					f.ann.WantFile("deep/Trip/sub/f", "hers")
					f.bob.Put("sub/f", "no longer locked")
				}
			})
		}
	}
}

func TestAMoveThatIsRefusedMidwaySaysSoAndKeepsItsSource(t *testing.T) {
	f, _ := trip(t, "15")
	f.bob.Mkdir("mine")
	f.bob.Put("mine/f", "his")
	f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "CopyObject" {
			return c.Refuse(403, "AccessDenied")
		}
		return c.Send()
	})
	reply := move(f.bob, "mine", "Trip/mine").Want(207, "/mine", "403")
	equal(t, "whether the reply names the owner's folder", strings.Contains(reply.Body, "deep"), false)
	f.bob.WantFile("mine/f", "his")
	f.bob.Put("mine/f", "no longer locked")
}

func TestAnotherShareDoesNotDisturbAMove(t *testing.T) {
	f, _ := trip(t, "15")
	f.bob.Put("own", "own")
	var once sync.Once
	f.his.wire.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "CopyObject" {
			once.Do(func() {
				shareWith(f.ann, "/deep/secret.txt", "bob", "1")
				f.set("ann", func(u *account.User) { u.Quota = 1 << 30 })
			})
		}
		return c.Send()
	})
	move(f.bob, "own", "Trip/own").Want(201)
	wantNames(f.bob, "", "Trip", "secret.txt")
}

func TestMovesAcrossASharesEdge(t *testing.T) {
	f, _ := trip(t, "15")
	f.ann.Mkdir("Other")
	shareWith(f.ann, "/Other", "bob", "15")
	f.bob.Mkdir("mine", "mine/sub", "mine/empty")
	f.bob.Put("mine/sub/f", "content", "X-OC-Mtime", "77")
	f.bob.Do("PROPPATCH", "mine/sub/f", setProps("<oc:note>kept</oc:note>")).Want(207)
	before := f.bob.Stat("mine/sub/f")

	f.set("ann", func(u *account.User) { u.Quota = 12 })
	move(f.bob, "mine", "Trip/mine").Want(507)
	wantNames(f.ann, "deep/Trip", "plan.txt")
	f.set("ann", func(u *account.User) { u.Quota = 0 })

	move(f.bob, "mine", "Trip/mine").Want(201)
	wantNames(f.bob, "", "Other", "Trip")
	wantNames(f.ann, "deep/Trip/mine", "empty", "sub")
	moved := f.ann.Stat("deep/Trip/mine/sub/f")
	equal(t, "the moved file", moved.ETag+moved.Mtime+moved.Checksums+propOf(f.ann, "deep/Trip/mine/sub/f", "oc:note"), before.ETag+before.Mtime+before.Checksums+"kept")

	move(f.bob, "Trip/mine", "Other/mine").Want(201)
	equal(t, "the id after a move within the owner's home", f.bob.Stat("Other/mine/sub/f").ID, moved.ID)
	move(f.bob, "Other/mine/sub/f", "Trip/plan.txt", "Overwrite", "F").Want(412)
	copyTo(f.bob, "Other/mine", "back").Want(201)
	move(f.bob, "Trip/plan.txt", "back/sub/f").Want(204)
	f.bob.WantFile("back/sub/f", "plan")
	move(f.bob, "back", "Other/mine").Want(204)
	f.ann.WantFile("Other/mine/sub/f", "plan")
	equal(t, "the recipient's objects and the crossings' records",
		len(f.bucket.Keys("bob/"))+len(slices.DeleteFunc(f.bucket.Keys(".bucketdav/"), func(key string) bool { return !strings.Contains(key, "/crossings/") })), 0)
}

func TestATeamFolder(t *testing.T) {
	f := newFamily(t)
	ctx, shares := t.Context(), share.New(f.hers.storage, f.hers.accounts)
	must(t, f.hers.accounts.AddGroup(ctx, "Family", "ann", "bob"))
	if err := shares.CreateTeam(ctx, account.Team{Name: "Photos", Home: "ann/photos"}, "family", drive.ReadWrite); !errors.Is(err, drive.ErrInvalid) {
		t.Errorf("a team folder in an account's home gave %v", err)
	}
	must(t, shares.CreateTeam(ctx, account.Team{Name: "Photos", Home: "photos", Quota: 10}, "family", drive.ReadWrite))
	if err := f.hers.accounts.Add(ctx, account.User{Name: "eve", Home: "photos"}, "eve's password"); !errors.Is(err, drive.ErrInvalid) {
		t.Errorf("an account in a team folder's home gave %v", err)
	}
	f.bob.Put("Photos/one", "first")
	f.ann.Put("Photos/one", "again")
	equal(t, "the object", string(f.bucket.Get("photos/one")), "again")
	f.bob.Do("PUT", "Photos/two", "too large").Want(507)
	equal(t, "how it is shown", propOf(f.bob, "Photos", "nc:mount-type")+" "+f.bob.Stat("Photos").Permissions, "group GCK")
	his := makeLink(f.bob, "/Photos/one")
	equal(t, "the token that another member is shown", listLinks(f.ann, "path=/Photos/one")[0].Token, "")
	equal(t, "the token that its maker is shown", listLinks(f.bob, "path=/Photos/one")[0].Token, his.Token)
	sendShare(f.ann, "PUT", his.ID, "label", "hers").Want(403)
	sendShare(f.ann, "DELETE", his.ID).Want(200)
	f.bob.Do("DELETE", "Photos", "").Want(403, "cannot be left")
	move(f.bob, "Photos", "Mine").Want(403)
	listPast(f.bob, "/remote.php/dav/versions/bob/versions/"+decimalID(f.bob, "Photos/one"), 1)

	f.ann.Do("DELETE", "Photos/one", "").Want(204)
	f.bob.Send("DELETE", "/remote.php/dav/trashbin/bob/trash", "").Want(204)
	trashed := listPast(f.bob, "/remote.php/dav/trashbin/bob/trash", 1)[0]
	equal(t, "where it was", trashed.Location, "Photos/one")
	f.bob.Send("MOVE", trashed.Href, "", "Destination", f.bob.URL("mine")).Want(403)
	f.bob.Send("MOVE", trashed.Href, "", "Destination", "/remote.php/dav/trashbin/bob/restore/x").Want(201)
	f.loseManifests()
	f.ann.WantFile("Photos/one", "again")

	homes, err := f.hers.accounts.Homes(ctx)
	must(t, err)
	equal(t, "the homes to scan", fmt.Sprint(homes), "[ann/ bob/ photos/]")
	if err := f.hers.accounts.RemoveGroup(ctx, "Family"); !errors.Is(err, drive.ErrForbidden) {
		t.Errorf("removing the group gave %v", err)
	}
	must(t, f.hers.accounts.RemoveTeam(ctx, "photos"))
	wantNames(f.bob, "")
	equal(t, "the object afterwards", string(f.bucket.Get("photos/one")), "again")
}
