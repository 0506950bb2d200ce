package gateway_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
)

func lockDocument(c testdav.Client, method, path string, headers ...string) testdav.Reply {
	c.T.Helper()
	return c.Do(method, path, "", append(headers, "X-User-Lock", "1", "X-User-Lock-Type", "2", "User-Agent", nextcloudDesktop)...)
}

func TestAnOpenDocumentIsItsHoldersAlone(t *testing.T) {
	f, _ := trip(t, "15")
	carol := f.hers.add(account.User{Name: "carol", Home: "carol"})
	shareWith(f.ann, "/deep/Trip", "carol", "15")
	f.ann.Send("GET", "/ocs/v2.php/cloud/capabilities?format=json", "").Want(200, `"locking":"1.0"`, `"api-feature-lock-type":true`)
	file, folders := f.bob.Stat("Trip/plan.txt").ETag, []string{carol.Stat("").ETag}
	changed := func(after string) {
		t.Helper()
		now := carol.Stat("").ETag
		equal(t, "whether the others' ETag is new after "+after, slices.Contains(folders, now), false)
		folders = append(folders, now)
	}

	lockDocument(f.bob, "LOCK", "Trip/plan.txt", "If-Match", `"0123456789abcdef"`).Want(412)
	lockDocument(f.bob, "LOCK", "Trip/missing").Want(404)
	lockDocument(f.bob, "LOCK", "Trip").Want(403)
	lockDocument(f.bob, "UNLOCK", "Trip/plan.txt").Want(412, "<nc:lock>0</nc:lock>")
	for range 2 {
		lockDocument(f.bob, "LOCK", "Trip/plan.txt", "If-Match", file).Want(200,
			"<d:getetag>"+strings.Trim(file, `"`)+"</d:getetag>", "<nc:lock>1</nc:lock><nc:lock-owner>bob<", "<nc:lock-owner-type>2<", "<nc:lock-timeout>432")
	}
	changed("the lock")
	equal(t, "the file's ETag and letters for others", carol.Stat("Trip/plan.txt").ETag+carol.Stat("Trip/plan.txt").Permissions, file+"SGDNV")
	equal(t, "its letters for the holder", f.bob.Stat("Trip/plan.txt").Permissions, "SGWDNV")
	lockDocument(carol, "LOCK", "Trip/plan.txt").Want(423, "<nc:lock-owner>bob<")
	lockDocument(carol, "UNLOCK", "Trip/plan.txt").Want(423)
	token := "opaquelocktoken:" + propOf(carol, "Trip/plan.txt", "nc:lock-token")
	carol.Do("PUT", "Trip/plan.txt", "x", "If", "(<"+token+">)").Want(423)
	f.ann.Do("DELETE", "deep/Trip", "").Want(423, "somebody has it open")

	f.bob.Put("Trip/plan.txt", "without the token")
	f.bob.Put("Trip/plan.txt", "with a wrong URL", "If", "<"+f.bob.URL("plan.txt")+"> (<"+token+">)", "User-Agent", nextcloudDesktop)
	changed("the edits")
	lockDocument(f.ann, "UNLOCK", "deep/Trip/plan.txt").Want(200, "<nc:lock>0</nc:lock>")
	changed("the owner has broken the lock")
	carol.Put("Trip/plan.txt", "free again")
}

func TestALockEndsWithItsShare(t *testing.T) {
	f, made := trip(t, "15")
	shareWith(f.ann, "/deep/secret.txt", "bob", "3")
	lockDocument(f.bob, "LOCK", "Trip/plan.txt").Want(200)
	f.bob.Do("LOCK", "secret.txt", testdav.LockBody).Want(200)
	equal(t, "who holds a WebDAV lock", propOf(f.ann, "deep/secret.txt", "nc:lock-owner"), "bob")
	sendShare(f.ann, "PUT", made.ID, "permissions", "1").Want(200)
	f.ann.Put("deep/Trip/plan.txt", "mine")
	f.ann.Do("PUT", "deep/secret.txt", "mine").Want(423)
	f.bob.Do("DELETE", "secret.txt", "").Want(204)
	f.ann.Put("deep/secret.txt", "mine")
}
