package s3fs

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

var papers = tree{"d/": "", "d/a": "A", "d/empty/": "", "d/s/": "", "d/s/b": "B", "f": "F"}

func files(all tree) tree {
	only := maps.Clone(all)
	maps.DeleteFunc(only, func(name, _ string) bool { return strings.HasSuffix(name, "/") })
	return only
}

func (l *lab) wantObjects(want tree) {
	l.t.Helper()
	if got := l.objects(filesBucket); !maps.Equal(got, files(want)) {
		l.t.Fatalf("the bucket holds\n%v\nwant\n%v", got, files(want))
	}
}

func TestAWhollyRefusedJobChangesNothing(t *testing.T) {
	t.Parallel()
	move := func(from, to drive.Path) func(*process) error {
		return func(p *process) error { return failure(p.Move(ctx, from, to, drive.Transfer{Overwrite: true})) }
	}
	for name, c := range map[string]struct {
		operation string
		status    int
		code      string
		do        func(*process) error
		want      error
	}{
		"a rename in a full bucket":      {"CopyObject", 400, "XMinioAdminBucketQuotaExceeded", move("d/a", "g"), drive.ErrFull},
		"a rename over a file":           {"CopyObject", 400, "NobodyKnowsThisCode", move("f", "d/a"), drive.ErrRefused},
		"a folder whose copies fail":     {"CopyObject", 501, "NotImplemented", move("d", "e"), drive.ErrRefused},
		"a folder that cannot be left":   {"Delete", 403, "AccessDenied", func(p *process) error { return p.Remove(ctx, "d", none) }, drive.ErrRefused},
		"a folder over a protected file": {"Delete", 403, "AccessDenied", move("d", "f"), drive.ErrRefused},
		"a copy of a folder": {"CopyObject", 403, "InvalidObjectState",
			func(p *process) error { return failure(p.Copy(ctx, "d", "e", drive.Transfer{})) }, drive.ErrArchived},
		"a new mtime": {"CopyObject", 409, "Whatever",
			func(p *process) error {
				return failure(p.Patch(ctx, "f", drive.Patch{ModTime: time.Unix(1e9, 0)}, none))
			}, drive.ErrRefused},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.make(papers)
				ids, file := p.ids(), p.stat("f")
				l.refusing(c.operation, "", c.status, c.code)
				wantErr(t, c.do(p), c.want)
				other := l.start()
				other.wantTree(papers)
				l.wantObjects(papers)
				equal(t, "whether the ids have stayed", maps.Equal(other.ids(), ids), true)
				equal(t, "the file's ETag", other.stat("f").ETag, file.ETag)
				equal(t, "the number of jobs", len(other.jobs()), 0)
			})
		})
	}
}

func TestAPartlyRefusedMoveNamesWhatStayed(t *testing.T) {
	t.Parallel()
	for _, operation := range []string{"CopyObject", "Delete"} {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.start()
			p.make(papers)
			before := p.ids()
			suffix := map[string]string{"CopyObject": "e/s/b", "Delete": "d/s/b"}[operation]
			l.refusing(operation, suffix, http.StatusForbidden, "AccessDenied")
			partial, ok := errors.AsType[*drive.PartialError](failure(p.Move(ctx, "d", "e", drive.Transfer{})))
			if !ok || partial.Count != 1 || partial.Stayed[0].Path != "d/s/b" {
				t.Fatalf("the move gave %v", partial)
			}
			want := tree{"d/": "", "d/s/": "", "d/s/b": "B", "e/": "", "e/a": "A", "e/empty/": "", "f": "F"}
			p.wantTree(want)
			l.wantObjects(want)
			after := p.ids()
			equal(t, "the id of the file that moved", after["e/a"], before["d/a"])
			equal(t, "the id of the file that stayed", after["d/s/b"], before["d/s/b"])

			l.Delete(filesBucket, p.statePrefix()+"head")
			equal(t, "whether a rebuild gives the same ids", maps.Equal(l.start().ids(), after), true)
		})
	}
}

func TestARefusedMoveKeepsItsLock(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		lock, _, err := p.Lock(ctx, drive.Lock{Root: "f"}, 0, none)
		must(t, err)
		held := drive.Transfer{Conditions: drive.Conditions{If: []drive.IfList{{Path: "f", Terms: []drive.IfTerm{{Token: lock.Token}}}}}}
		l.refusing("CopyObject", "", http.StatusBadRequest, "No")
		wantErr(t, failure(p.Move(ctx, "f", "g", held)), drive.ErrRefused)
		equal(t, "the number of locks", len(p.stat("f").Locks), 1)
		l.heal()
		must(t, failure(p.Move(ctx, "f", "g", held)))
		equal(t, "the number of locks at the old path", len(p.put("f", "new").Locks), 0)
	})
}

func TestARefusedMoveKeepsTheMarks(t *testing.T) {
	t.Parallel()
	const marks = drive.Linked | drive.LinkInUse | drive.Favourite
	for name, c := range map[string]struct {
		from              drive.Path
		operation, suffix string
	}{
		"the file":            {"d/s/b", "CopyObject", ""},
		"its source":          {"d/s/b", "Delete", "d/s/b"},
		"its folder":          {"d", "CopyObject", ""},
		"part of its folder":  {"d", "CopyObject", "/b"},
		"its source and copy": {"d/s/b", "Delete", ""},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.make(papers)
				paths := []drive.Path{"d", "d/s", "d/s/b"}
				for _, path := range paths {
					must(t, failure(p.Patch(ctx, path, drive.Patch{Mark: marks}, none)))
				}
				l.refusing(c.operation, c.suffix, http.StatusForbidden, "AccessDenied")
				equal(t, "whether the move fails", failure(p.Move(ctx, c.from, "e", drive.Transfer{})) != nil, true)
				for _, path := range paths {
					equal(t, "the marks of "+string(path), p.stat(path).Marks, marks)
				}
			})
		})
	}
}

func TestAJobThatAServerKeepsRetryingCanBeAbandoned(t *testing.T) {
	t.Parallel()
	for delay := range 12 {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.start(resident)
			p.make(papers)
			l.refusing("CopyObject", "", http.StatusInternalServerError, "InternalError")
			must(t, failure(p.Move(ctx, "d", "e", drive.Transfer{})))
			time.Sleep(time.Duration(delay) * 1900 * time.Millisecond)
			l.start().abandon()
			p.wantTree(papers)
		})
	}
}

func TestAnArchivedObjectIsRefusedBeforeAnythingMoves(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("d/warm", "W")
		l.Put(filesBucket, memstore.Object{Key: "d/cold", Body: []byte("C"), Attributes: memstore.Attributes{StorageClass: "GLACIER"}})
		p := l.start()
		calls := p.during(func() { wantErr(t, failure(p.Move(ctx, "d", "e", drive.Transfer{})), drive.ErrArchived) })
		equal(t, "the number of copies", count(calls, "CopyObject"), 0)
		wantErr(t, failure(p.Open(ctx, "d/cold", drive.Span{})), drive.ErrArchived)
		must(t, p.Remove(ctx, "d", none))
		l.wantObjects(tree{})
	})
}

func TestMetadataWithNoRoomForOursKeepsTheirs(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		theirs := map[string]string{"note": strings.Repeat("x", 1900)}
		l.Put(filesBucket, memstore.Object{Key: "f", Body: []byte("F"), Attributes: memstore.Attributes{Metadata: theirs}})
		p := l.start()
		before := p.stat("f")
		must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
		must(t, failure(p.Patch(ctx, "g", drive.Patch{ModTime: time.Unix(1e9, 0)}, none)))
		p.scan()
		after := p.stat("g")
		equal(t, "their metadata", l.Object(filesBucket, "g").Metadata["note"], theirs["note"])
		equal(t, "the id", after.ID, before.ID)
		equal(t, "the mtime", after.ModTime.Unix(), 1e9)
	})
}

func TestAnObjectThatCannotBeDescribedSpoilsNothingElse(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("d/open", "O")
		l.Put(filesBucket, memstore.Object{Key: "d/sealed", Body: []byte("12345"), CustomerKey: true})
		p := l.start()
		equal(t, "the files scanned", p.scan().Files, 2)
		etag := p.stat(drive.Root).ETag
		p.scan()
		equal(t, "the root's ETag after another scan", p.stat(drive.Root).ETag, etag)
		must(t, failure(p.store.Drive("", 100).Put(ctx, "d/new", strings.NewReader("N"), drive.Write{Size: 1})))
		equal(t, "the home's size", p.stat(drive.Root).Size, 7)
		wantErr(t, failure(p.Open(ctx, "d/sealed", drive.Span{})), drive.ErrRefused)
		wantErr(t, failure(p.Move(ctx, "d/sealed", "x", drive.Transfer{})), drive.ErrRefused)
		must(t, p.Remove(ctx, "d/sealed", none))
	})
}

func TestAFullBucketSaysWhatToDoAndCanBeRead(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().make(papers)
		l.outside("late", "L")
		full := refusal(func(call *memstore.Call, _ string) error {
			if call.Operation == "PutObject" {
				return memstore.Refusal(http.StatusBadRequest, "XMinioAdminBucketQuotaExceeded")
			}
			return nil
		})
		l.refuse.Store(&full)
		p := l.start()
		wantErr(t, failure(p.tryPut(ctx, "g", "G", none)), drive.ErrFull)
		wantErr(t, p.Remove(ctx, "f", none), drive.ErrFull)
		p.wantTree(papers)
	})
}

func TestStuckJobsBlockOnlyTheirOwnPaths(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(papers)
		l.stalling("CopyObject", ".stuck")
		for n := range 40 {
			name := drive.Path(fmt.Sprint("d/", n))
			p.put(name, "x")
			must(t, failure(p.Move(ctx, name, name+".stuck", drive.Transfer{})))
		}
		must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
		must(t, p.Remove(ctx, "d/s", none))
		must(t, failure(p.Patch(ctx, "d", drive.Patch{ModTime: time.Unix(1e9, 0)}, none)))
		equal(t, "a file whose object has not followed yet", p.read("d/7.stuck"), "x")
		wantErr(t, p.Remove(ctx, "d/7.stuck", none), drive.ErrBusy)
		equal(t, "the jobs that a scan leaves", p.scan().Unfinished, 40)
	})
}

func TestAStuckJobEnds(t *testing.T) {
	t.Parallel()
	moved := tree{"e/": "", "e/a": "A", "e/empty/": "", "e/s/": "", "e/s/b": "B", "f": "F"}
	for name, c := range map[string]struct {
		end  func(*lab, *process, drive.Job) error
		want tree
	}{
		"retried": {func(l *lab, p *process, job drive.Job) error {
			l.heal()
			return p.RetryJob(ctx, job.ID)
		}, moved},
		"abandoned": {func(_ *lab, p *process, job drive.Job) error { return p.AbandonJob(ctx, job.ID) }, papers},
		"out of turns": {func(l *lab, _ *process, _ drive.Job) error {
			l.start(resident).stat(drive.Root)
			time.Sleep(15 * time.Minute)
			return nil
		}, papers},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.make(papers)
				l.stalling("CopyObject", "")
				must(t, failure(p.Move(ctx, "d", "e", drive.Transfer{})))
				p.wantTree(moved)
				operator := l.start()
				job := operator.jobs()[0]
				if job.Kind != "move" || job.From != "d" || job.Running || job.Failures != 1 || !strings.Contains(job.Cause, "SlowDown") || job.Since.IsZero() {
					t.Errorf("the job is shown as %+v", job)
				}
				must(t, c.end(l, operator, job))
				equal(t, "the number of jobs", len(p.jobs()), 0)
				p.wantTree(c.want)
				l.wantObjects(c.want)
				wantErr(t, operator.RetryJob(ctx, job.ID), drive.ErrNotFound)
			})
		})
	}
}
