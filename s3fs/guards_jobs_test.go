package s3fs

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

func TestAnUnansweredDeleteCannotTakeTheNextFile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "old")
		unanswered := l.failOnce(callOf("DeleteObject", "f"))
		must(t, p.Remove(ctx, "f", none))
		var late sync.WaitGroup
		late.Go(func() {
			time.Sleep(2 * time.Second)
			_ = unanswered.Load().Serve() // nobody waits for its answer
		})
		l.start().put("f", "new")
		late.Wait()
		l.wantObjects(tree{"f": "new"})
	})
}

func TestAResumedDeleteSparesALaterObject(t *testing.T) {
	t.Parallel()
	for _, later := range []string{"first", "other"} {
		inLab(t, func(t *testing.T, l *lab) {
			l.outside("f", "first")
			p := l.start()
			p.stat("f")
			l.stalling("Delete", "f")
			must(t, p.Remove(ctx, "f", none))
			l.heal()
			time.Sleep(time.Minute)
			l.outside("f", later)
			must(t, l.start().Resume(ctx))
			l.wantObjects(tree{"f": later})
		})
	}
}

func TestAPutDoesNotInheritTheIDOfAFileThatHasMovedAway(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		old := p.put("f", "old")
		p.interrupt(func() { must(t, failure(l.start().Move(ctx, "f", "g", drive.Transfer{}))) }, p.headCall("PutObject"))
		p.put("f", "new")
		equal(t, "the moved file's id", p.ids()["g"], old.ID)
	})
}

// The writer is held up once its second try has landed, so another instance ends the job.
func TestAnUnansweredPutCannotBringBackADeletedFile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.stat(drive.Root)
		unanswered := l.failOnce(callOf("PutObject", "f"))
		var racing sync.WaitGroup
		p.interrupt(func() {
			racing.Go(func() { must(t, other.Remove(ctx, "f", none)) })
			time.Sleep(2 * time.Second)
			_ = unanswered.Load().Serve() // nobody waits for its answer
		}, callOf("PutObject", "f"), callOf("PutObject", "f"), p.headCall("PutObject"))
		p.put("f", "F")
		racing.Wait()
		l.wantObjects(tree{})
	})
}

func TestAPutWhoseCommitUsedUpMostOfItsLeaseStillLands(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		p := l.start()
		p.stat(drive.Root)
		var first sync.Once
		p.before.Store(new(func(call *memstore.Call) {
			if p.headCall("PutObject")(call) {
				first.Do(func() { l.jumped.Add(int64(4500 * time.Millisecond)) })
			} else if callOf("PutObject", "f")(call) {
				time.Sleep(3 * time.Second)
			}
		}))
		p.put("f", "F")
	})
}

func TestAPutAwaitsItsAnswerAfterAReaderHasEndedItsJob(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.stat(drive.Root)
		p.lateAnswer = callOf("PutObject", "f")
		var reading sync.WaitGroup
		reading.Go(func() {
			time.Sleep(1500 * time.Millisecond)
			equal(t, "the file before its writer has an answer", other.read("f"), "F")
			equal(t, "the unfinished jobs", len(other.jobs()), 0)
		})
		p.put("f", "F")
		reading.Wait()
	})
}

func TestAMoveOutlastsConflictsOverItsParts(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MinPartSize, l.limits.CopyLimit, l.limits.Part = 1, 2, 2
		p := l.start()
		p.put("f", "large")
		l.refusing("CompleteMultipartUpload", "g", http.StatusConflict, "ConditionalRequestConflict")
		must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
		equal(t, "the unfinished jobs", len(p.jobs()), 1)
		l.heal()
		time.Sleep(time.Minute)
		must(t, p.Resume(ctx))
		l.wantObjects(tree{"g": "large"})
	})
}

func TestAWriteWaitsForSeveralJobsInARow(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().make(tree{"d/": "", "d/a": "A", "d/b": "B"})
		var moving sync.WaitGroup
		defer moving.Wait()
		// Each move takes 15 s, and the second starts before the first has ended.
		for _, name := range []drive.Path{"a", "b"} {
			mover := l.start()
			mover.interrupt(func() { time.Sleep(15 * time.Second) }, callOf("CopyObject", string(name)))
			moving.Go(func() {
				if name == "b" {
					time.Sleep(14 * time.Second)
				}
				_, _ = mover.Move(ctx, "d/"+name, name, drive.Transfer{})
			})
		}
		time.Sleep(time.Second)
		must(t, l.start().Remove(ctx, "d", none))
		l.start().wantTree(tree{"a": "A", "b": "B"})
	})
}

func TestABriefFaultDoesNotUndoAMoveThatManyRequestsMeet(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		l.stalling("CopyObject", "g")
		must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
		for range 12 {
			wantErr(t, failure(p.tryPut(ctx, "g", "G", none)), drive.ErrBusy)
		}
		l.heal()
		must(t, p.Resume(ctx))
		l.wantObjects(tree{"g": "F"})
	})
}

func TestAnUndoneMoveTakesBackACopyWhoseSourceMustStay(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		l.stalling("Delete", "f")
		must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
		l.refusing("Delete", "f", http.StatusForbidden, "AccessDenied")
		must(t, p.AbandonJob(ctx, p.jobs()[0].ID))
		l.wantObjects(tree{"f": "F"})
	})
}

func TestAnUndoneMoveKeepsACopyWhoseSourceAFailedBatchHasDeleted(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"d/": "", "d/a": "A", "d/b": "B"})
		l.stalling("Delete", "")
		must(t, failure(p.Move(ctx, "d", "e", drive.Transfer{})))
		l.stalling("Delete", "d/b")
		must(t, p.AbandonJob(ctx, p.jobs()[0].ID))
		l.wantObjects(tree{"e/a": "A", "d/b": "B"})
		p.wantTree(tree{"e/": "", "e/a": "A", "d/": "", "d/b": "B"})
	})
}

func TestAMoveKeepsItsCopyOfASourceThatWasReplacedAndCannotBeDeleted(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "ours")
		l.refusing("Delete", "f", http.StatusForbidden, "AccessDenied")
		p.interrupt(func() { l.outside("f", "theirs") }, callOf("DeleteObject", "f"))
		must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
		p.wantTree(tree{"f": "theirs", "g": "ours"})
	})
}

func TestAMoveTakesNoLabelFromAHeadThatIsRestoredMeanwhile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().make(tree{"d/": "", "d/f": "moved", "g": "replaced"})
		p := l.start()
		p.scan()
		restore := l.backUp(filesBucket, drive.StateFolder)
		// Another request sees the restored head after the move's commit, and before its first copy.
		p.interrupt(func() {
			restore(filesBucket)
			p.stat("g")
		}, callOf("PutObject", headKey), func(c *memstore.Call) bool { return c.Operation == "GetBucketVersioning" })
		must(t, failure(p.Move(ctx, "d/f", "g", drive.Transfer{Overwrite: true})))
		l.wantObjects(tree{"d/f": "moved", "g": "replaced"})
	})
}

// denying has the store refuse every call for the keys with a prefix, as a policy can.
func (l *lab) denying(prefix string) {
	deny := refusal(func(call *memstore.Call, key string) error {
		if strings.HasPrefix(key, prefix) || strings.HasPrefix(call.SourceKey, prefix) {
			return memstore.Refusal(http.StatusForbidden, "AccessDenied")
		}
		return nil
	})
	l.refuse.Store(&deny)
}

func TestAJobEndsThoughAPolicyDeniesAllInOneOfItsFolders(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*process) error{
		"delete": func(p *process) error { return p.Remove(ctx, "d", none) },
		"move":   func(p *process) error { return failure(p.Move(ctx, "d", "e", drive.Transfer{})) },
		"copy":   func(p *process) error { return failure(p.Copy(ctx, "d", "e", drive.Transfer{})) },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p, want := l.start(), tree{"d/": "", "d/s/": "", "d/s/a": "A"}
				p.make(want)
				l.denying("d/s/")
				if err := change(p); err == nil || !strings.Contains(err.Error(), "to describe or list") {
					t.Errorf("the client is told %v", err)
				}
				for range 12 {
					_ = p.Resume(ctx) // fails until the job is undone
					time.Sleep(10 * time.Second)
				}
				equal(t, "the number of jobs", len(p.jobs()), 0)
				l.heal()
				p.wantTree(want)
				l.wantObjects(want)
			})
		})
	}
}

func TestAnUndoneMoveKeepsAFileThatHasArrivedThoughOneKeyCannotBeSeen(t *testing.T) {
	t.Parallel()
	for _, denied := range []string{"f", "g"} {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.start()
			p.put("f", "F")
			l.stalling("Delete", "f")
			must(t, failure(p.Move(ctx, "f", "g", drive.Transfer{})))
			l.Delete(filesBucket, "f") // as if the last try had been carried out
			l.denying(denied)
			must(t, p.AbandonJob(ctx, p.jobs()[0].ID))
			l.heal()
			l.wantObjects(tree{"g": "F"})
			equal(t, "the listed size", p.stat("g").Size, 1)
		})
	}
}

func TestAMoveWaitsForAnUnansweredCopyThatAnotherToolsObjectKeepsOut(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{})
		p, copying := l.start(), callOf("CopyObject", "e/b")
		p.make(tree{"d/": "", "d/a": "A", "d/b": "B"})
		unanswered := l.failOnce(copying)
		p.interrupt(func() { l.outside("e/b", "theirs") }, copying, copying)
		_, err := p.Move(ctx, "d", "e", drive.Transfer{})
		l.Delete(filesBucket, "e/b")
		must(t, errors.Join(err, unanswered.Load().Serve(), p.Resume(ctx)))
		l.wantObjects(tree{"e/a": "A", "e/b": "B"})
	})
}

// besideAnotherWriter starts a function that leaves each Put's outcome to the next commit.
func (l *lab) besideAnotherWriter() *process {
	p := l.start()
	p.stat(drive.Root)
	l.start().put("other", "x")
	return p
}

// The reader and the writer date the object differently. Reads and commits must then go by the same date.
func TestAnotherToolsEditIsSeenAfterAReaderHasFoundAPutBeforeItsWriter(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.besideAnotherWriter()
		isPut := callOf("PutObject", "f")
		p.after.Store(new(func(call *memstore.Call) {
			if isPut(call) {
				equal(t, "the size before the writer has an answer", p.stat("f").Size, 1)
				p.stat("f")
				time.Sleep(1500 * time.Millisecond)
			}
		}))
		p.put("f", "F")
		l.outside("f", "edited")
		equal(t, "the file", p.read("f"), "edited")
	})
}

func TestAnotherToolsEditIsSeenAfterAPutsOutcomeIsForgotten(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.besideAnotherWriter()
		p.put("f", "F")
		p.stat("f")
		l.refusingCommits(http.StatusForbidden, "AccessDenied")
		for range 4*manifest.MaxRunning + 1 { // each leaves an outcome
			if _, err := p.tryPut(ctx, "g", "x", none); err == nil {
				t.Fatal("a write has done without a commit")
			}
		}
		l.heal()
		l.outside("f", "edited")
		equal(t, "the file", p.read("f"), "edited")
	})
}
