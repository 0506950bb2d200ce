package bench

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func shareFolder(owner testdav.Client, folder, with string) {
	form := url.Values{"path": {"/" + folder}, "shareType": {"0"}, "shareWith": {with}, "permissions": {"15"}}
	owner.Send("POST", "/ocs/v2.php/apps/files_sharing/api/v1/shares", form.Encode(), "Content-Type", "application/x-www-form-urlencoded").Want(200)
}

// BenchmarkShares has a person with 50 shares from 10 homes, each with 20 files. Beside them is an owner who has no share at all.
func BenchmarkShares(b *testing.B) {
	const homes, sharesEach, filesEach, moved, times = 10, 5, 20, 1000, 21
	near := teststore.New(b)
	owner := func(n int) string { return fmt.Sprint("owner", n/sharesEach) }
	folder := func(n int) string { return fmt.Sprint("share", n) }
	teststore.Each(homes*sharesEach*filesEach, 16, func(n int) {
		near.Put(fmt.Sprintf("%s/%s/note%d.txt", owner(n/filesEach), folder(n/filesEach), n%filesEach), []byte("x"))
	})
	teststore.Each(moved, 16, func(n int) { near.Put(fmt.Sprintf("person/tree/%d/%d", n%10, n), block[:smallSize]) })
	for n := range homes {
		addAccount(b, near, owner(n*sharesEach))
	}
	addAccount(b, near, "person")
	addAccount(b, near, "loner")
	bucket := delay(b, near)
	s := serveAccounts(b, bucket, "--no-events", "--check-interval", "1h")
	person, loner := s.As("person", testdav.Password), s.As("loner", testdav.Password)
	for n := range homes * sharesEach {
		shareFolder(s.As(owner(n), testdav.Password), folder(n), person.User)
	}
	loner.Mkdir("own")
	person.List("tree")

	count := func(what string, got, want int) {
		if got != want {
			b.Fatalf("%s has %d entries, want %d", what, got, want)
		}
	}
	top := func(int) { count("the top", len(person.List("")), homes*sharesEach+2) }
	search := func(int) {
		query := searchRequest(person.User, `<d:like><d:prop><d:displayname/></d:prop><d:literal>%note7.%</d:literal></d:like>`, "")
		count("the search", strings.Count(person.Send("SEARCH", "/remote.php/dav", query).Want(207).Body, "<d:response>"), homes*sharesEach)
	}
	put := func(c testdav.Client, into string) func(int) {
		return func(n int) { c.Put(fmt.Sprint(into, "/new", n), string(block[:smallSize])) }
	}
	top(0)
	search(0)
	bucket.measure(b, "poll", times, nil, func(int) { person.Stat("") })
	bucket.measure(b, "poll-unshared", times, nil, func(int) { loner.Stat("") })
	bucket.measure(b, "top", times, nil, top)
	bucket.measure(b, "search", times, nil, search)
	bucket.measure(b, "put", times, nil, put(person, folder(0)))
	bucket.measure(b, "put-unshared", times, nil, put(loner, "own"))
	bucket.measure(b, "move-1000", 1, nil, func(int) {
		person.Do("MOVE", "tree", "", "Destination", person.URL(folder(0)+"/tree")).Want(201)
	})
	count("a moved folder", len(person.List(folder(0)+"/tree/9")), moved/10+1)
	b.ReportMetric(0, "ns/op")
}
