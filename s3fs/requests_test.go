package s3fs

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func TestRequestBudgets(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	i := r.instance()
	deep, folders := drive.Root, tree{"wide/": ""}
	for _, name := range strings.Split("abcdefghij", "") {
		deep = deep.Join(name)
		folders[string(deep)+"/"] = ""
	}
	i.make(folders)
	teststore.Each(1000, 16, func(n int) {
		if _, err := i.tryPut(ctx, drive.Path(fmt.Sprint("wide/", n)), "x", none); err != nil {
			t.Error(err)
		}
	})
	// Any commit stores the outcomes of the last writes, which otherwise takes an idle moment.
	must(t, failure(i.Patch(ctx, deep, drive.Patch{Props: []drive.PropChange{{Prop: drive.Prop{Name: "any"}}}}, none)))
	i = r.instance()
	within := func(what string, budget float64, times int, run func(n int)) []string {
		t.Helper()
		calls := i.During(func() {
			for n := range times {
				run(n)
			}
		})
		if each := float64(len(calls)) / float64(times); each > budget {
			t.Errorf("%s takes %.2f requests, and may take %.1f: %.300s", what, each, budget, fmt.Sprint(calls))
		}
		return calls
	}
	within("a cold listing of 1,000 files", 8, 1, func(int) {
		listing, err := i.List(ctx, "wide")
		must(t, err)
		equal(t, "the number of entries", len(slices.Collect(listing.Entries)), 1000)
	})
	within("a warm listing", 1, 5, func(int) { must(t, failure(i.List(ctx, "wide"))) })
	within("a poll", 1, 5, func(int) { i.stat(drive.Root) })
	within("a deep PUT", 3.5, 300, func(n int) { i.put(deep.Join(fmt.Sprint(n)), "x") })
	within("a PUT into a wide folder", 3.5, 20, func(n int) { i.put(drive.Path(fmt.Sprint("wide/", n*50)), "y") })
	within("a GET", 2, 20, func(n int) { i.read(deep.Join(fmt.Sprint(n))) })

	calls := within("a MOVE of 300 files", 380, 1, func(int) { must(t, moving("a", "z")(i)) })
	equal(t, "the number of copies", count(calls, "CopyObject"), 300)
	equal(t, "the number of deletes", count(calls, "DeleteObjects")+count(calls, "DeleteObject"), 2) // the files, and then the folders
	within("a scan that finds nothing", 50, 1, func(int) { equal(t, "the files scanned", i.scan().Files, 1300) })
}

func TestInstancesThatTakeTurnsStayInBudget(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	instances, calls := []*instance{r.instance(), r.instance()}, 0
	instances[0].stat(drive.Root)
	for n := range 100 {
		i := instances[n%2]
		calls += len(i.During(func() { i.put(drive.Path(fmt.Sprint(n)), "x") }))
	}
	if calls > 350 {
		t.Errorf("100 PUTs took %d requests", calls)
	}
	equal(t, "the home's size", r.instance().stat(drive.Root).Size, 100)
}
