package s3fs

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

func inVersionedLab(t *testing.T, test func(t *testing.T, l *lab, p *process)) {
	t.Helper()
	inLab(t, func(t *testing.T, l *lab) {
		l.SetVersioning(filesBucket, true)
		test(t, l, l.start())
	})
}

// meanwhile runs something before the first call of an operation on a key.
func (p *process) meanwhile(operation, key string, run func()) {
	var done atomic.Bool
	hook := func(call *memstore.Call) {
		if call.Operation == operation && call.Keys[0] == key && !done.Swap(true) {
			run()
		}
	}
	p.before.Store(&hook)
}

func TestNoRestoreOverwritesWhatCameAfterItsLook(t *testing.T) {
	t.Parallel()
	undo := func(path drive.Path, from func(p *process) drive.RestorePoint) func(*process) error {
		return func(p *process) error { return failure(p.Restore(ctx, path, from(p))) }
	}
	oldest := func(p *process) drive.Version {
		versions, _, err := p.Versions(ctx, "d/f", 0)
		must(p.t, err)
		return versions[len(versions)-1]
	}
	restores := map[string]func(p *process) error{
		"by path":    undo("d/f", func(*process) drive.RestorePoint { return drive.RestorePoint{} }),
		"by time":    undo("d", func(p *process) drive.RestorePoint { return drive.RestorePoint{At: oldest(p).Stored} }),
		"by version": undo("d/f", func(p *process) drive.RestorePoint { return drive.RestorePoint{VersionID: oldest(p).ID} }),
		"a deleted file": func(p *process) error {
			must(p.t, p.Remove(ctx, "d/f", none))
			return failure(p.Restore(ctx, "d", drive.RestorePoint{}))
		},
		"a revision": func(p *process) error {
			file := p.stat("d/f")
			revisions, err := p.RevisionsOf(ctx, file)
			must(p.t, err)
			return failure(p.RestoreRevisionOf(ctx, file, revisions[1].Number, none))
		},
	}
	changes := map[string]func(l *lab, other *process){
		"an edit":      func(_ *lab, other *process) { other.put("d/f", "newer") },
		"another file": func(_ *lab, other *process) { other.put("g", "newer"); other.rename("g", "d/f") },
		"another tool": func(l *lab, _ *process) { l.outside("d/f", "newer") },
	}
	for how, restore := range restores {
		for what, change := range changes {
			for _, operation := range []string{"HeadObject", "GetObject"} {
				if how == "a revision" && operation == "HeadObject" {
					continue // that is the test's own listing
				}
				t.Run(fmt.Sprint(how, ", ", what, ", ", operation), func(t *testing.T) {
					inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
						other := l.start()
						other.make(tree{"d/": "", "d/f": "old"})
						time.Sleep(2 * time.Second)
						other.put("d/f", "present")
						var done atomic.Bool
						hook := func(call *memstore.Call) {
							listed := slices.Contains(p.called(), "ListObjectVersions")
							if listed && call.Operation == operation && call.Keys[0] == "d/f" && !done.Swap(true) {
								change(l, other)
							}
						}
						p.before.Store(&hook)
						wantErr(t, restore(p), drive.ErrPrecondition)
						equal(t, "the file", other.read("d/f"), "newer")
					})
				})
			}
		}
	}
}

// called returns the operations so far.
func (p *process) called() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.calls)
}

func TestARestoreUndoesWhatAnotherToolDidUnnoticed(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		want := tree{"deleted": "D", "overwritten": "O"}
		p.make(want)
		p.scan()
		l.Delete(filesBucket, "deleted")
		l.outside("overwritten", "spoilt")
		equal(t, "the files undeleted", p.restore("deleted", drive.RestorePoint{}), 1)
		equal(t, "the files put back", p.restore("overwritten", drive.RestorePoint{}), 1)
		p.wantTree(want)
	})
}

func TestAFilesVersionsAreNeverThoseOfItsSuccessor(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, _ *lab, p *process) {
		file := p.put("f", "mine")
		p.rename("f", "g")
		p.put("f", "secret")
		p.put("f", "mine")
		number := p.wantRevisions("f", "mine", "secret")[1].Number
		wantErr(t, failure(p.RevisionsOf(ctx, file)), drive.ErrPrecondition)
		wantErr(t, failure(p.RevisionFileOf(ctx, file, number)), drive.ErrPrecondition)
		wantErr(t, failure(p.RestoreRevisionOf(ctx, file, number, none)), drive.ErrPrecondition)
	})
}

func TestOverwritingFromTheTrashSparesLaterWork(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		other := l.start()
		p.make(tree{"d/": "", "d/edited": "old", "d/made": "old", "d/untouched": "old"})
		item := p.trash("d")
		p.make(tree{"d/": "", "d/edited": "present", "d/untouched": "present"})
		p.meanwhile("ListObjectVersions", "d/", func() { other.make(tree{"d/edited": "newer", "d/made": "newer"}) })
		wantErr(t, failure(p.RestoreTrash(ctx, item, drive.Untrash{To: "d", Overwrite: true})), drive.ErrExists)
		p.wantTree(tree{"d/": "", "d/edited": "newer", "d/made": "newer", "d/untouched": "old"})
		p.wantTrash(item, "d/edited", "d/made")
	})
}

func TestAFolderThatTakesARestoredOnesPlaceGetsNothingOfIt(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		other := l.start()
		must(t, failure(p.Mkdir(ctx, "d", time.Unix(1e9, 0), none)))
		must(t, failure(p.Patch(ctx, "d", drive.Patch{Mark: drive.Favourite}, none)))
		item := p.trash("d")
		var done atomic.Bool
		hook := func(call *memstore.Call) {
			if strings.Contains(call.Keys[0], "/history/trash/") && l.Object(filesBucket, "d/") != nil && !done.Swap(true) {
				other.rename("d", "e")
				other.make(tree{"d/": ""})
			}
		}
		p.before.Store(&hook)
		p.untrash(item)
		if now := p.stat("d"); now.Marks != 0 || now.ModTime.Unix() == 1e9 {
			t.Errorf("the other folder is now %+v", now)
		}
	})
}

// decorate gives each path an old date and every mark.
func (i *instance) decorate(paths ...drive.Path) {
	i.t.Helper()
	for _, path := range paths {
		must(i.t, failure(i.Patch(ctx, path, drive.Patch{ModTime: time.Unix(9e8, 0), Mark: drive.Favourite | drive.Linked | drive.LinkInUse}, none)))
	}
}

func (i *instance) wantDecorated(paths ...drive.Path) {
	i.t.Helper()
	for _, path := range paths {
		if back := i.stat(path); back.ModTime.Unix() != 9e8 || back.Marks != drive.Favourite {
			i.t.Errorf("%q came back with the date %s and the marks %b", path, back.ModTime, back.Marks)
		}
	}
}

func TestDatesAndFavouritesComeBack(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(_ *testing.T, l *lab, _ *process) {
		p := l.start(resident)
		p.make(folder)
		for n := range 40 { // enough for a burst
			p.put(drive.Path(fmt.Sprint("d/s/", n)), "F")
		}
		p.decorate("d/a", "d/s", "d")
		p.untrash(p.trash("d"))
		p.wantDecorated("d/a", "d/s", "d")
		time.Sleep(time.Minute)
		p.scan()
		l.start().wantDecorated("d/a", "d/s", "d")
	})
}

func TestAFavouriteInAnOldRecordComesBackAsAMark(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, _ *lab, p *process) {
		file := p.put("f", "F")
		item := p.trash("f")
		old := fmt.Sprintf(`{"at":"2000-01-01T00:00:00Z","path":"f","entries":[{"id":%[1]q,"etag":%q,"size":1,"mtime":"2000-01-01T00:00:00Z",`+
			`"object":%q,"props":[{"space":%[4]q,"name":"favorite","xml":%[1]q},{"space":%[4]q,"name":"share-types","xml":%[1]q}]}]}`,
			file.ID, file.ETag, file.StoreETag, "http://owncloud.org/ns")
		data := json.RawMessage(old)
		raw, err := record.Encode(&data)
		must(t, err)
		must(t, p.Shelf().Put(ctx, "history/trash/"+string(item), raw))
		if back := p.untrash(item); back.Marks != drive.Favourite || len(back.Props) > 0 {
			t.Errorf("it came back as %+v", back)
		}
	})
}

func TestARestoreFromTheTrashCanBeRepeatedAfterACrashAtAnyCall(t *testing.T) {
	t.Parallel()
	for path, decorated := range map[drive.Path][]drive.Path{"d": {"d/a", "d/s", "d"}, "d/a": {"d/a"}} {
		for calls, crashed := int64(1), true; crashed; calls++ {
			inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
				p.make(folder)
				p.decorate(decorated...)
				item, how := p.trash(path), drive.Untrash{To: path}

				// From one call on, the store hears nothing more of the process.
				doomed, cancel := context.WithCancel(ctx)
				defer cancel()
				var made atomic.Int64
				dead := refusal(func(*memstore.Call, string) error {
					if made.Add(1) < calls {
						return nil
					}
					cancel()
					return memstore.Refusal(http.StatusInternalServerError, "InternalError")
				})
				l.refuse.Store(&dead)
				crashed = failure(p.RestoreTrash(doomed, item, how)) != nil
				time.Sleep(5 * time.Minute)
				l.heal()

				next := l.start()
				next.scan()
				if _, _, err := next.ListTrash(ctx, item); err == nil {
					must(t, failure(next.RestoreTrash(ctx, item, how)))
				}
				next.wantTree(folder)
				next.wantDecorated(decorated...)
				next.wantTrash(drive.Root)
			})
		}
	}
}

func TestARefusedRestoreLeavesNoRightToThePlace(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, _ *lab, p *process) {
		p.make(folder)
		item, how := p.trash("d"), drive.Untrash{To: "x/d"}
		wantErr(t, failure(p.RestoreTrash(ctx, item, how)), drive.ErrNoParent)
		p.make(tree{"x/": "", "x/d/": ""})
		wantErr(t, failure(p.RestoreTrash(ctx, item, how)), drive.ErrExists)
	})
}

func TestAnItemStaysInTheTrashWhenItsIDComesBack(t *testing.T) {
	t.Parallel()
	for name, keys := range map[string][2]string{"another file": {"d/march", "d/april"}, "the same name": {"d/f", "d/f"}} {
		t.Run(name, func(t *testing.T) {
			inVersionedLab(t, func(_ *testing.T, l *lab, p *process) {
				l.outside(keys[0], "1111")
				p.trash("d")
				l.outside(keys[1], "2222")
				p.scan()
				p.wantTrash(drive.Root, "d")
			})
		})
	}
}

func TestAFolderThatCannotBeListedSparesHistoryElsewhere(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		l.outside("top/closed/f", "F")
		l.refusing("List", "closed/", http.StatusForbidden, "AccessDenied")
		p.put("stays", "S")
		p.put("left", "1")
		p.rename("left", "f")
		p.put("f", "2")
		p.untrash(p.trash("f"))
		refuse := refusal(func(call *memstore.Call, key string) error {
			if strings.HasPrefix(call.Operation, "List") && (key == "top/closed/" || key == "left") || strings.HasPrefix(call.Operation, "Delete") && key == "stays" {
				return memstore.Refusal(http.StatusForbidden, "AccessDenied")
			}
			return nil
		})
		l.refuse.Store(&refuse)
		equal(t, "whether the delete failed", p.Remove(ctx, "stays", none) != nil, true)
		equal(t, "whether a folder is still unindexed", p.stat(drive.Root).SizeUnknown, true)
		p.wantTrash(drive.Root)
		p.wantRevisions("f", "2", "1")
	})
}

func TestARestoreLeavesAloneWhatIsWrittenWhileItRuns(t *testing.T) {
	for name, write := range map[string]func(l *lab, other *process){
		"by a client, at once": func(_ *lab, other *process) { other.put("d/5", "newer") },
		"by another tool": func(l *lab, _ *process) {
			time.Sleep(4 * time.Second)
			l.outside("d/5", "newer")
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				l.MakeBucket(filesBucket, memstore.Dialect{Versioned: true, PageSize: 4})
				p, other := l.start(), l.start()
				p.make(tree{"d/": "", "d/0": "old", "d/1": "old", "d/2": "old", "d/3": "old", "d/4": "old", "d/5": "old"})
				time.Sleep(2 * time.Second)
				at := time.Now()
				time.Sleep(2 * time.Second)
				p.make(tree{"d/0": "bad", "d/1": "bad", "d/2": "bad", "d/3": "bad", "d/5": "bad"})
				l.outside("d/4", "bad")
				p.meanwhile("PutObject", "d/0", func() { write(l, other) })
				wantErr(t, failure(p.Restore(ctx, "d", drive.RestorePoint{At: at})), drive.ErrPrecondition)
				other.wantTree(tree{"d/": "", "d/0": "old", "d/1": "old", "d/2": "old", "d/3": "old", "d/4": "old", "d/5": "newer"})
			})
		})
	}
}

func TestARestoreUndoesWhatAnotherToolPutBackEarlier(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.SetVersioning(filesBucket, true)
		p := l.start()
		p.make(tree{"d/": "", "d/f": "stale"})
		putBack := l.backUp(filesBucket, "d/f")
		p.put("d/f", "good")
		p.scan()
		time.Sleep(time.Minute)
		at := drive.RestorePoint{At: time.Now()}
		time.Sleep(time.Minute)
		putBack(filesBucket)
		time.Sleep(10 * time.Minute)
		must(t, failure(l.start().Restore(ctx, "d", at)))
		equal(t, "the content", p.read("d/f"), "good")
	})
}
