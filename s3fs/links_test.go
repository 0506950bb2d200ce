package s3fs

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

var linkOwner = account.User{Name: "owner"}

func (p *process) links() *link.Service {
	return link.New(p.store, account.New(p.store.Records(), &account.Single{Name: linkOwner.Name}))
}

func (p *process) link(path drive.Path) link.Located {
	p.t.Helper()
	made, err := p.links().Create(ctx, linkOwner, path, link.Settings{})
	must(p.t, err)
	return made
}

func (p *process) visit(made link.Located) (*link.Visit, error) {
	return p.links().Open(ctx, made.Token, link.Credentials{})
}

func (p *process) sweepLinks() {
	p.t.Helper()
	must(p.t, link.Sweep(ctx, p.Drive, time.Now))
}

// rebuilt loses the manifest, and returns a new process.
func (l *lab) rebuilt() *process {
	l.loseState("/head")
	return l.start()
}

func TestARefusedDeleteEndsNoLink(t *testing.T) {
	for name, meanwhile := range map[string]func(*process, link.Located){
		"a visit": func(p *process, made link.Located) { wantErr(p.t, failure(p.visit(made)), drive.ErrBusy) },
		"a sweep": func(p *process, _ link.Located) { p.sweepLinks() },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p, other := l.start(), l.start()
				p.put("f", "F")
				made := p.link("f")
				l.refusing("Delete", "f", http.StatusForbidden, "AccessDenied")
				var done atomic.Bool
				p.before.Store(new(func(call *memstore.Call) {
					if strings.HasPrefix(call.Operation, "Delete") && call.Keys[0] == "f" && !done.Swap(true) {
						meanwhile(other, made)
					}
				}))
				wantErr(t, p.Remove(ctx, "f", none), drive.ErrRefused)
				must(t, failure(p.visit(made)))
			})
		})
	}
}

func TestADeadLinkInAFullBucketIsNoLink(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		made := p.link("f")
		must(t, p.Remove(ctx, "f", none))
		l.refuse.Store(new(refusal(func(call *memstore.Call, _ string) error {
			if call.Operation == "PutObject" {
				return memstore.Refusal(http.StatusInsufficientStorage, "XMinioStorageFull")
			}
			return nil
		})))
		wantErr(t, failure(p.visit(made)), link.ErrNoLink)
		must(t, failure(p.links().List(ctx, linkOwner)))
	})
}

func TestAfterARebuildADeadLinkOpensNoOtherFile(t *testing.T) {
	for _, test := range []struct {
		name   string
		linked drive.Path
		// then is done to the next file of that name, before the rebuild and after it.
		then func(*process)
	}{
		{"untouched", "in/scan", func(*process) {}},
		{"edited", "in/scan", func(p *process) { p.put("in/scan", "edited") }},
		{"moved", "in/scan", func(p *process) { _, _ = p.Move(ctx, "in/scan", "filed", drive.Transfer{}) }},
		{"a folder", "in", func(*process) {}},
		{"a folder that gets a marker", "in", func(p *process) { _ = p.Remove(ctx, "in/scan", none) }},
		{"a folder that gets an old file", "in", func(p *process) { _, _ = p.Move(ctx, "old", "in/old", drive.Transfer{}) }},
	} {
		t.Run(test.name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				l.outside("old", "private")
				l.outside("in/scan", "the same content")
				time.Sleep(time.Minute)
				p := l.start()
				made := p.link(test.linked)
				must(t, p.Remove(ctx, test.linked, none))
				time.Sleep(time.Second)
				l.outside("in/scan", "the same content")
				must(t, p.Notice(ctx, []string{"in/scan"}))
				test.then(p)
				p = l.rebuilt()
				wantErr(t, failure(p.visit(made)), link.ErrNoLink)
				test.then(p)
				p.sweepLinks()
				wantErr(t, failure(p.visit(made)), link.ErrNoLink)
			})
		})
	}
}

func TestAfterARebuildADeadLinkOpensNoOlderFileThatGetsItsID(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("scan", "public")
		p := l.start()
		p.rename("scan", "filed")
		l.outside("scan", "private")
		p.scan()
		time.Sleep(time.Minute)
		p.put("filed", "public, edited")
		made := p.link("filed")
		must(t, p.Remove(ctx, "filed", none))
		p = l.rebuilt()
		equal(t, "the id", p.stat("scan").ID, made.File.ID)
		wantErr(t, failure(p.visit(made)), link.ErrNoLink)
		p.rename("scan", "filed")
		wantErr(t, failure(p.visit(made)), link.ErrNoLink)
	})
}

func TestALinkSurvivesARebuild(t *testing.T) {
	nothing := func(*process) {}
	for _, test := range []struct {
		name          string
		linked        drive.Path
		before, after func(*process)
	}{
		{"a new file", "own/f", nothing, nothing},
		{"a new folder", "own", func(p *process) { p.put("own/f", "edited") }, nothing},
		{"a file that is edited afterwards", "own/f", nothing, func(p *process) { p.put("own/f", "edited") }},
		{"a file that was edited before a scan", "own/f", func(p *process) { p.put("own/f", "edited"); p.sweepLinks() }, nothing},
		{"a folder that was moved before a scan", "own", func(p *process) { p.rename("own", "moved"); p.sweepLinks() }, nothing},
		{"another tool's file that was moved", "f", func(p *process) { p.rename("f", "g") }, nothing},
		{"another tool's folder that has grown", "d", func(p *process) { p.put("d/b", "B") }, nothing},
	} {
		t.Run(test.name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				l.outside("f", "F")
				l.outside("d/s/a", "A")
				time.Sleep(time.Minute)
				p := l.start()
				p.make(tree{"own/": "", "own/f": "F"})
				made := p.link(test.linked)
				time.Sleep(time.Minute)
				test.before(p)
				p = l.rebuilt()
				test.after(p)
				must(t, failure(p.visit(made)))
				p.sweepLinks()
				visit, err := p.visit(made)
				must(t, err)
				equal(t, "whether the marks are back", visit.File.Marks.Has(drive.Linked|drive.LinkInUse), true)
			})
		})
	}
}

func TestALinkThatWasStoredWithItsPathAloneWorks(t *testing.T) {
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		time.Sleep(time.Minute)
		made := p.link("f")
		raw, err := record.Encode(&map[string][]map[string]any{"links": {{
			"id": made.ID, "token": made.Token, "owner": made.Owner, "file": made.FileID, "path": "f", "rights": made.Rights, "made": made.Made,
		}}})
		must(t, err)
		must(t, p.Shelf().Put(ctx, "links/all", raw))
		must(t, failure(p.visit(made)))
		must(t, failure(l.rebuilt().visit(made)))
	})
}

func TestALinkThatIsMadeWhileAnotherIsRevokedKeepsItsMark(t *testing.T) {
	for name, race := range map[string]func(p *process, create, revoke func(*process), other *process){
		"within the revoking": func(p *process, create, revoke func(*process), other *process) {
			var stored, done atomic.Bool
			p.before.Store(new(func(call *memstore.Call) {
				if stored.Load() && !done.Swap(true) {
					create(other)
				} else if call.Operation == "PutObject" {
					stored.Store(true)
				}
			}))
			revoke(p)
		},
		"around the revoking": func(p *process, create, revoke func(*process), other *process) {
			p.meanwhile("PutObject", p.statePrefix()+"shelf/links/all", func() { revoke(other) })
			create(p)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.put("f", "F")
				first := p.link("f")
				revoke := func(p *process) { must(t, p.links().Revoke(ctx, linkOwner, first.ID)) }
				race(p, func(p *process) { p.link("f") }, revoke, l.start())
				equal(t, "whether the file is shared", p.stat("f").Marks.Has(drive.LinkInUse), true)
			})
		})
	}
}

func TestAVisitorChangesNothingThatHasTakenTheItemsPlace(t *testing.T) {
	for path, seen := range map[drive.Path]drive.Path{"f": "f", "d": drive.Root} {
		t.Run(string(path), func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.make(tree{"d/": "", "f": "F"})
				made, err := p.links().Create(ctx, linkOwner, path, link.Settings{Rights: new(drive.ReadWrite)})
				must(t, err)
				v, err := p.visit(made)
				must(t, err)
				p.rename(path, "moved")
				must(t, failure(p.Copy(ctx, "moved", path, drive.Transfer{})))
				before := p.stat(path)
				wantErr(t, failure(v.Drive.Patch(ctx, seen, drive.Patch{ModTime: time.Unix(1e9, 0)}, none)), drive.ErrPrecondition)
				_, _, err = v.Drive.Lock(ctx, drive.Lock{Root: seen}, 0, none)
				wantErr(t, err, drive.ErrPrecondition)
				equal(t, "the date", p.stat(path).ModTime, before.ModTime)
				equal(t, "the number of locks", len(p.stat(path).Locks), 0)
			})
		})
	}
}

func TestAVisitorChangesNothingInAFolderThatHasTakenTheItemsPlace(t *testing.T) {
	for name, write := range map[string]func(drive.Drive) error{
		"put":    func(d drive.Drive) error { return failure(d.Put(ctx, "x", strings.NewReader("visitor"), unsized)) },
		"mkdir":  func(d drive.Drive) error { return failure(d.Mkdir(ctx, "y", time.Time{}, none)) },
		"remove": func(d drive.Drive) error { return d.Remove(ctx, "x", none) },
		"move":   func(d drive.Drive) error { return failure(d.Move(ctx, "x", "y", drive.Transfer{})) },
		"copy":   func(d drive.Drive) error { return failure(d.Copy(ctx, "x", "y", drive.Transfer{})) },
		"patch": func(d drive.Drive) error {
			return failure(d.Patch(ctx, "x", drive.Patch{ModTime: time.Unix(1e9, 0)}, none))
		},
		"lock": func(d drive.Drive) error {
			_, _, err := d.Lock(ctx, drive.Lock{Root: "y"}, 0, none)
			return err
		},
		"chunks": func(d drive.Drive) error {
			must(t, failure(d.BeginUpload(ctx, "u", drive.Plan{Write: unsized})))
			must(t, failure(d.PutChunk(ctx, "u", drive.Chunk{Name: "1", Size: 7}, strings.NewReader("visitor"))))
			return failure(d.FinishUpload(ctx, "u", "x", unsized))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p, owner := l.start(), l.start()
				p.make(tree{"d/": "", "d/x": "public"})
				made, err := p.links().Create(ctx, linkOwner, "d", link.Settings{Rights: new(drive.ReadWrite)})
				must(t, err)
				v, err := p.visit(made)
				must(t, err)
				p.interrupt(func() {
					owner.rename("d", "moved")
					owner.make(tree{"d/": "", "d/x": "private"})
				}, p.headCall("PutObject"))
				wantErr(t, write(v.Drive), drive.ErrPrecondition)
				owner.wantTree(tree{"d/": "", "d/x": "private", "moved/": "", "moved/x": "public"})
			})
		})
	}
}

func TestALinkSurvivesASaveByMoveAfterARebuild(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		made := p.link("f")
		time.Sleep(time.Minute)
		p = l.rebuilt()
		must(t, failure(p.visit(made)))
		p.put("f.tmp", "saved")
		must(t, failure(p.Move(ctx, "f.tmp", "f", drive.Transfer{Overwrite: true})))
		must(t, failure(p.visit(made)))
	})
}

func TestAStuckJobHidesNoLinkAfterARebuild(t *testing.T) {
	t.Parallel()
	for stuck, visited := range map[drive.Path]error{"other": nil, "d/b": drive.ErrBusy} {
		inLab(t, func(t *testing.T, l *lab) {
			for _, key := range []string{"d/a", "d/b", "other"} {
				l.outside(key, key)
			}
			time.Sleep(time.Minute)
			made := l.start().link("d")
			p := l.rebuilt()
			l.stalling("Delete", string(stuck))
			must(t, p.Remove(ctx, stuck, none))
			must(t, failure(p.links().Get(ctx, linkOwner, made.ID)))
			wantErr(t, failure(p.visit(made)), visited)
		})
	}
}

func TestRestoredStateOpensNoLaterFile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("scan", "public")
		time.Sleep(time.Minute)
		p := l.start()
		made := p.link("scan")
		restore := l.backUp(filesBucket, drive.StateFolder)
		must(t, p.Remove(ctx, "scan", none))
		time.Sleep(time.Hour)
		l.outside("scan", "private")
		p.scan()
		wantErr(t, failure(p.visit(made)), link.ErrNoLink)
		restore(filesBucket)
		p = l.start()
		if v, err := p.visit(made); err == nil {
			t.Errorf("the link opens %q", p.read(v.File.Path))
		}
	})
}

func TestALinkToABackupsCopySurvivesItsComingBackAgain(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("a", "A")
		restore := l.backUp(filesBucket, "a")
		p.rename("a", "b")
		time.Sleep(time.Minute)
		restore(filesBucket)
		p.scan()
		made := p.link("a")
		time.Sleep(time.Minute)
		restore(filesBucket)
		p.scan()
		equal(t, "the id", p.stat("a").ID, made.File.ID)
		must(t, failure(p.visit(made)))
	})
}

func TestAPartlyRefusedMoveLeavesOneFolderShared(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"in/": "", "in/a": "A", "in/cold": "C"})
		time.Sleep(time.Minute)
		made := p.link("in")
		l.refusing("Copy", "cold", 403, "InvalidObjectState")
		if _, err := p.Move(ctx, "in", "pub", drive.Transfer{}); err == nil {
			t.Fatal("the move was not refused")
		}
		l.heal()
		p.sweepLinks()
		must(t, failure(p.visit(made)))
		equal(t, "whether the source is shared", p.stat("in").Marks.Has(drive.LinkInUse), true)
		equal(t, "whether the destination is shared", p.stat("pub").Marks.Has(drive.LinkInUse), false)
	})
}
