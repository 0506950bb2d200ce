package e2e

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func TestDesktopsKeepWhatTheyMayNotUpload(t *testing.T) {
	forEachDesktopOf(t, suitesInCI, wantRefusedFilesToSurvive)
}

func wantRefusedFilesToSurvive(t *testing.T, suite, client string) {
	h := newHousehold(t)
	h.alice.Put("Shared/note", "the owner's")
	h.share("read")
	h.admin.run("user add --password-stdin --read-only --home alice guest")
	h.restart()
	for _, reader := range []string{"bob", "guest"} {
		d := desktopFrom(t, suite, client, h.As(reader, accountPassword))
		d.write("Own/file", "moved file")
		d.write("Own/folder/file", "in a moved folder")
		d.trySync()
		d.write("Shared/new", "new file")
		d.write("Shared/new folder/file", "in a new folder")
		d.rename("Own/file", "Shared/moved")
		d.rename("Own/folder", "Shared/moved folder")
		d.remove("Shared/note") // which the client has made read-only
		d.write("Shared/note", "an edit")
		for range 2 {
			d.trySync()
		}
		found := d.contents()
		t.Logf("%s has %q", reader, found)
		for _, content := range []string{"new file", "in a new folder", "moved file", "in a moved folder", "an edit"} {
			if found[content] == "" {
				t.Errorf("%s has lost %q", reader, content)
			}
		}
		equal(t, "the entries of the owner's folder", len(h.alice.List("Shared")), 2)
		h.alice.WantFile("Shared/note", "the owner's")
	}
}

func TestDesktopsKeepAShareThatCannotBeRead(t *testing.T) {
	forEachDesktopOf(t, suitesInCI, wantAnUnreadableShareToStay)
}

func wantAnUnreadableShareToStay(t *testing.T, suite, client string) {
	h := newHousehold(t)
	heads := slices.DeleteFunc(h.bucket.Keys(".bucketdav/homes/"), func(key string) bool { return !strings.HasSuffix(key, "/head") })
	if len(heads) != 1 {
		t.Fatalf("the heads are %q, want only the owner's", heads)
	}
	h.alice.Mkdir("Shared/d")
	h.alice.Put("Shared/d/note", "deep")
	h.alice.Put("Shared/note", "shallow")
	h.alice.Put("single", "shared by itself")
	h.share("write")
	h.admin.run("share add single --account alice --with bob")
	d := desktopFrom(t, suite, client, h.bob)
	d.sync()
	equal(t, "the files at first", len(d.files()), 3)

	wantOwnFilesToSync := func(fault string) {
		t.Helper()
		d.write("up "+fault, "up")
		h.bob.Put("down "+fault, "down")
		before := d.files()
		equal(t, "what is deleted "+fault, strings.Join(h.during("^DELETE", func() { d.trySync() }), ", "), "")
		after := d.files()
		equal(t, "whether a file has come down "+fault, after["down "+fault] != "", true)
		if delete(after, "down "+fault); !maps.Equal(before, after) {
			t.Errorf("%s, the files\n%q have become\n%q", fault, before, after)
		}
		h.bob.WantFile("up "+fault, "up")
	}
	h.refusing(func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, heads[0]) }, func() {
		equal(t, "whether the share fails", h.bob.Do("PROPFIND", "Shared", "", "Depth", "1").Status >= 500, true)
		wantOwnFilesToSync("without the owner's head")
	})
	h.admin.run("user set --disabled alice")
	h.restart()
	h.bob.Do("GET", "Shared/note", "").Want(503, "disabled")
	wantOwnFilesToSync("while the owner is disabled")

	h.admin.run("user set --disabled=false alice")
	h.restart()
	h.alice.Put("Shared/d/note", "changed")
	d.trySync()
	equal(t, "the owner's later edit", d.read("Shared/d/note"), "changed")
	equal(t, "the files at last", len(d.files()), 7)
}

func TestDesktopsDoNotEmptyATeamFolder(t *testing.T) {
	forEachDesktopOf(t, suitesInCI, wantATeamFolderToStay)
}

func wantATeamFolderToStay(t *testing.T, suite, client string) {
	h := newHousehold(t)
	h.admin.run("group add family alice bob")
	h.admin.run("team add Club --group family")
	h.alice.Mkdir("Club/d")
	h.alice.Put("Club/d/deep", "deep")
	h.alice.Put("Club/note", "note")
	for _, mistake := range []func(*desktop){
		func(d *desktop) { d.rename("Club", "Renamed") },
		func(d *desktop) { d.remove("Club") },
	} {
		d := desktopFrom(t, suite, client, h.bob)
		d.sync()
		mistake(d)
		for range 3 {
			d.trySync()
		}
		h.alice.WantFile("Club/d/deep", "deep")
		h.alice.WantFile("Club/note", "note")
		equal(t, "whether the desktop has the files", d.contents()["deep"] != "", true)
	}
}
