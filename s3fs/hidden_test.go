package s3fs

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs/internal/bucket"
)

// hiddenFolder returns an instance whose folder d has the name of a deleted file.
func hiddenFolder(t *testing.T) *instance {
	t.Helper()
	i := rigIn(t, teststore.NewVersioned(t)).instance()
	i.rig.Put(i.prefix+"d", []byte("file"))
	i.Delete(i.prefix + "d")
	i.make(folder)
	return i
}

func TestAHiddenFolderCanBeMovedAndDeletedAfterARebuild(t *testing.T) {
	t.Parallel()
	i := hiddenFolder(t)
	i.Delete(i.statePrefix() + "head")
	must(t, failure(i.rig.instance().Move(ctx, "d", "e", drive.Transfer{})))
	i.rig.instance().wantTree(tree{"e/": "", "e/a": "A", "e/s/": "", "e/s/b": "B"})

	must(t, failure(i.rig.instance().Move(ctx, "e", "d", drive.Transfer{})))
	i.Delete(i.statePrefix() + "head")
	must(t, i.rig.instance().Remove(ctx, "d", none))
	i.scan()
	i.wantTree(tree{})
	i.make(tree{"d/": ""})
	i.scan()
	i.wantTree(tree{"d/": ""})
}

func TestDottedNamesInAHiddenFolderOutlastARebuild(t *testing.T) {
	t.Parallel()
	i := hiddenFolder(t)
	i.make(tree{"d/.é": "put", "d/.éa": "the same start", "d/..  写/": "", "d/..  写/x": "inside", "moved": "moved"})
	must(t, failure(i.Move(ctx, "moved", "d/. m", drive.Transfer{})))
	i.put("d/.ü", largeA)
	i.Delete(i.statePrefix() + "head")
	i.rig.instance().wantTree(with(folder, tree{
		"d/.é": "put", "d/.éa": "the same start", "d/..  写/": "", "d/..  写/x": "inside", "d/. m": "moved", "d/.ü": largeA,
	}))
}

func TestAHiddenFolderComesBackFromTheTrash(t *testing.T) {
	t.Parallel()
	i := hiddenFolder(t)
	i.untrash(i.trash("d"))
	i.wantTree(folder)

	i.put("d/s/t", "file")
	must(t, i.PurgeTrash(ctx, i.trash("d/s/t")))
	i.make(tree{"d/s/t/": "", "d/s/t/c": "C"})
	whole := i.tree()
	i.untrash(i.trash("d"))
	i.wantTree(whole)
}

func TestUndoReachesHiddenFoldersOrSaysThatItCannot(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true})
		l.SetVersioning(filesBucket, true)
		p := l.start()
		for _, name := range []drive.Path{"d", "d/s"} {
			p.put(name, "file")
			must(t, p.Remove(ctx, name, none))
			must(t, failure(p.Mkdir(ctx, name, time.Time{}, none)))
		}
		p.make(tree{"d/a": "A", "d/s/b": "B", "d.txt": "T", "e": "E"})
		time.Sleep(time.Minute)
		before, whole := drive.RestorePoint{At: time.Now()}, p.tree()
		time.Sleep(time.Minute)
		p.make(tree{"d/a": "spoilt", "d/s/b": "spoilt"})
		equal(t, "the files restored", p.restore(drive.Root, before), 2)
		p.wantTree(whole)

		must(t, p.Remove(ctx, "d", none))
		must(t, p.Remove(ctx, "e", none))
		for _, path := range []drive.Path{"d/a", "d", drive.Root} {
			wantErr(t, failure(p.Restore(ctx, path, before)), drive.ErrRefused)
		}
		p.wantTree(tree{"d.txt": "T", "e": "E"})
		p.make(tree{"d/": "", "d/s/": ""})
		p.restore("d", before)
		p.wantTree(whole)
	})
}

func TestAHiddenFolderWithoutAMarkerLastsAsLongAsItsKnownKeys(t *testing.T) {
	t.Parallel()
	for _, strict := range []bool{false, true} {
		inLab(t, func(_ *testing.T, l *lab) {
			l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true, ShadowsAll: strict})
			l.outside("d/s/b", "B")
			p := l.start()
			p.scan()
			l.outside("d", "file")
			p.scan()
			p.wantTree(tree{"d/": "", "d/s/": "", "d/s/b": "B"})

			l.Delete(filesBucket, "d/s/b")
			p.scan()
			p.wantTree(tree{"d": "file"})
		})
	}
}

func TestAFolderThatNoQueryShowsIsNeverIndexedAsEmpty(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true, ShadowsAll: true})
		l.outside("d/", "")
		l.outside("d/a", "A")
		l.outside("d", "file")
		wantErr(t, failure(l.start().List(ctx, "d")), bucket.ErrHidden)
	})
}

// On MinIO, a folder with no marker is hidden for good by a file of its name.
func TestAFolderThatCannotBeListedIsNotClaimed(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		dialect := likeMinIO
		dialect.Shadows = true
		l.MakeBucket(filesBucket, dialect)
		l.outside("notes/old", "x")
		l.start().scan()
		l.outside("notes", "a file that hides the folder")
		l.jumped.Add(int64(time.Minute))
		server, other := l.start(func(c *Config) { c.Defer = nil }), l.start()
		server.stat(drive.Root)
		time.Sleep(6 * time.Second)
		for n := range 8 {
			server.put(drive.Path(fmt.Sprint("notes/", n)), "x")
		}
		server.stopCommitsAt(callOf("PutObject", "notes/last"), func() {})
		server.put("notes/last", "x")
		if _, err := other.Stat(ctx, drive.Root); err != nil {
			t.Errorf("a poll on another instance: %v", err)
		}
		l.jumped.Add(int64(time.Minute))
		if _, err := other.List(ctx, "notes"); err != nil {
			t.Errorf("listing the folder after the server has died: %v", err)
		}
	})
}

func TestVersionsThatAFolderHidesAreNotCalledNone(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true})
		l.SetVersioning(filesBucket, true)
		p := l.start()
		p.make(tree{"k/": "", "k/a": "one", "k/b": "one"})
		p.make(tree{"k/a": "two", "k/b": "two"})
		must(t, failure(p.Move(ctx, "k", "moved", drive.Transfer{})))
		p.put("k", "a file of the folder's old name")
		p.put("moved/b", "three")
		wantErr(t, failure(p.RevisionsOf(ctx, p.stat("moved/a"))), drive.ErrRefused)
		p.wantRevisions("moved/b", "three", "two")

		must(t, p.Remove(ctx, "k", none))
		p.make(tree{"k/": "", "moved/new": "new"})
		p.wantRevisions("moved/a", "two", "one")
		p.wantRevisions("moved/new", "new")
	})
}

func TestARestoreNamesAHiddenFolderWithoutAMarker(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true})
		l.SetVersioning(filesBucket, true)
		l.outside("d/a", "good")
		l.outside("e", "good")
		p := l.start()
		p.scan()
		l.outside("d", "file")
		l.Delete(filesBucket, "d")
		time.Sleep(time.Minute)
		at := drive.RestorePoint{At: time.Now()}
		time.Sleep(time.Minute)
		p.put("d/a", "spoilt")
		p.put("e", "spoilt")
		for _, path := range []drive.Path{drive.Root, "d"} {
			restored, err := p.Restore(ctx, path, at)
			if p.read("d/a") != "good" && !errors.Is(err, drive.ErrRefused) {
				t.Errorf("restore %q: %v, error %v; d/a is %q", path, restored, err, p.read("d/a"))
			}
		}
	})
}

func TestAFolderThatShowsItsVersionsIsNotCalledHidden(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true})
		l.SetVersioning(filesBucket, true)
		p := l.start()
		p.put("d", "file")
		must(t, p.Remove(ctx, "d", none))
		p.make(tree{"d/": "", "d/a": "A"})
		versions, _, err := p.Versions(ctx, "d/a", 0)
		must(t, err)
		equal(t, "the versions", len(versions), 1)
		wantErr(t, failure(p.Restore(ctx, "d/a", drive.RestorePoint{})), drive.ErrNotFound)
	})
}

func TestUndoNamesAHiddenFolderThatIsInTheTrash(t *testing.T) {
	t.Parallel()
	if !teststore.IsMinIO() {
		t.Skip("only MinIO hides such a folder; `make test` runs this there")
	}
	i := hiddenFolder(t)
	must(t, i.Remove(ctx, "d", none))
	for _, path := range []drive.Path{"d", drive.Root} {
		_, _, err := i.Versions(ctx, path, 0)
		wantErr(t, err, drive.ErrRefused)
	}
}

func TestUndoNamesAHiddenFolderInsideAnItemOfTheTrash(t *testing.T) {
	t.Parallel()
	if !teststore.IsMinIO() {
		t.Skip("only MinIO hides such a folder; `make test` runs this there")
	}
	i := rigIn(t, teststore.NewVersioned(t)).instance()
	i.make(tree{"top/": "", "top/d": "file"})
	must(t, i.Remove(ctx, "top/d", none))
	i.make(tree{"top/d/": "", "top/d/a": "A", "top/b": "B"})
	must(t, i.Remove(ctx, "top", none))
	for _, path := range []drive.Path{"top/d", "top", drive.Root} {
		_, _, err := i.Versions(ctx, path, 0)
		wantErr(t, err, drive.ErrRefused)
	}
	wantErr(t, failure(i.Restore(ctx, "top", drive.RestorePoint{})), drive.ErrRefused)
}
