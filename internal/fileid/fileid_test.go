package fileid

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs"
)

func TestMain(m *testing.M) { os.Exit(teststore.Run(m)) }

const unknownID = 12345

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// watched is a home on a real store that counts the folders read, and can fail those reads.
type watched struct {
	drive.Drive
	t      *testing.T
	wire   *teststore.Wire
	reads  atomic.Int64
	before func(drive.Path) error
}

type watchedTree struct {
	drive.Tree
	home *watched
}

func (w *watched) Tree(ctx context.Context, path drive.Path) (drive.Tree, error) {
	tree, err := w.Drive.Tree(ctx, path)
	return watchedTree{tree, w}, err
}

func (t watchedTree) Children(path drive.Path) ([]drive.Info, error) {
	if t.home.reads.Add(1); t.home.before != nil {
		if err := t.home.before(path); err != nil {
			return nil, err
		}
	}
	return t.Tree.Children(path)
}

// newHome has the files d0/e0/f to d4/e3/f, in 26 folders.
func newHome(t *testing.T) *watched {
	t.Parallel()
	bucket := teststore.New(t)
	teststore.Each(20, 4, func(n int) { bucket.Put(fmt.Sprintf("d%d/e%d/f", n/4, n%4), []byte("x")) })
	w := &watched{t: t}
	config := s3fs.Config{Bucket: bucket.Name, Endpoint: bucket.URL}
	config.AWS, w.wire = bucket.Wire(t)
	store, err := s3fs.Open(t.Context(), config)
	must(t, err)
	t.Cleanup(func() { must(t, store.Close()) })
	w.Drive = store.Drive("", 0)
	_, err = w.Scan(t.Context(), drive.Root, drive.ScanOptions{})
	must(t, err)
	return w
}

func newIndex() *Index { return New(slog.New(slog.DiscardHandler)) }

func (w *watched) id(path drive.Path) int64 {
	w.t.Helper()
	info, err := w.Stat(w.t.Context(), path)
	must(w.t, err)
	return info.FileID()
}

const nowhere drive.Path = "(nowhere)"

// find checks where an id is found, and returns how many folders were read for that.
func (w *watched) find(index *Index, id int64, want drive.Path) int64 {
	w.t.Helper()
	w.reads.Store(0)
	info, err := index.Find(w.t.Context(), "", w, id)
	if errors.Is(err, drive.ErrNotFound) {
		info.Path, err = nowhere, nil
	}
	if err != nil || info.Path != want {
		w.t.Fatalf("%d is at %q (%v), want %q", id, info.Path, err, want)
	}
	return w.reads.Load()
}

func (w *watched) move(from, to drive.Path) {
	w.t.Helper()
	_, err := w.Move(w.t.Context(), from, to, drive.Transfer{})
	must(w.t, err)
}

func TestCosts(t *testing.T) {
	home, first := newHome(t), newIndex()
	wantReads := func(what string, got, most int64) {
		t.Helper()
		if got > most {
			t.Errorf("%s read %d folders, want at most %d", what, got, most)
		}
	}
	id := home.id("d3/e2/f")
	home.find(first, id, "d3/e2/f")
	calls := home.wire.During(func() {
		wantReads("a repeat", home.find(first, id, "d3/e2/f"), 0)
		wantReads("an unknown id", home.find(first, unknownID, nowhere), 0)
	})
	if len(calls) > 2 {
		t.Errorf("two lookups in an unchanged home made the calls %v", calls)
	}
	wantReads("the root", home.find(first, home.id(drive.Root), drive.Root), 0)
	wantReads("a folder", home.find(first, home.id("d1/e1"), "d1/e1"), 1)
	wantReads("a new instance", home.find(newIndex(), id, "d3/e2/f"), 1)

	home.move("d3/e2/f", "d0/e0/g")
	wantReads("a moved file", home.find(first, id, "d0/e0/g"), 7)
	wantReads("a moved file on a new instance", home.find(newIndex(), id, "d0/e0/g"), 7)
	home.move("d0", "d1/below")
	wantReads("a file in a moved folder", home.find(first, id, "d1/below/e0/g"), 5)
}

func TestAnswersHoldWhateverBecomesOfTheOutline(t *testing.T) {
	home, ctx := newHome(t), t.Context()
	random := rand.New(rand.NewPCG(1, 2))
	paths := make(map[int64]drive.Path)
	var ids []int64
	for n := range 20 {
		path := drive.Path(fmt.Sprintf("d%d/e%d/f", n/4, n%4))
		for _, path := range []drive.Path{path, path.Parent()} {
			id := home.id(path)
			ids, paths[id] = append(ids, id), path
		}
	}
	indexes := []*Index{newIndex(), newIndex()}
	home.find(indexes[0], unknownID, nowhere)
	oldest, _, err := home.Shelf().Get(ctx, recordName)
	must(t, err)

	for step := range 25 {
		from := paths[ids[random.IntN(len(ids))]]
		to := drive.Path(fmt.Sprintf("d%d/%s %d", random.IntN(5), teststore.OddNames[step%len(teststore.OddNames)], step))
		switch {
		case from == nowhere:
		case step%5 == 4:
			must(t, home.Remove(ctx, from, drive.Conditions{}))
			to = nowhere
		default:
			home.move(from, to)
			// Something else takes the old name.
			_, err = home.Put(ctx, from, strings.NewReader("y"), drive.Write{Size: 1})
			must(t, err)
		}
		var changed []int64
		for id, path := range paths {
			if path != nowhere && from.Contains(path) {
				if changed, paths[id] = append(changed, id), nowhere; to != nowhere {
					paths[id] = path.Rebase(from, to)
				}
			}
		}
		switch random.IntN(5) {
		case 0:
			must(t, home.Shelf().Put(ctx, recordName, oldest))
		case 1:
			must(t, home.Shelf().Put(ctx, recordName, oldest[:len(oldest)/2]))
		case 2:
			must(t, home.Shelf().Delete(ctx, recordName))
		}
		indexes[1] = newIndex()
		for _, id := range append(changed, ids[random.IntN(len(ids))]) {
			for _, index := range indexes {
				home.find(index, id, paths[id])
			}
		}
	}
}

func TestAFailedUpdateIsNoAbsenceAndIsNotLost(t *testing.T) {
	home, index := newHome(t), newIndex()
	id, broken := home.id("d3/e2/f"), errors.New("broken")
	home.before = func(path drive.Path) error {
		if path == "d3/e2" {
			return broken
		}
		return nil
	}
	for range 2 {
		if _, err := index.Find(t.Context(), "", home, id); !errors.Is(err, broken) {
			t.Fatalf("an unreadable folder gave %v", err)
		}
	}
	home.before = nil
	if reads := home.find(index, id, "d3/e2/f"); reads >= 26 {
		t.Errorf("the next try read all %d folders again", reads)
	}
}

// expiring is a context whose deadline has come, but which is not cancelled yet.
type expiring struct {
	context.Context //nolint:containedctx // it is one
}

func (expiring) Deadline() (time.Time, bool) { return time.Now(), true }

func TestRunningOutOfTimeIsBusy(t *testing.T) {
	home, index := newHome(t), newIndex()
	id := home.id("d3/e2/f")
	tree, err := home.Tree(t.Context(), drive.Root)
	must(t, err)
	if _, err := index.FindIn(expiring{t.Context()}, "", home.Shelf(), tree, id); !errors.Is(err, drive.ErrBusy) {
		t.Fatalf("got %v", err)
	}
	home.find(index, id, "d3/e2/f")
	home.find(newIndex(), id, "d3/e2/f")
}

func TestANewerOutlineIsRefused(t *testing.T) {
	home := newHome(t)
	must(t, home.Shelf().Put(t.Context(), recordName, []byte(`{"format":99}`)))
	if _, err := newIndex().Find(t.Context(), "", home, unknownID); !errors.Is(err, record.ErrNewer) {
		t.Errorf("got %v", err)
	}
}

func TestIDsWithOneFingerprintAreToldApart(t *testing.T) {
	home, index := newHome(t), newIndex()
	id := home.id("d0/e0/f")
	home.find(index, id^1<<40, nowhere)
	home.find(index, id, "d0/e0/f")
}

func TestOutlinesInMemoryAreBounded(t *testing.T) {
	kept := newOutlines()
	for _, prefix := range []string{"a/", "b/", "c/"} {
		kept.of(prefix).bytes.Store(maxOutlineBytes / 2)
	}
	if kept.trim(); kept.homes.Len() != 2 || kept.homes.Contains("a/") {
		t.Errorf("the homes %v are left", kept.homes.Keys())
	}
}
