package s3fs

import (
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

func TestAListingShowsAFileThatIsMovedMeanwhile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader := l.start()
		reader.put("a", "A")
		l.start(resident).putAndStop("new", "N")
		reader.interrupt(func() { must(t, failure(l.start().Move(ctx, "new", "moved", drive.Transfer{}))) }, callOf("HeadObject", "new"))
		equal(t, "the listing", reader.rootNames(), "a moved")
	})
}

// holdPut starts a write, and holds it between its commit and its object until the function returned is called.
func (p *process) holdPut(path drive.Path) (finish func()) {
	recorded, land := make(chan struct{}), make(chan struct{})
	p.interrupt(func() { close(recorded); <-land }, callOf("PutObject", string(path)))
	var writing sync.WaitGroup
	writing.Go(func() { p.put(path, "x") })
	<-recorded
	return func() { close(land); writing.Wait() }
}

func TestAListingShowsNoDeleteWithoutTheWriteBeforeIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader, other := l.start(), l.start()
		reader.put("old", "O")
		// A write that ends and is deleted during the listing makes the reader take a newer head.
		finish := other.holdPut("slow")
		reader.interrupt(func() {
			finish()
			must(t, other.Remove(ctx, "slow", none))
			l.start(resident).putAndStop("new", "N")
			must(t, other.Remove(ctx, "old", none))
		}, callOf("HeadObject", "slow"), reader.headCall("GetObject"))
		equal(t, "the listing", reader.rootNames(), "new")
	})
}

func TestAListingShowsNoWriteWithoutTheDeleteBeforeIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader := l.start()
		reader.put("old", "O")
		finish := l.start().holdPut("new")
		reader.interrupt(func() {
			must(t, l.start().Remove(ctx, "old", none))
			finish()
		}, callOf("HeadObject", "new"))
		equal(t, "the listing", reader.rootNames(), "new")
	})
}

func TestNoETagReturnsWhenAnotherToolPutsTheOldContentOverAPut(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.outside("f", "old")
		p := l.start()
		before := p.stat(drive.Root).ETag
		p.interrupt(func() {
			l.refuse.Store(new(refusal(func(call *memstore.Call, _ string) error {
				if p.headCall("PutObject")(call) {
					return memstore.Refusal(http.StatusServiceUnavailable, "SlowDown")
				}
				return nil
			})))
		}, callOf("PutObject", "f"))
		p.put("f", "new")
		l.heal()
		l.jumped.Add(int64(time.Minute))
		l.outside("f", "old")
		equal(t, "whether the root has its old ETag", l.start().stat(drive.Root).ETag == before, false)
	})
}

func TestAListingShowsNoDeleteWithoutTheClaimedFileBeforeIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader := l.start()
		reader.put("old", "old")
		time.Sleep(time.Minute)
		writer := l.claimingWriter()
		writer.putAndStop("d/found", "x")
		// The first listing finds a file, so the reader takes a newer head, which is not the writer's.
		reader.interrupt(func() {
			l.outside("d/new", "x") // which is all that a write under a claim does
			must(t, l.start().Remove(ctx, "old", none))
		}, callOf("HeadObject", "d/found"), reader.headCall("PutObject"))
		equal(t, "the home's size", reader.stat(drive.Root).Size, 7)
	})
}

func TestAPollBesideABurstDoesNotListItsFolderAgainAndAgain(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		reader := l.start()
		reader.stat(drive.Root)
		writer := l.claimingWriter()
		var stop atomic.Bool
		var writing sync.WaitGroup
		defer writing.Wait()
		defer stop.Store(true)
		writing.Go(func() {
			for n := 5; !stop.Load(); n++ {
				writer.put(drive.Path(fmt.Sprint("d/", n)), "x")
			}
		})
		time.Sleep(time.Second)
		// From this far away, the writer enters each file before the reader can.
		reader.before.Store(new(func(*memstore.Call) { time.Sleep(200 * time.Millisecond) }))
		calls := reader.during(func() { reader.stat(drive.Root) })
		equal(t, "the listings", len(slices.DeleteFunc(calls, func(call string) bool { return call != "ListObjectsV2" })), 1)
	})
}

func TestAPutIsShownThatLandsAfterAnotherToolsObjectHasComeAndGone(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.start(resident)
		writer.stopCommitsAt(callOf("PutObject", "f"), func() {
			l.outside("f", "theirs")
			equal(t, "the size meanwhile", l.start().stat(drive.Root).Size, 6)
			l.Delete(filesBucket, "f")
		})
		writer.put("f", "ours")
		equal(t, "the size", l.start().stat(drive.Root).Size, 4)
	})
}

func TestAPutsOutcomeDoesNotUndoAnotherToolsLaterObject(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.start(resident)
		writer.put("f", "ours") // whose outcome it stores a moment later
		l.outside("f", "theirs")
		equal(t, "the size at once", l.start().stat(drive.Root).Size, 6)
		time.Sleep(time.Second)
		equal(t, "the size later", l.start().stat(drive.Root).Size, 6)
	})
}

func TestAPausedReaderDoesNotEndAPutThatHasBeenRenewed(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer, reader := l.start(), l.start()
		reader.stat(writer.put("first", "x").Path)
		// The head that the reader gets has the Put's first lease, which is over when it wakes.
		pause := func(call *memstore.Call) {
			if reader.headCall("GetObject")(call) {
				reader.after.Store(nil)
				time.Sleep(2 * lease.Length)
			}
		}
		writer.interrupt(func() {
			l.outside("f", "theirs")
			reader.after.Store(&pause)
			equal(t, "the size that the reader finds", reader.stat("f").Size, int64(len("theirs")))
			l.Delete(filesBucket, "f")
		}, callOf("PutObject", "f"))
		written := writer.put("f", "ours")
		equal(t, "the ETag on another instance", l.start().stat("f").ETag, written.ETag)
	})
}

func TestADeadPutWhoseKeyAPolicyDeniesFailsOnlyItsFolder(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer, reader := l.start(resident), l.start()
		reader.make(tree{"d/": ""})
		before := reader.stat(drive.Root).ETag
		writer.putAndStop("d/f", "F")
		l.denying("d/")
		time.Sleep(2 * lease.Length)
		equal(t, "whether the root's ETag has changed", reader.stat(drive.Root).ETag != before, true)
		wantErr(t, failure(reader.Stat(ctx, "d/f")), drive.ErrUnlistable)
		l.heal()
		equal(t, "the folder's size", reader.stat("d").Size, 1)
	})
}

func TestAPutThatAReaderHasKeptOpenDoesNotHoldUpItsOwnRetry(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer, reader := l.start(), l.start()
		writer.rootNames()
		finish := writer.holdPut("f")
		l.outside("f", "theirs")
		equal(t, "the file while the Put is on its way", reader.read("f"), "theirs")
		began := time.Now()
		finish()
		equal(t, "whether the Put has waited for long", time.Since(began) > time.Second, false)
		equal(t, "the file afterwards", reader.read("f"), "x")
	})
}

// pagedWriter has made d/read and d/written, and so many other files that the root's entries lie in a page.
func (l *lab) pagedWriter() *process {
	writer := l.start(resident)
	writer.make(tree{"d/": "", "d/read": "R", "d/written": "W"})
	for n := range 2 * l.shape.Head {
		writer.put(drive.Path(fmt.Sprint("f", n)), "x")
	}
	time.Sleep(time.Minute)
	return writer
}

func TestADeadPutElsewhereDoesNotKeepAFolderFromBeingRebuilt(t *testing.T) {
	t.Parallel()
	for name, use := range map[string]func(*process){
		"a read":                  func(p *process) { equal(p.t, "the other file", p.read("d/read"), "R") },
		"an upload under a quota": func(p *process) { p.put("f0", "longer") },
		"a new file":              func(p *process) { p.put("new", "x") },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(_ *testing.T, l *lab) {
				l.pagedWriter().putAndStop("d/written", "edited")
				l.loseState("/pages/")
				time.Sleep(time.Minute)
				use(l.startWithQuota(1 << 20))
			})
		})
	}
}

func TestALongRebuildStillLooksAtADeadPut(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.pagedWriter().putAndStop("d/written", "edited")
		l.loseState("/pages/")
		time.Sleep(time.Minute)
		p := l.start()
		var listings atomic.Int32
		p.before.Store(new(func(call *memstore.Call) {
			if call.Operation == "ListObjectsV2" && listings.Add(1) == 1 {
				time.Sleep(50 * time.Second)
			}
		}))
		equal(t, "the other file", p.read("d/read"), "R")
	})
}

func TestARebuildWaitsForASlowPut(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.pagedWriter()
		writer.interrupt(func() { time.Sleep(3 * time.Second) }, callOf("PutObject", "d/written"))
		var writing sync.WaitGroup
		defer writing.Wait()
		writing.Go(func() { writer.put("d/written", "edited") })
		time.Sleep(100 * time.Millisecond)
		l.loseState("/pages/")
		writing.Go(func() {
			if _, err := l.startWithQuota(1<<20).Copy(ctx, "f0", "g", drive.Transfer{}); err != nil {
				t.Error("a copy under a quota:", err)
			}
		})
		writing.Go(func() {
			time.Sleep(2 * time.Second)
			if jobs := l.storedHead().Jobs; len(jobs) != 1 {
				t.Errorf("the waiting copy has left more than the Put in others' way: %+v", jobs)
			}
		})
		reader := l.start()
		if calls := reader.during(func() { equal(t, "the other file", reader.read("d/read"), "R") }); len(calls) > 200 {
			t.Errorf("the wait took %d requests", len(calls))
		}
	})
}
