package s3fs

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// nestingWriter has five files of one byte in d, and a claim on the root under which it can make folders.
func (l *lab) nestingWriter() *process {
	l.shape = manifest.DefaultShape
	writer := l.claimingWriterWithQuota(burstQuota)
	writer.make(tree{"first/": ""})
	return writer
}

// nestUnseen makes the folder e with a file of 100 bytes. The head never learns of either from the writer.
func (l *lab) nestUnseen() *process {
	writer := l.nestingWriter()
	writer.stopCommitsAt(callOf("PutObject", "e/"), func() {})
	writer.make(tree{"e/": ""})
	writer.put("e/file", tenMiB[:100])
	return writer
}

func TestABurstMakesFoldersWithoutCommits(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		writer := l.claimingWriterWithQuota(50 << 30)
		calls := writer.during(func() {
			for n := range 50 {
				writer.make(tree{fmt.Sprint("d/folder", n, "/"): ""})
				writer.upload(drive.Path(fmt.Sprint("d/folder", n, "/file")))
			}
		})
		if len(calls) > 120 {
			t.Errorf("50 folders with a file each took %d requests", len(calls))
		}
		equal(t, "the home's size", l.start().stat(drive.Root).Size, 55)
	})
}

func TestAnotherInstanceShowsANestedFolderAsItsWriterDoes(t *testing.T) {
	t.Parallel()
	for _, path := range []drive.Path{drive.Root, "e", "e/file"} {
		for _, pause := range []time.Duration{0, 2 * lease.Length} {
			inLab(t, func(t *testing.T, l *lab) {
				want := l.nestUnseen().stat(path)
				time.Sleep(pause)
				got := l.start().stat(path)
				equal(t, "the id, ETag and size of /"+string(path), fmt.Sprint(got.ID, got.ETag, got.Size), fmt.Sprint(want.ID, want.ETag, want.Size))
			})
		}
	}
}

func TestANestedFoldersFileIsFoundInAFolderThatWasCheckedLately(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader := l.start()
		reader.rootNames()
		time.Sleep(6 * time.Second)
		l.nestUnseen()
		equal(t, "the file's size", reader.stat("e/file").Size, 100)
	})
}

func TestANestedFolderCountsAgainstTheQuota(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.nestUnseen()
		time.Sleep(2 * lease.Length)
		wantErr(t, failure(l.startWithQuota(burstQuota).tryPut(ctx, "d/large", tenMiB[:burstQuota-104], none)), drive.ErrQuota)
	})
}

func TestANestedFoldersFilesAreShownWithoutItsMarker(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.nestUnseen()
		l.Delete(filesBucket, "e/")
		equal(t, "the folder's size", l.start().stat("e").Size, 100)
	})
}

func TestAnotherToolsFoldersGetNoClaims(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.nestUnseen()
		l.outside("theirs/file", "T")
		l.start().stat(drive.Root)
		equal(t, "whether the writer's folder is claimed", l.storedHead().Claimed("e"), true)
		equal(t, "whether the other tool's is", l.storedHead().Claimed("theirs"), false)
	})
}

func TestAFolderThatComesBackUnderAClaimIsNotTakenForEmpty(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		first := l.start()
		first.make(tree{"e/": "", "e/sub/": "", "e/sub/file": "T"})
		saved := l.Objects(filesBucket, "e/")
		must(t, first.Remove(ctx, "e", none))
		time.Sleep(time.Minute)
		writer := l.nestingWriter()
		for _, object := range saved {
			l.Put(filesBucket, *object)
		}
		equal(t, "the restored file", writer.read("e/sub/file"), "T")
	})
}

func TestManyFoldersAtOnceLeaveTheBurstItsClaims(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.nestingWriter()
		var making sync.WaitGroup
		for n := range 60 {
			making.Go(func() { must(t, failure(writer.Mkdir(ctx, drive.Path(fmt.Sprint("f", n)), time.Time{}, none))) })
		}
		making.Wait()
		calls := writer.during(func() {
			for n := range 100 {
				writer.put(drive.Path(fmt.Sprint("f0/", n)), "x")
			}
		})
		if len(calls) > 130 {
			t.Errorf("100 files took %d requests", len(calls))
		}
	})
}

func TestAnUnsettledWriteIsShownUnderAnotherSpellingOfItsFolder(t *testing.T) {
	t.Parallel()
	for _, filesBefore := range []int{0, 5} { // with a Put, and under a claim
		inLab(t, func(t *testing.T, l *lab) {
			l.shape = manifest.DefaultShape
			writer := l.start(resident)
			writer.make(tree{"\u00e9/": ""})
			time.Sleep(time.Second)
			for n := range filesBefore {
				writer.put(drive.Path(fmt.Sprint("\u00e9/", n)), "")
			}
			writer.putAndStop("\u00e9/last", "x")
			equal(t, "the folder's size", l.start().stat("e\u0301").Size, 1)
		})
	}
}

func TestNoFileTakesTheNameOfANestedFolder(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		other := l.start()
		other.rootNames()
		time.Sleep(6 * time.Second)
		l.nestUnseen()
		wantErr(t, failure(other.tryPut(ctx, "e", "x", none)), drive.ErrIsFolder)
	})
}

func TestAClaimDoesNotPassToALaterFolderOfItsName(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		writer := l.claimingWriterWithQuota(burstQuota)
		must(t, writer.Remove(ctx, "d", none))
		// With an If header the folder takes a Put, which nothing settles.
		unclaimable := drive.Conditions{If: []drive.IfList{{Path: "d", Terms: []drive.IfTerm{{Not: true, ETag: "any other"}}}}}
		must(t, failure(writer.Mkdir(ctx, "d", time.Time{}, unclaimable)))
		writer.putAndStop("d/new", tenMiB[:100])
		time.Sleep(2 * lease.Length)
		wantErr(t, failure(l.startWithQuota(burstQuota).tryPut(ctx, "large", tenMiB[:burstQuota-99], none)), drive.ErrQuota)
	})
}

func TestAFolderThatIsMadeAgainKeepsItsNewFiles(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.nestingWriter()
		for n := range 3 {
			must(t, writer.Remove(ctx, "d", none))
			writer.make(tree{"d/": ""})
			writer.put(drive.Path(fmt.Sprint("d/new", n)), "x")
		}
		equal(t, "the home's size", writer.stat(drive.Root).Size, 1)
		time.Sleep(time.Second)
		equal(t, "its size on another instance", l.start().stat(drive.Root).Size, 1)
	})
}

func TestAPollListsAFolderThatItsWriterHasJustEntered(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		reader := l.start()
		reader.rootNames()
		time.Sleep(6 * time.Second)
		writer := l.nestingWriter()
		writer.make(tree{"e/": ""})
		// The commit that enters e is on its way while the file is written, and while the reader gets the head before it.
		sent, land := make(chan struct{}), make(chan struct{})
		var commits atomic.Int64
		isCommit, ended := writer.headCall("PutObject"), t.Context().Done()
		hold := func(call *memstore.Call) {
			if !isCommit(call) {
				return
			}
			if commits.Add(1) > 1 {
				<-ended
				return
			}
			close(sent)
			<-land
		}
		writer.before.Store(&hold)
		<-sent
		writer.put("e/file", tenMiB[:100])
		reader.interrupt(func() { close(land); time.Sleep(time.Second) }, callOf("ListObjectsV2", ""))
		equal(t, "the home's size", reader.stat(drive.Root).Size, 105)
	})
}

func TestADeadClaimThatNestsHoldsUpNoEditAndNoOtherFolder(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		other := l.start()
		other.make(tree{"f": "F", "old/": "", "old/g": "G"})
		time.Sleep(6 * time.Second)
		l.nestUnseen()
		began := time.Now()
		other.put("f", "edited")
		other.put("old/new", "x")
		must(t, other.Remove(ctx, "old/g", none))
		equal(t, "whether they have waited for the claim", time.Since(began) > 2*time.Second, false)
	})
}

func TestACommitEntersANestedFolderWithItsFiles(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.nestingWriter()
		writer.make(tree{"e/": ""})
		writer.put("e/file", "x")
		var stored atomic.Int64
		isCommit := writer.headCall("PutObject")
		noteFirst := func(call *memstore.Call) {
			if isCommit(call) {
				stored.CompareAndSwap(0, l.storedHead().Root.Size)
			}
		}
		writer.after.Store(&noteFirst)
		must(t, failure(writer.Move(ctx, "e", "moved", drive.Transfer{})))
		equal(t, "the home's size in the first commit", stored.Load(), 6)
		equal(t, "the file", l.objects(filesBucket)["moved/file"], "x")
		equal(t, "the folder's size", l.start().stat("moved").Size, 1)
	})
}

func TestAFileIsShownThatLandsAfterItsFolderWasEnteredWithoutAClaim(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.nestingWriter()
		var made atomic.Bool
		sent, land, commit := make(chan struct{}), make(chan struct{}), make(chan struct{})
		isCommit := writer.headCall("PutObject")
		hold := func(call *memstore.Call) {
			switch {
			case callOf("PutObject", "e/late")(call):
				close(sent)
				<-land
			case callOf("PutObject", "e/")(call):
				made.Store(true)
			case made.Load() && isCommit(call):
				<-commit
			}
		}
		writer.before.Store(&hold)
		writer.make(tree{"e/": ""})
		writer.put("e/early", "x")
		var putting sync.WaitGroup
		putting.Go(func() { writer.put("e/late", tenMiB[:500]) })
		<-sent
		l.Delete(filesBucket, "e/")
		other := l.startWithQuota(burstQuota)
		equal(t, "the folder's size before the file lands", other.stat("e").Size, 1)
		close(land)
		putting.Wait()
		close(commit)
		time.Sleep(time.Second)
		equal(t, "its size on the writer", writer.stat("e").Size, 501)
		equal(t, "the home's size on the other instance", other.stat(drive.Root).Size, 506)
	})
}

func TestFoldersThatComeBackUnderAClaimHoldUpNoWrite(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		first := l.start()
		for n := range manifest.MaxRunning {
			first.make(tree{fmt.Sprint("r", n, "/"): ""})
		}
		saved := l.Objects(filesBucket, "r")
		for n := range manifest.MaxRunning {
			must(t, first.Remove(ctx, drive.Path(fmt.Sprint("r", n)), none))
		}
		time.Sleep(time.Minute)
		l.nestUnseen()
		for _, object := range saved {
			l.Put(filesBucket, *object)
		}
		other := l.start()
		other.stat(drive.Root)
		began := time.Now()
		other.put("d/0", "edit")
		equal(t, "whether the edit has waited for the claims", time.Since(began) > 2*time.Second, false)
	})
}

func TestAFolderKeepsItsETagIfAnotherInstanceHasEnteredItBeforeItsReply(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer, other := l.nestingWriter(), l.start()
		var shown string
		enterFirst := func(call *memstore.Call) {
			if callOf("PutObject", "e/")(call) {
				shown = other.stat("e").ETag
				time.Sleep(lease.RenewEvery + time.Second) // a renewal puts the parent's claim after the folder's
			}
		}
		writer.after.Store(&enterFirst)
		writer.make(tree{"e/": ""})
		time.Sleep(time.Second)
		equal(t, "the folder's ETag", other.stat("e").ETag, shown)
	})
}

func TestAFolderInheritsTheClaimOnAParentThatIsRebuilt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		for n := range 2 * l.shape.Head { // so that the root's entries lie in a page
			l.outside(fmt.Sprint("f", n), "x")
		}
		l.start().scan()
		time.Sleep(time.Minute)
		l.nestUnseen()
		l.loseState("/pages/")
		l.start().rootNames()
		equal(t, "whether e is claimed", l.storedHead().Claimed("e"), true)
	})
}

func TestWritesToTwentyFoldersInTurnKeepTheirClaims(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		writer := l.start(resident)
		for n := range 20 {
			writer.make(tree{fmt.Sprint("d", n, "/"): ""})
		}
		time.Sleep(time.Minute)
		calls := writer.during(func() {
			for n := range 200 {
				writer.upload(drive.Path(fmt.Sprint("d", n%20, "/", n)))
			}
		})
		if len(calls) > 300 {
			t.Errorf("200 files took %d requests", len(calls))
		}
	})
}

func TestReadsShowAFinishedClaimAgainIfItCouldNotBeDropped(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.claimingWriterWithQuota(50 << 30)
		time.Sleep(150 * time.Millisecond) // so that the claim has finished before the last try of a commit
		l.refusingCommits(http.StatusForbidden, "AccessDenied")
		var claims int
		for range 200 {
			time.Sleep(10 * time.Millisecond)
			state, err := writer.store.home("").Journal().LastSeen(ctx)
			must(t, err)
			claims = len(state.Claims())
		}
		equal(t, "the claims in the head", len(l.storedHead().Claims()), 1)
		equal(t, "the claims that a read shows", claims, 1)
	})
}

func TestParentsKeepTheirClaimsWhileManyOfTheirSubfoldersHaveOne(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		writer := l.claimingWriterWithQuota(50 << 30)
		for n := range 10 {
			writer.make(tree{fmt.Sprint("parent", n, "/"): ""})
		}
		withCommit := 0
		for n := range 200 {
			folder := drive.Path(fmt.Sprint("parent", n%10, "/", n))
			ctx, calls := drive.WithTally(ctx)
			must(t, failure(writer.Mkdir(ctx, folder, time.Time{}, none)))
			if n >= 10 && calls.Load() > 1 {
				withCommit++
			}
			writer.upload(folder.Join("file"))
			time.Sleep(30 * time.Millisecond)
		}
		if withCommit > 19 {
			t.Errorf("%d of 190 folders took more than their marker", withCommit)
		}
	})
}
