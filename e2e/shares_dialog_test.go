//go:build desktops

package e2e

import (
	"fmt"
	"net"
	"net/http/httptest"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

func TestNewestNextcloudSharesFromItsDialog(t *testing.T) {
	t.Parallel()
	h := newHousehold(t)
	h.alice.Put("Shared/note", "hello")
	certificate := h.listen(t, httptest.NewTLSServer).Certificate()
	w := newWorkstationAt(t, "nextcloud", h.cluster, certificate, h.direct.As("alice", accountPassword))
	c := colleague{w, w.home.inside(w.setUpNextcloud() + "/Shared")}
	c.awaitFile("note", "hello")
	// This is how a file manager's menu opens the dialog.
	manager, err := new(net.Dialer).DialContext(t.Context(), "unix", w.home.path("Nextcloud/socket"))
	must(t, err)
	defer func() { _ = manager.Close() }()
	_, err = fmt.Fprintln(manager, "SHARE:"+c.shared.top)
	must(t, err)
	w.await("^label: Link share")
	w.fill("^text: ", "bob")
	w.click("^list item: bob")
	bob := h.direct.As("bob", accountPassword)
	testrun.Eventually(t, "bob has the share", func() bool { return len(bob.List("")) == 2 })
	w.step("shared", "^label: bob")
	bob.WantFile("Shared/note", "hello")
	bob.Do("PUT", "Shared/note", "his").Want(403) // the dialog names no rights
}
