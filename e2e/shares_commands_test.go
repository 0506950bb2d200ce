package e2e

import (
	"strings"
	"testing"
)

func TestTheCommandsManageSharesGroupsAndTeamFolders(t *testing.T) {
	t.Parallel()
	h := newHousehold(t)
	c := h.admin
	wantBobToSee := func(want string) {
		t.Helper()
		for _, instance := range h.instances {
			var names []string
			for _, entry := range instance.As("bob", accountPassword).List("")[1:] {
				names = append(names, entry.Path)
			}
			equal(t, "what bob sees", strings.Join(names, " "), want)
		}
	}
	wantBobToSee("")
	c.fails("share add Shared --with bob", "--account")
	c.fails("share add Missing --account alice --with bob", "not found")
	c.fails("share add Shared --account alice --with nobody", "nobody")
	c.fails("share add Shared --account alice --with bob --access all", "read or write")
	id := shareID(c.run("share add Shared --account alice --with bob"))
	wantBobToSee("Shared")
	h.bob.Do("PUT", "Shared/f", "bob's").Want(403)
	c.run("share set --account alice --access write " + id)
	h.bob.Put("Shared/f", "bob's")
	c.run("share list --account alice", id, "write", "Shared", "bob")
	c.run("share list --account bob --received", id, "alice")
	c.fails("share add Shared/f --account bob --with alice", "share")
	c.run("share revoke --account bob " + id)
	wantBobToSee("")
	h.alice.WantFile("Shared/f", "bob's")

	c.run("group add family alice")
	c.run("share add Shared --account alice --group family")
	c.fails("team add Club", "--group")
	c.run("team add Club --group family --quota 10B")
	c.run("group join family bob")
	c.run("group list", "family", "alice, bob")
	c.run("team list", "Club", "family", "10 B", "write")
	wantBobToSee("Club Shared")
	h.bob.Put("Club/f", "small")
	h.bob.Do("PUT", "Club/g", "over the quota").Want(507)
	c.run("team set Club --access read")
	h.bob.Do("DELETE", "Club/f", "").Want(403)
	c.run("team remove Club")
	wantBobToSee("Shared")
	equal(t, "the removed folder's object", string(h.bucket.Get("Club/f")), "small")
	c.run("group leave family bob")
	wantBobToSee("")
	c.run("group remove family")
	equal(t, "whether the group's share is listed", strings.Contains(c.run("share list --account alice"), "family"), false)
}
