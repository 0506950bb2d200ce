package bench

import (
	"context"
	"maps"
	"math/rand/v2"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/testdav"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// habit is where a desktop's requests go.
type habit int

const (
	toFirst habit = iota
	toSecond
	toEachInTurn
)

// atOnce is how many transfers the real desktops run.
const atOnce = 6

const (
	pollBody = `<d:propfind xmlns:d="DAV:"><d:prop><d:getetag/></d:prop></d:propfind>`
	listBody = `<d:propfind xmlns:d="DAV:" xmlns:oc="http://owncloud.org/ns"><d:prop><d:resourcetype/><d:getlastmodified/><d:getcontentlength/>` +
		`<d:getetag/><oc:size/><oc:id/><oc:fileid/><oc:downloadURL/><oc:dDC/><oc:permissions/><oc:checksums/><oc:share-types/></d:prop></d:propfind>`
)

// local is a desktop's copy of a file or folder. A folder's ETag is that of its last complete walk.
type local struct {
	holds    digest
	etag, id string
}

// desktop emulates a sync client. It has the ledger check every reply.
type desktop struct {
	front  *balancer
	home   *ledger
	dav    testdav.Client
	habit  habit
	number uint64
	random *rand.Rand
	// turn counts its requests, and serial the names and contents that it has made up.
	turn, serial atomic.Int64
	rootETag     string

	mu   sync.Mutex
	view map[string]local
}

func newDesktop(front *balancer, home *ledger, habit habit, number uint64) *desktop {
	return &desktop{
		front: front, home: home, dav: testdav.Client{T: home.b, User: home.user}, habit: habit, number: number,
		random: rand.New(rand.NewPCG(*soakSeed, number)), view: make(map[string]local),
	}
}

// work polls about every three seconds. Before some polls its user has changed something, knowing only what the last one showed.
func (d *desktop) work(ctx context.Context) {
	for !d.home.failed() {
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Duration(2000+d.random.IntN(2000)) * time.Millisecond):
		}
		if d.random.IntN(3) == 0 {
			d.change()
		}
		d.sync()
	}
}

func (d *desktop) nextInstance() int {
	if d.habit == toEachInTurn {
		return int(d.turn.Add(1) % 2)
	}
	return int(d.habit)
}

func (d *desktop) send(method, route, body string, headers ...string) answer {
	return d.sendTo(d.nextInstance(), method, route, body, headers...)
}

func (d *desktop) sendTo(instance int, method, route, body string, headers ...string) answer {
	return d.front.send(instance, d.home.user, method, route, body, append(headers, "User-Agent", "Mozilla/5.0 (Linux) mirall/3.16.7 (Nextcloud)")...)
}

// expect fails the home unless an answer has one of some statuses.
func (d *desktop) expect(a answer, statuses ...int) bool {
	if !slices.Contains(statuses, a.Status) {
		d.home.fail("%s gave %d, want %v (repeated: %t): %.400s", a.what, a.Status, statuses, a.repeated, a.Body)
		return false
	}
	if a.Status >= http.StatusBadRequest {
		d.front.noteRefusal(a.Status)
	}
	return true
}

func (d *desktop) keep(name string, kept local) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.view[name] = kept
}

func (d *desktop) forget(top string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	maps.DeleteFunc(d.view, func(name string, _ local) bool { return within(name, top) })
}

// sync polls, and follows the ETags that have changed. Then the whole view must be current, so an ETag that has wrongly stayed is noticed.
func (d *desktop) sync() {
	poll := d.send("PROPFIND", d.dav.Route(""), pollBody, "Depth", "0")
	if !d.expect(poll, http.StatusMultiStatus) {
		return
	}
	if d.dav.Entries(poll.Reply)[0].ETag != d.rootETag {
		had := make(map[local]bool)
		for _, file := range d.view {
			had[file] = true
		}
		d.rootETag = d.walk("", had).etag
	}
	shown := make(map[string]digest)
	for name, kept := range d.view {
		shown[name] = kept.holds
	}
	d.home.check("the sync after "+poll.what, poll.began, shown, func(string) bool { return true })
}

var sha1Checksum = regexp.MustCompile(`SHA1:[0-9a-f]{40}`)

func listed(entry testdav.Entry) local {
	if strings.HasSuffix(entry.Href, "/") {
		return local{aFolder, entry.ETag, entry.ID}
	}
	return local{digest(strings.TrimPrefix(sha1Checksum.FindString(entry.Checksums), "SHA1:")), entry.ETag, entry.ID}
}

func parent(name string) string {
	folder, _ := path.Split(name)
	return strings.TrimSuffix(folder, "/")
}

// found reports whether a read has found its path. If not, the ledger must allow that.
func (d *desktop) found(a answer, name string, status int) bool {
	if d.expect(a, status, http.StatusNotFound) && a.Status == http.StatusNotFound {
		d.home.check(a.what, a.began, nil, func(other string) bool { return within(other, name) })
		d.forget(name)
	}
	return a.Status == status
}

// walk brings a folder up to date, and returns its own entry. A file that the desktop had at another path is not downloaded again.
func (d *desktop) walk(folder string, had map[local]bool) local {
	a := d.send("PROPFIND", d.dav.Route(folder), listBody, "Depth", "1")
	if !d.found(a, folder, http.StatusMultiStatus) {
		return local{}
	}
	entries, shown := d.dav.Entries(a.Reply), make(map[string]digest)
	for _, entry := range entries[1:] {
		shown[entry.Path] = listed(entry).holds
	}
	inside := func(name string) bool { return parent(name) == folder }
	d.home.check(a.what, a.began, shown, inside)
	for name := range d.view {
		if inside(name) && shown[name] == nothing {
			d.forget(name)
		}
	}
	var wanted []testdav.Entry
	for _, entry := range entries[1:] {
		switch theirs := listed(entry); {
		case theirs == d.view[entry.Path]:
		case theirs.holds == aFolder:
			if own := d.walk(entry.Path, had); own.holds == aFolder {
				d.keep(entry.Path, own)
			}
		case had[theirs]:
			d.keep(entry.Path, theirs)
		default:
			wanted = append(wanted, entry)
		}
	}
	teststore.Each(len(wanted), atOnce, func(n int) { d.download(wanted[n]) })
	return listed(entries[0])
}

func (d *desktop) download(entry testdav.Entry) {
	a := d.send(http.MethodGet, d.dav.Route(entry.Path), "")
	if !d.found(a, entry.Path, http.StatusOK) {
		return
	}
	got := local{digestOf([]byte(a.Body)), a.Header.Get("ETag"), entry.ID}
	d.home.check(a.what, a.began, map[string]digest{entry.Path: got.holds}, func(string) bool { return false })
	if declared := a.Header.Get("OC-Checksum"); declared != "SHA1:"+string(got.holds) {
		d.home.fail("%s declares %q, but its body has the SHA-1 %s", a.what, declared, got.holds)
	}
	if got.etag == entry.ETag && got != listed(entry) {
		d.home.fail("%s has the listed ETag, but other content", a.what)
	}
	d.keep(entry.Path, got)
}
