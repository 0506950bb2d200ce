package s3fs

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
)

// withHiddenFile returns a process that knows d/f, in a folder that has no marker and that the store has hidden since.
func (l *lab) withHiddenFile() *process {
	dialect := likeMinIO
	dialect.Shadows = true
	l.MakeBucket(filesBucket, dialect)
	l.outside("d/f", "only copy")
	p := l.start()
	p.scan()
	l.outside("d", "hides")
	l.jumped.Add(int64(time.Minute))
	return p
}

// moveUntil leaves a move unfinished, because the store keeps putting off one kind of call.
func (l *lab) moveUntil(operation string, p *process, from, to drive.Path) {
	p.t.Helper()
	l.stalling(operation, "")
	must(p.t, failure(p.Move(ctx, from, to, drive.Transfer{})))
}

// refusingHeads answers each HEAD of a key with a status, and serves all else.
func (l *lab) refusingHeads(key string, status int, code string) {
	refuse := refusal(func(call *memstore.Call, _ string) error {
		if callOf("HeadObject", key)(call) {
			return memstore.Refusal(status, code)
		}
		return nil
	})
	l.refuse.Store(&refuse)
}

func (p *process) abandon() {
	p.t.Helper()
	must(p.t, p.AbandonJob(ctx, p.jobs()[0].ID))
}

func TestAnUndoneMoveDeletesNoSourceWhoseCopyItHasNotSeen(t *testing.T) {
	t.Parallel()
	for _, gone := range []bool{false, true} {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.withHiddenFile()
			l.moveUntil("Copy", p, "d", "e")
			// The source seems to be missing at the first look, and is there at any later one.
			var looked atomic.Bool
			refuse := refusal(func(call *memstore.Call, key string) error {
				switch {
				case strings.HasPrefix(key, "e/"):
					return memstore.Refusal(http.StatusForbidden, "AccessDenied")
				case key != "d/f" || looked.Load():
					return nil
				case gone:
					looked.Store(true)
					return memstore.Refusal(http.StatusNotFound, "NoSuchKey")
				case call.Operation == "HeadObject":
					return memstore.Refusal(http.StatusServiceUnavailable, "SlowDown")
				}
				looked.Store(true)
				return nil
			})
			l.refuse.Store(&refuse)
			_ = p.AbandonJob(ctx, p.jobs()[0].ID) // a turn that fails leaves the rest to the next
			must(t, p.Resume(ctx))
			l.heal()
			equal(t, "the number of jobs", len(p.jobs()), 0)
			l.wantObjects(tree{"d": "hides", "d/f": "only copy"})
		})
	}
}

func TestAnUndoneMoveTakesNoHiddenListingForAnAbsence(t *testing.T) {
	t.Parallel()
	for code, status := range map[string]int{"SlowDown": http.StatusServiceUnavailable, "AccessDenied": http.StatusForbidden} {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.withHiddenFile()
			id := p.stat("d/f").ID
			l.moveUntil("Copy", p, "d", "e")
			l.refusingHeads("d/f", status, code)
			err := p.AbandonJob(ctx, p.jobs()[0].ID)
			equal(t, "whether the job has ended after "+code, err == nil, status == http.StatusForbidden)
			l.heal()
			must(t, p.Resume(ctx))
			equal(t, "the id at the old path", p.stat("d/f").ID, id)
		})
	}
}

func TestADeadPutTakesNoHiddenListingForAnAbsence(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader := l.withHiddenFile()
		l.start(resident).putAndStop("d/f", "new")
		l.refusingHeads("d/f", http.StatusForbidden, "AccessDenied")
		time.Sleep(2 * lease.Length)
		wantErr(t, failure(reader.Stat(ctx, "d/f")), drive.ErrUnlistable)
		l.heal()
		l.Delete(filesBucket, "d")
		equal(t, "the size", reader.stat("d/f").Size, 3)
	})
}

func TestADeadOverwriteWhoseKeyIsDeniedIsNotShownAsTheOldVersion(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer, reader := l.start(resident), l.start()
		reader.make(tree{"d/": "", "d/f": "old"})
		old := reader.stat("d/f")
		writer.putAndStop("d/f", "newer!")
		l.denying("d/")
		time.Sleep(2 * lease.Length)
		reader.stat(drive.Root)
		wantErr(t, failure(reader.Stat(ctx, "d/f")), drive.ErrUnlistable)
		l.heal()
		wantErr(t, reader.Remove(ctx, "d/f", drive.Conditions{IfMatch: []string{old.ETag}}), drive.ErrPrecondition)
		now := l.start().stat("d/f")
		equal(t, "the size", now.Size, 6)
		equal(t, "the id", now.ID, old.ID)
	})
}

func TestADeadPutOfANewFileLeavesItsNeighboursAnswered(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer, reader := l.start(resident), l.start()
		reader.make(tree{"d/": "", "d/other": "O"})
		writer.putAndStop("d/f", "F")
		l.denying("d/")
		time.Sleep(2 * lease.Length)
		reader.stat(drive.Root)
		equal(t, "the size", reader.stat("d/other").Size, 1)
	})
}

func TestADeadPutOnADeniedTopLevelKeyDoesNotFailTheHome(t *testing.T) {
	t.Parallel()
	for _, before := range []tree{{"d/": ""}, {"d/": "", "f": "old"}} {
		inLab(t, func(t *testing.T, l *lab) {
			l.MakeBucket(filesBucket, memstore.Dialect{}) // whose listings have no metadata
			writer, reader := l.start(resident), l.start()
			reader.make(before)
			writer.putAndStop("f", "newer!")
			l.denying("f")
			time.Sleep(2 * lease.Length)
			equal(t, "the home's size", reader.stat(drive.Root).Size, 6)
			equal(t, "the names", reader.rootNames(), "d f")
		})
	}
}

func TestADeniedKeyThatAListingLacksKeepsItsEntry(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		l.Delete(filesBucket, "f")
		l.denying("f")
		p.scan()
		equal(t, "the names", p.rootNames(), "f")
	})
}

func TestAFileThatHasArrivedUnseenKeepsItsID(t *testing.T) {
	t.Parallel()
	for _, denied := range []string{"d/a/", "d/b/", "d/"} {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.start()
			p.make(tree{"d/": "", "d/a/": "", "d/b/": "", "d/a/f": "F"})
			id := p.stat("d/a/f").ID
			l.moveUntil("Delete", p, "d/a/f", "d/b/f")
			l.Delete(filesBucket, "d/a/f") // as if the last try had been carried out
			l.denying(denied)
			p.abandon()
			if _, err := p.Stat(ctx, "d/b/f"); denied != "d/a/" {
				wantErr(t, err, drive.ErrUnlistable)
			}
			l.heal()
			equal(t, "the id after denying "+denied, p.stat("d/b/f").ID, id)
			wantErr(t, failure(p.Stat(ctx, "d/a/f")), drive.ErrNotFound)
		})
	}
}

func TestAnotherToolsFileDoesNotGetTheIDOfOneThatHasArrivedUnseen(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "ours")
		id := p.stat("f").ID
		l.moveUntil("Delete", p, "f", "g")
		l.outside("f", "theirs!")
		l.denying("g")
		p.abandon()
		equal(t, "the names", p.rootNames(), "f g")
		l.heal()
		p.scan()
		equal(t, "the id of ours", p.stat("g").ID, id)
		l.wantObjects(tree{"f": "theirs!", "g": "ours"})
	})
}

func TestAnObjectThatAnUndoneMoveLeavesUnseenIsListedLater(t *testing.T) {
	t.Parallel()
	for denied, seen := range map[string]drive.Path{"a/": "b/d/f", "b/": "a/d/f"} {
		inLab(t, func(t *testing.T, l *lab) {
			l.limits.Batch = 1 // so the file and its folder are placed by different commits
			p := l.start()
			p.make(tree{"a/": "", "b/": ""})
			l.outside("a/d/f", "F")
			p.scan()
			id := p.stat("a/d/f").ID
			l.moveUntil("Delete", p, "a/d", "b/d")
			l.denying(denied)
			p.abandon()
			l.heal()
			equal(t, "the size of "+denied, p.stat(drive.Path(denied[:1])).Size, 1)
			equal(t, "the id", p.stat(seen).ID, id)
		})
	}
}

func TestAJobThatIsNoLongerHeldRecordsNoMarker(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("d/f", "F")
		p := l.start()
		p.scan()
		head := func() string { return string(l.Objects(filesBucket, p.statePrefix()+"head")[0].Body) }
		restore, backedUp := l.backUp(filesBucket, drive.StateFolder), head()
		p.interrupt(func() { restore(filesBucket) }, callOf("PutObject", "d/"))
		must(t, failure(p.Move(ctx, "d/f", "f", drive.Transfer{})))
		equal(t, "whether the job has left the restored head alone", head() == backedUp, true)
	})
}

func TestAFileThatCannotBeDescribedInAHiddenFolderFailsNoFolderAbove(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.withHiddenFile()
		l.refusingHeads("d/f", http.StatusBadRequest, "BadRequest")
		time.Sleep(2 * time.Hour)
		must(t, failure(p.List(ctx, drive.Root)))
		must(t, failure(p.Stat(ctx, "d/f")))
	})
}
