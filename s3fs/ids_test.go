package s3fs

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

var headKey = keys.Home("").State() + keys.Head

func (l *lab) loseState(part string) {
	for _, o := range l.Objects(filesBucket, keys.Homes) {
		if strings.Contains(o.Key, part) {
			l.Delete(filesBucket, o.Key)
		}
	}
}

func (p *process) wantLocated() {
	p.t.Helper()
	for path, info := range p.infos() {
		found, err := drive.Find(ctx, p, info.FileID())
		must(p.t, err)
		equal(p.t, "the path that an id leads to", found.Path, path)
	}
}

func (p *process) mark(path drive.Path, marks drive.Marks) {
	p.t.Helper()
	must(p.t, failure(p.Patch(ctx, path, drive.Patch{Mark: marks}, none)))
}

func TestAnIDThatIsTakenIsNotGivenAgain(t *testing.T) {
	t.Parallel()
	for name, bringTwin := range map[string]func(l *lab, p *process) (filed, newcomer drive.Path){
		"a scanner writes the name again": func(l *lab, p *process) (filed, newcomer drive.Path) {
			l.outside("inbox/scan", "first")
			must(l.t, failure(p.Move(ctx, "inbox/scan", "z/contract", drive.Transfer{})))
			must(l.t, p.Remove(ctx, "inbox", none))
			l.jumped.Add(int64(time.Minute))
			l.outside("inbox/scan", "second")
			return "z/contract", "inbox/scan"
		},
		"an object comes back from a backup": func(l *lab, p *process) (filed, newcomer drive.Path) {
			p.put("a", "A")
			backup := *l.Object(filesBucket, "a")
			must(l.t, failure(p.Move(ctx, "a", "z/a", drive.Transfer{})))
			l.jumped.Add(int64(time.Minute))
			l.Put(filesBucket, backup)
			return "z/a", "a"
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.make(tree{"z/": ""})
				filed, newcomer := bringTwin(l, p)
				id := p.stat(filed).ID
				p.scan()
				ids := p.ids()
				equal(t, "the id of the file that had it", ids[filed], id)
				p.wantLocated()

				// A rebuild may meet either of them first.
				for _, first := range []drive.Path{filed, newcomer} {
					l.loseState("")
					rebuilt := l.start()
					rebuilt.stat(first)
					rebuilt.scan()
					if got := rebuilt.ids(); !maps.Equal(got, ids) {
						t.Errorf("a rebuild that starts at %q gives the ids %v, want %v", first, got, ids)
					}
				}
			})
		})
	}
}

func TestAMoveThatIsUndoneKeepsItsIDs(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"a/": "", "a/s/": "", "a/s/f": "F", "a/g": "G"})
		ids := p.ids()
		l.refusing("CopyObject", "", http.StatusForbidden, "AccessDenied")
		wantErr(t, failure(p.Move(ctx, "a", "b", drive.Transfer{})), drive.ErrRefused)
		equal(t, "whether the ids have stayed", maps.Equal(p.ids(), ids), true)
		p.wantLocated()
	})
}

func TestIDsAreFoundAfterMovesAndNotAfterDeletes(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"a/": "", "a/s/": ""})
		for n := range 60 {
			p.put(drive.Path(fmt.Sprint("a/s/", n)), "x")
		}
		must(t, failure(p.Copy(ctx, "a", "b", drive.Transfer{})))
		must(t, failure(p.Move(ctx, "a/s", "b/s/t", drive.Transfer{})))
		l.start().wantLocated()

		gone := p.stat("b/s/t/7").FileID()
		must(t, p.Remove(ctx, "b/s/t", none))
		wantErr(t, failure(drive.Find(ctx, l.start(), gone)), drive.ErrNotFound)
		for range 2 { // the second scan deletes the pages that the first has found unused
			p.scan()
			l.jumped.Add(int64(time.Hour))
		}
		l.start().wantLocated()
	})
}

func TestADamagedIndexOfIDsIsBuiltAgain(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(formatFiles)
		p.mark("1", drive.Favourite)
		ids := p.ids()
		l.loseState("/pages/" + l.storedHead().IDs.Page.String())

		p = l.start()
		p.wantLocated()
		equal(t, "whether the ids have stayed", maps.Equal(p.ids(), ids), true)
		equal(t, "whether the favourite has stayed", p.stat("1").Marks.Has(drive.Favourite), true)
	})
}

func TestAFileThatIsMovedOverAnotherIsAnEdit(t *testing.T) {
	t.Parallel()
	const linked = drive.Linked | drive.LinkInUse
	for _, test := range []struct {
		name              string
		source, old, want drive.Marks
		keepsOldID        bool
	}{
		{"a favourite", 0, drive.Favourite, drive.Favourite, false},
		{"a file with a link", drive.Favourite, linked, linked | drive.Favourite, true},
		{"a file whose link has ended", linked, drive.Linked, linked, false},
	} {
		t.Run(test.name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.put("f", "old")
				id := p.put("saved", "new").ID
				if test.keepsOldID {
					id = p.stat("f").ID
				}
				p.mark("f", test.old)
				p.mark("saved", test.source)
				must(t, failure(p.Move(ctx, "saved", "f", drive.Transfer{Overwrite: true})))
				equal(t, "the id", p.stat("f").ID, id)
				equal(t, "the marks", p.stat("f").Marks, test.want)
				p.wantLocated()
				must(t, failure(p.Copy(ctx, "f", "copy", drive.Transfer{})))
				equal(t, "the marks of a copy", p.stat("copy").Marks, 0)
				l.loseState("")
				equal(t, "the id after a rebuild", l.start().stat("f").ID, id)
			})
		})
	}
}

func TestAFolderThatCannotBeListedHidesNoOtherID(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"z/": "", "z/s/": "", "z/s/f": "F"})
		id := p.stat("z/s/f").FileID()
		l.outside("closed/f", "theirs")
		l.refusing("ListObjectsV2", "closed/", http.StatusForbidden, "AccessDenied")
		l.loseState("")

		p = l.start()
		p.put("g", "G")
		found, err := drive.Find(ctx, p, id)
		must(t, err)
		equal(t, "the path", found.Path, "z/s/f")
		wantErr(t, failure(drive.Find(ctx, p, id+1)), drive.ErrUnlistable)
	})
}

func TestABackupsObjectTakesNoIDLongAfterARebuild(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("b", "was in the bucket first")
		l.jumped.Add(int64(time.Hour))
		p := l.start()
		p.make(tree{"z/": ""})
		id := p.put("a", "A").ID
		backup := *l.Object(filesBucket, "a")
		must(t, failure(p.Move(ctx, "a", "z/a", drive.Transfer{})))
		must(t, failure(p.Move(ctx, "b", "a", drive.Transfer{})))
		p.scan()
		l.jumped.Add(int64(24 * time.Hour))
		l.Put(filesBucket, backup)
		p.scan()
		equal(t, "the id of z/a, which nobody has touched", p.ids()["z/a"], id)
	})
}

// The cache is half the folder's size, as the default one is for a folder of 240,000 files.
func TestUndoingAMoveOfAFolderWiderThanTheCacheReadsEachPageSeldom(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.Shape{Head: 16, Inline: 2, Page: 32}
		for n := range 400 {
			l.outside(fmt.Sprint("a/", n), "x")
		}
		p := l.start(func(c *Config) { c.CacheEntries = 200 })
		p.scan()
		l.refusing("CopyObject", "", http.StatusForbidden, "AccessDenied")
		calls := p.during(func() { wantErr(t, failure(p.Move(ctx, "a", "b", drive.Transfer{})), drive.ErrRefused) })
		if gets := len(slices.DeleteFunc(calls, func(call string) bool { return call != "GetObject" })); gets > 2*400 { // it varies with the random ids, around 400
			t.Errorf("it takes %d GETs for 400 files", gets)
		}
	})
}

func TestIDsAreFoundWhenAFolderAndItsFileBothLoseThem(t *testing.T) {
	t.Parallel()
	for _, to := range [][2]drive.Path{{"b", "g"}, {"g", "b"}} {
		inLab(t, func(t *testing.T, l *lab) {
			p, folder, file := l.start(), to[0], to[1]
			p.make(tree{"a/": "", "a/s/": "", "a/s/f": "F"})
			time.Sleep(time.Minute)
			restore := l.backUp(filesBucket, drive.StateFolder)
			must(t, failure(p.Move(ctx, "a/s/f", file, drive.Transfer{})))
			must(t, failure(p.Move(ctx, "a/s", folder, drive.Transfer{})))
			ids := p.ids()
			time.Sleep(time.Hour)
			restore(filesBucket)

			after := l.start()
			after.scan()
			equal(t, "whether the ids have stayed", maps.Equal(after.ids(), ids), true)
			after.wantLocated()
		})
	}
}

func TestAFolderWithASpareIDKeepsWhatIsAttachedToIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"a/": ""})
		marker := *l.Object(filesBucket, "a/")
		marker.Key = "copy/"
		l.Put(filesBucket, marker)
		p.scan()
		p.mark("copy", drive.Favourite)
		before := p.stat("copy")

		l.jumped.Add(int64(time.Hour))
		l.Put(filesBucket, marker) // some stores date a marker anew at each change in its folder
		p.scan()
		equal(t, "the id", p.stat("copy").ID, before.ID)
		equal(t, "the marks", p.stat("copy").Marks, before.Marks)
	})
}

func TestABackupsObjectTakesNeitherVersionsNorTheIDOfAnEditedFile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.SetVersioning(filesBucket, true)
		p := l.start()
		p.put("a", "one")
		id := p.put("a", "two").ID
		backup := *l.Object(filesBucket, "a")
		must(t, failure(p.Move(ctx, "a", "b", drive.Transfer{})))
		time.Sleep(time.Minute)
		l.Put(filesBucket, backup)
		p.scan()
		p.wantRevisions("b", "two", "one")

		time.Sleep(time.Minute)
		p.put("b", "three")
		p.scan()
		l.Delete(filesBucket, p.statePrefix()+"head")
		rebuilt := l.start()
		rebuilt.scan()
		equal(t, "the id of b after a rebuild", rebuilt.ids()["b"], id)
	})
}

// The destination's spare id follows from its path, and here a folder inside it has that already.
func TestAMoveThatIsPartlyRefusedTwiceLeavesNoSharedID(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"a/": "", "a/cold": "C", "a/f": "F"})
		l.refusing("Copy", "cold", http.StatusForbidden, "AccessDenied")
		movePartly := func() {
			if _, partly := errors.AsType[*drive.PartialError](failure(p.Move(ctx, "a", "b", drive.Transfer{}))); !partly {
				t.Fatal("the move was not partly refused")
			}
		}
		movePartly()
		p.rename("b", "a/s")
		movePartly()
		if ids := p.ids(); ids["b"] == ids["b/s"] {
			t.Errorf("the ids are %v", ids)
		}
		p.wantLocated()
	})
}
