package s3fs

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// claimingWriter returns a process that has a claim on the folder d, which holds five files of one byte.
func (l *lab) claimingWriter() *process { return l.claimingWriterWithQuota(0) }

func (l *lab) claimingWriterWithQuota(quota int64) *process {
	writer := l.start(resident)
	writer.Drive = writer.store.Drive("", quota)
	writer.make(tree{"d/": ""})
	for n := range 5 {
		writer.put(drive.Path(fmt.Sprint("d/", n)), "x")
	}
	return writer
}

func TestADeadClaimIsListedBeforeItIsDropped(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.claimingWriter().putAndStop("d/last", "x")
		time.Sleep(2 * lease.Length)
		equal(t, "the home's size", l.start().stat(drive.Root).Size, 6)
	})
}

func TestADeadClaimThatCannotBeListedIsListedLater(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.claimingWriter().putAndStop("d/last", "x")
		time.Sleep(2 * lease.Length)
		l.refusing("List", "d/", http.StatusForbidden, "AccessDenied")
		l.start().stat(drive.Root)
		l.heal()
		equal(t, "the folder's size", l.start().stat("d").Size, 6)
	})
}

func TestAFileThatLandsAfterItsClaimIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.claimingWriter()
		writer.stopCommitsAt(callOf("PutObject", "d/late"), func() {
			l.jumped.Add(int64(time.Minute))
			l.start().stat("d") // drops the claim
		})
		wantErr(t, failure(writer.tryPut(ctx, "d/late", "x", none)), lease.ErrLapsed)
	})
}

func TestADottedNameIsFoundUnderAClaimWhoseFolderGetsHidden(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true})
		writer := l.claimingWriter()
		l.outside("d", "a file that hides the folder")
		writer.putAndStop("d/. notes", "x")
		time.Sleep(2 * lease.Length)
		equal(t, "the folder's size", l.start().stat("d").Size, 6)
	})
}

func TestAListingShowsNoPutWithoutAFileThatLandedUnderAClaimBeforeIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape // so that the folder stays small enough for a claim
		reader := l.start()
		reader.rootNames()
		writer := l.claimingWriter()
		recorded, release, landed := make(chan struct{}), make(chan struct{}), make(chan error, 1)
		writer.interrupt(func() { close(recorded); <-release }, callOf("PutObject", "z"))
		// The Put is recorded while the claim is listed, and both files land before the reader looks at it.
		record := sync.OnceFunc(func() {
			go func() { landed <- failure(writer.tryPut(ctx, "z", "x", none)) }()
			<-recorded
		})
		land := sync.OnceFunc(func() {
			writer.put("d/late", "x")
			close(release)
			must(t, <-landed)
		})
		before := func(call *memstore.Call) {
			if callOf("ListObjectsV2", "d/")(call) {
				record()
			} else if callOf("HeadObject", "z")(call) {
				land()
			}
		}
		reader.before.Store(&before)
		listing, err := reader.List(ctx, drive.Root)
		must(t, err)
		equal(t, "the size of all seven files", listing.Size, 7)
	})
}

func TestAClaimIsKeptWhileAWriteIsUnderWay(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.claimingWriter()
		writer.delay(4*time.Second, callOf("PutObject", "d/slow")) // which ends the burst
		writer.put("d/slow", "x")
		equal(t, "the folder's size on another instance", l.start().stat("d").Size, 6)
	})
}

func TestAWriteIsCutOffWhenItsClaimRunsOut(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.claimingWriter()
		writer.stopCommitsAt(callOf("PutObject", "d/slow"), func() {})
		writer.hung = "PutObject"
		began := time.Now()
		if _, err := writer.tryPut(ctx, "d/slow", tenMiB[:4<<20], none); err == nil || time.Since(began) > lease.Length {
			t.Errorf("after %s the write has ended with %v", time.Since(began), err)
		}
	})
}
