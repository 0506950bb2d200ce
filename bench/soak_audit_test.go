package bench

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// settling is how long objects may lag behind a move or a delete that was acknowledged.
const settling = time.Minute

// auditViews is for when a home's writes have ended. Its desktops sync once more, and a new one downloads everything through each instance.
// All must then have what the ledger has, with the same ETags and ids.
func auditViews(desktops []*desktop) {
	first := desktops[0]
	if first.home.failed() {
		return
	}
	for _, habit := range []habit{toFirst, toSecond} {
		desktops = append(desktops, newDesktop(first.front, first.home, habit, 0))
	}
	for n, d := range desktops {
		d.sync()
		if d.rootETag != first.rootETag {
			d.home.fail("desktop %d has the root's ETag %s, and the first has %s", n+1, d.rootETag, first.rootETag)
		}
		for _, name := range differences(first.view, d.view) {
			d.home.fail("desktop %d has %v at %s, and the first has %v", n+1, d.view[name], name, first.view[name])
		}
	}
}

// auditBucket wants each home's objects to be its files, byte for byte, and no others.
func auditBucket(near *teststore.Bucket, homes []*ledger) {
	giveUp := time.Now().Add(settling)
	for _, home := range homes {
		if home.failed() {
			continue
		}
		want := make(map[string]digest)
		for name, last := range home.tree("") {
			want[name] = last.holds
		}
		names := objectNames(near, home)
		for ; !slices.Equal(names, slices.Sorted(maps.Keys(want))) && time.Now().Before(giveUp); names = objectNames(near, home) {
			time.Sleep(2 * time.Second)
		}
		got := make(map[string]digest)
		for _, name := range names {
			switch want[name] {
			case aFolder:
				got[name] = aFolder
			case nothing:
				got[name] = "an object"
			default:
				got[name] = digestOf(near.Get(home.user + "/" + name))
			}
		}
		for _, name := range differences(want, got) {
			home.fail("the bucket has %q at %s, want %q", got[name], name, want[name])
		}
	}
}

// objectNames returns the paths of a home's files and folders' markers, in order.
func objectNames(near *teststore.Bucket, home *ledger) []string {
	var names []string
	for _, key := range near.Keys(home.user + "/") {
		if name := strings.TrimSuffix(strings.TrimPrefix(key, home.user+"/"), "/"); name != "" {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// differences returns the keys at which two maps differ, in order.
func differences[V comparable](one, other map[string]V) []string {
	all := maps.Clone(one)
	maps.Copy(all, other)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(name string) bool { return one[name] == other[name] })
}
