package s3fs

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/binding"
)

func TestAResumedMoveKeepsWhatAnotherToolWrote(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"a/": "", "a/0": "0", "a/1": "1", "a/2": "2", "a/3": "3"})
		l.stalling("CopyObject", "")
		must(t, failure(p.Move(ctx, "a", "b", drive.Transfer{})))
		l.heal()
		l.outside("b/1", "theirs at the new path")
		l.outside("a/2", "theirs at the old path")
		l.outside("a/3", "3")
		must(t, l.start().Resume(ctx))
		want := tree{"a/": "", "a/1": "1", "a/2": "theirs at the old path", "a/3": "3", "b/": "", "b/0": "0", "b/1": "theirs at the new path"}
		l.wantObjects(want)
		p.wantTree(want)
		p.ids()
	})
}

func TestASleeperDoesNotTryADeleteAgain(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		sleeper := l.start()
		sleeper.put("f", "old")
		var once sync.Once
		fallAsleep := refusal(func(call *memstore.Call, key string) (err error) {
			if call.Operation == "DeleteObject" && key == "f" {
				once.Do(func() {
					l.jumped.Add(int64(time.Hour))
					err = memstore.Refusal(http.StatusServiceUnavailable, "SlowDown")
				})
			}
			return err
		})
		l.refuse.Store(&fallAsleep)
		calls := sleeper.during(func() { must(t, sleeper.Remove(ctx, "f", none)) })
		equal(t, "the number of deletes", count(calls, "DeleteObject"), 1)
		l.start().put("f", "new")
		must(t, sleeper.Resume(ctx))
		l.wantObjects(tree{"f": "new"})
	})
}

func TestWrongClocksExpireNobodysWrite(t *testing.T) {
	t.Parallel()
	for _, skew := range []time.Duration{time.Hour, -time.Hour} {
		inLab(t, func(t *testing.T, l *lab) {
			right, wrong := l.start(), l.startSkewed(skew)
			for _, pair := range [][2]*process{{right, wrong}, {wrong, right}} {
				writer, reader := pair[0], pair[1]
				readMeanwhile := func(call *memstore.Call) {
					if call.Operation == "PutObject" && call.Keys[0] == "f" {
						reader.stat(drive.Root)
					}
				}
				writer.before.Store(&readMeanwhile)
				written := writer.put("f", writer.skew.String())
				equal(t, "the ETag on the other instance", reader.stat("f").ETag, written.ETag)
			}
			lock, _, err := wrong.Lock(ctx, drive.Lock{Root: "f"}, time.Minute, none)
			must(t, err)
			equal(t, "the lock's time by the wrong clock", lock.Expires.Sub(time.Now().Add(skew)).Round(5*time.Second), time.Minute)
			equal(t, "the number of locks", len(right.stat("f").Locks), 1)
			time.Sleep(2 * time.Minute)
			equal(t, "the number of locks later", len(right.stat("f").Locks), 0)
		})
	}
}

// deferUpload uploads the file f, and leaves its last step to maintenance.
func (p *process) deferUpload(content string) {
	p.t.Helper()
	must(p.t, chunking(drive.Plan{Write: unsized}, content)(p.instance))
	p.deferLastStep(4 * time.Second)
}

func (p *process) deferLastStep(patience time.Duration) {
	p.t.Helper()
	p.lateAnswer = readsChunk
	hurried, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	wantErr(p.t, failure(p.FinishUpload(hurried, "u", "f", unsized)), drive.ErrDeferred)
}

func TestADeferredUploadDoesNotLandOverALaterWrite(t *testing.T) {
	t.Parallel()
	for name, write := range map[string]func(*lab, *process){
		"of a client's":                       func(_ *lab, p *process) { p.put("f", "same") },
		"of another tool's, with equal bytes": func(l *lab, _ *process) { l.outside("f", "same") },
		"that moves the file away and back":   func(_ *lab, p *process) { p.moveAwayAndBack() },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.put("f", "same")
				p.deferUpload("uploaded")

				other := l.start()
				write(l, other)
				must(t, other.Resume(ctx))
				equal(t, "the file", other.read("f"), "same")
				upload, err := other.Upload(ctx, "u")
				must(t, err)
				equal(t, "whether the client hears why it failed", strings.Contains(upload.Failure, drive.ErrPrecondition.Error()) && upload.Result == nil, true)
			})
		})
	}
}

func (p *process) moveAwayAndBack() {
	p.t.Helper()
	must(p.t, errors.Join(failure(p.Move(ctx, "f", "g", drive.Transfer{})), failure(p.Move(ctx, "g", "f", drive.Transfer{}))))
}

func TestADeferredUploadDoesNotLandOverAFileThatCameBackInTheSameSecond(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		must(t, chunking(drive.Plan{Write: unsized}, "uploaded")(p.instance))
		time.Sleep(time.Until(time.Now().Add(time.Second).Truncate(time.Second)))
		stored := p.put("f", "kept").Stored
		p.deferLastStep(400 * time.Millisecond)
		p.moveAwayAndBack()
		equal(t, "the object's time", p.stat("f").Stored, stored)
		must(t, l.start().Resume(ctx))
		l.wantObjects(tree{"f": "kept"})
	})
}

func TestADeferredUploadDoesNotLandOverAFileThatCameBackAfterItsLook(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, maintenance := l.start(), l.start()
		p.put("f", "kept")
		p.deferUpload("uploaded")
		maintenance.interrupt(p.moveAwayAndBack, func(call *memstore.Call) bool {
			return call.Operation == "PutObject" && strings.Contains(call.Keys[0], "/uploads/")
		})
		must(t, maintenance.Resume(ctx))
		l.wantObjects(tree{"f": "kept"})
	})
}

func TestAnUploadIsDeferredOnlyOnceAMoveToItsTargetHasEnded(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("g", "moved")
		l.stalling("CopyObject", "f")
		must(t, failure(p.Move(ctx, "g", "f", drive.Transfer{})))
		l.heal()
		p.deferUpload("uploaded")
		must(t, l.start().Resume(ctx))
		l.wantObjects(tree{"f": "uploaded"})
	})
}

func (l *lab) backUp(bucket, prefix string) (restore func(to string)) {
	objects := l.Objects(bucket, prefix)
	return func(to string) {
		for _, o := range objects {
			l.Put(to, memstore.Object{Key: o.Key, Body: o.Body, Attributes: o.Attributes})
		}
	}
}

func TestRestoredStateDeletesNothingAndKeepsProperties(t *testing.T) {
	t.Parallel()
	for _, later := range []time.Duration{0, time.Hour} {
		inLab(t, func(t *testing.T, l *lab) {
			p := l.start()
			p.make(papers)
			must(t, failure(p.Patch(ctx, "d/s/b", drive.Patch{Props: []drive.PropChange{{Prop: drive.Prop{Name: "colour"}}}}, none)))
			l.stalling("Delete", "f")
			must(t, p.Remove(ctx, "f", none))
			restore, seen := l.backUp(filesBucket, drive.StateFolder), []string{p.stat("d/s").ETag}
			l.heal()
			p.put("f", "F")
			p.put("d/s/new", "N")
			time.Sleep(5 * time.Second)
			must(t, failure(p.Move(ctx, "d/empty", "moved", drive.Transfer{})))
			p.make(tree{"d/empty/": ""})
			seen = append(seen, p.stat("d/s").ETag)
			time.Sleep(later)
			restore(filesBucket)

			after, want := l.start(), with(papers, tree{"d/s/new": "N", "moved/": ""})
			if later == 0 { // too soon to tell that the head is a copy
				after.scan()
			}
			if etag := after.stat("d/s").ETag; etag == seen[0] {
				t.Errorf("after %s the folder's old ETag has returned", later)
			}
			after.wantTree(want)
			after.ids()
			after.scan()
			l.wantObjects(want)
			equal(t, "the number of properties", len(after.stat("d/s/b").Props), 1)
		})
	}
}

// restoreAnAbandonedDelete puts back a head whose job would delete some of the papers, and returns the process that has seen a later one.
func (l *lab) restoreAnAbandonedDelete() *process {
	p := l.start()
	p.make(papers)
	l.stalling("Delete", "")
	must(l.t, p.Remove(ctx, "d", none))
	restore := l.backUp(filesBucket, drive.StateFolder)
	l.heal()
	must(l.t, p.AbandonJob(ctx, p.jobs()[0].ID))
	restore(filesBucket)
	return p
}

func TestMaintenanceThatKnowsABackupEndsItsJobsForAll(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.restoreAnAbandonedDelete()
		must(t, p.Resume(ctx))
		l.start().scan()
		l.wantObjects(papers)
	})
}

func TestRestoredStateSeesEqualContentThatFollowedTheBackupAtOnce(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "same")
		restore := l.backUp(filesBucket, drive.StateFolder)
		later := p.put("f", "same")
		time.Sleep(time.Hour)
		restore(filesBucket)
		equal(t, "the ETag", l.start().stat("f").ETag, later.ETag)
	})
}

func TestAdoptingRestoredStateDropsItsJobs(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.restoreAnAbandonedDelete()
		after := l.start()
		must(t, after.store.Adopt(ctx))
		after.scan()
		after.wantTree(papers)
		l.wantObjects(papers)
	})
}

func TestAHeadThatIsLostDuringAMoveLeavesNoIDTwice(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("d/theirs", "T")
		p := l.start()
		p.make(tree{"d/a": "A", "d/s/": "", "d/s/b": "B"})
		l.stalling("Delete", "")
		must(t, failure(p.Move(ctx, "d", "e", drive.Transfer{})))
		l.Delete(filesBucket, p.statePrefix()+"head")
		equal(t, "the number of files and folders, at both paths", len(l.start().ids()), 11)
	})
}

func inBuckets(files, state string) func(*Config) {
	return func(c *Config) { c.Bucket, c.StateBucket = files, state }
}

func TestStateOfAnotherBucketIsRefusedUntilItIsAdopted(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		for _, name := range []string{"state", "other state", "backup"} {
			l.MakeBucket(name, likeMinIO)
		}
		live := l.start(inBuckets(filesBucket, "state"))
		live.make(papers)
		ids := live.ids()
		l.backUp(filesBucket, "")("backup")
		l.stalling("Delete", "f")
		must(t, live.Remove(ctx, "f", none))
		l.heal()

		for _, slip := range []*process{l.start(inBuckets("backup", "state")), l.start(inBuckets(filesBucket, "other state")), l.start()} {
			calls := slip.during(func() {
				wantErr(t, slip.store.Check(ctx), binding.ErrMismatch)
				wantErr(t, failure(slip.Scan(ctx, drive.Root, drive.ScanOptions{})), binding.ErrMismatch)
				wantErr(t, failure(slip.tryPut(ctx, "g", "G", none)), binding.ErrMismatch)
				wantErr(t, failure(slip.store.Drive("another home", 0).Stat(ctx, drive.Root)), binding.ErrMismatch)
				wantErr(t, failure(slip.store.Records().Swap(ctx, "accounts", nil, "")), binding.ErrMismatch)
			})
			equal(t, "the number of calls that are not reads", len(calls)-count(calls, "GetObject")-count(calls, "ListObjectsV2"), 0)
		}

		// The copy works without its state, and with it once that is adopted.
		l.MakeBucket("second backup", likeMinIO)
		l.backUp("backup", "")("second backup")
		equal(t, "whether a copy without state has the same ids", maps.Equal(l.start(inBuckets("second backup", "")).ids(), ids), true)
		heir := l.start(inBuckets("backup", "state"))
		must(t, heir.store.Adopt(ctx))
		heir.scan()
		heir.wantTree(papers)
		equal(t, "whether the ids have stayed", maps.Equal(heir.ids(), ids), true)
		equal(t, "whether the backup is whole", maps.Equal(l.objects("backup"), files(papers)), true)
		wantErr(t, failure(live.Stat(ctx, drive.Root)), binding.ErrMismatch)
	})
}

func TestABucketThatIsCopiedWithItsStateIsAdopted(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().make(papers)
		l.MakeBucket("renamed", likeMinIO)
		l.backUp(filesBucket, "")("renamed")
		p := l.start(inBuckets("renamed", ""))
		wantErr(t, failure(p.Stat(ctx, drive.Root)), binding.ErrMismatch)
		must(t, p.store.Adopt(ctx))
		p.wantTree(papers)
	})
}

func TestAResumedMoveKnowsItsCopyInPartsThatHasNoLabel(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.limits.CopyLimit = 1
		l.Put(filesBucket, memstore.Object{Key: "a", Body: []byte("theirs"), Attributes: memstore.Attributes{
			Metadata: map[string]string{"note": strings.Repeat("n", 1950)},
		}})
		p := l.start()
		before := p.stat("a")
		l.stalling("Delete", "a")
		must(t, failure(p.Move(ctx, "a", "b", drive.Transfer{})))
		l.heal()
		must(t, l.start().Resume(ctx))
		l.wantObjects(tree{"b": "theirs"})
		equal(t, "the ETag", p.stat("b").ETag, before.ETag)
	})
}

func TestAResumedMoveDoesNotTakeEqualBytesForItsCopy(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("a", "same")
		p := l.start()
		l.stalling("CopyObject", "")
		must(t, failure(p.Move(ctx, "a", "b", drive.Transfer{})))
		l.heal()
		l.outside("b", "same")
		must(t, l.start().Resume(ctx))
		p.wantTree(tree{"a": "same", "b": "same"})
		p.ids()
	})
}
