//go:build desktops

package e2e

import (
	"fmt"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

const document, lockFile = "report.odt", ".~lock.report.odt#"

// ownChanges is a little longer than the desktop takes any change to a file for its own, after it has written that file.
const ownChanges = 4 * time.Second

// colleague is somebody whose Nextcloud desktop runs, and listens on the socket.
type colleague struct {
	*workstation
	shared *folder
}

// newColleagues returns Alice and Bob, on one instance. Both have Alice's document.
func newColleagues(t *testing.T) (alice, bob colleague) {
	h := newHousehold(t)
	h.alice.Put("Shared/"+document, "first draft")
	h.share("write")
	h.replace(serveAccounts(t, h.bucket))
	certificate := h.listen(t, httptest.NewTLSServer).Certificate()
	join := func(name string) colleague {
		c := colleague{workstation: newWorkstationAt(t, "nextcloud", h.cluster, certificate, h.direct.As(name, accountPassword))}
		c.shared = c.home.inside(c.setUpNextcloud() + "/Shared")
		c.awaitFile(document, "first draft")
		testrun.Eventually(t, name+"'s desktop has a socket", func() bool { return c.logged("Authenticated successful on websocket") > 0 })
		return c
	}
	return join("alice"), join("bob")
}

func (c colleague) logged(text string) int { return strings.Count(c.home.read("client.log"), text) }

// save gives the file the present time, as a program does.
func (c colleague) save(name, content string) {
	must(c.t, os.WriteFile(c.shared.path(name), []byte(content), 0o600))
}

func (c colleague) awaitFile(name, content string) {
	c.t.Helper()
	testrun.Eventually(c.t, fmt.Sprintf("%s has %q", c.login.User, content), func() bool {
		found, _ := os.ReadFile(c.shared.path(name))
		return string(found) == content
	})
}

func (c colleague) mayWrite() bool {
	info, err := os.Stat(c.shared.path(document))
	return err == nil && info.Mode()&0o200 != 0
}

// holdsLock reports whether the server shows the document as locked by the colleague.
func (c colleague) holdsLock() bool {
	const ask = `<propfind xmlns="DAV:"><prop><lock-owner xmlns="http://nextcloud.org/ns"/></prop></propfind>`
	return strings.Contains(c.login.Do("PROPFIND", "Shared/"+document, ask, "Depth", "0").Want(207).Body, ">"+c.login.User+"<")
}

func TestNewestRunningDesktopsWorkTogether(t *testing.T) {
	alice, bob := newColleagues(t)
	wantSavesToArrive(t, alice, bob)
	wantAnOpenDocumentLocked(t, bob, alice)
}

// wantSavesToArrive logs the time from a save on one desktop to the file on the other, both ways in turn.
func wantSavesToArrive(t *testing.T, from, to colleague) {
	const saves, notice = 6, "Files push notification arrived"
	var times []time.Duration
	for n := range saves {
		time.Sleep(3 * time.Second) // or the save would queue behind the sync that the last notice has started
		name, notices, began := fmt.Sprint("note ", n), to.logged(notice), time.Now()
		from.save(name, name)
		testrun.Eventually(t, "the server has "+name, func() bool { return len(from.server.bucket.Keys("alice/Shared/"+name)) > 0 })
		stored := time.Since(began)
		to.awaitFile(name, name)
		times = append(times, time.Since(began))
		t.Logf("%s's save was in the bucket after %.2f s, and with %s after %.2f s", from.login.User, stored.Seconds(), to.login.User, times[n].Seconds())
		equal(t, "whether a notice came on the socket", to.logged(notice) > notices, true)
		from, to = to, from
	}
	t.Logf("the median from a save to the other's file is %.2f s", slices.Sorted(slices.Values(times))[saves/2].Seconds())
}

func wantAnOpenDocumentLocked(t *testing.T, writer, other colleague) {
	writer.save(lockFile, "as LibreOffice leaves it")
	testrun.Eventually(t, "the desktop locks the document", func() bool { return writer.holdsLock() })
	other.login.Do("PUT", "Shared/"+document, "meanwhile").Want(423)
	testrun.Eventually(t, "the other's copy is read-only", func() bool { return !other.mayWrite() })
	equal(t, "whether the writer's copy can be written", writer.mayWrite(), true)

	writer.save(document, "second draft")
	other.awaitFile(document, "second draft")
	equal(t, "whether the lock outlasts a save", writer.holdsLock(), true)
	equal(t, "whether the other's new copy can be written", other.mayWrite(), false)

	writer.shared.remove(lockFile)
	testrun.Eventually(t, "the desktop unlocks the document", func() bool { return !writer.holdsLock() })
	testrun.Eventually(t, "the other's copy can be written", func() bool { return other.mayWrite() })
	time.Sleep(ownChanges)
	other.save(document, "third draft")
	writer.awaitFile(document, "third draft")
}
