package s3fs

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

const burstQuota = 32_000 // which gives a claim about 1,000 bytes

// inBurstWithQuota has a writer with a claim on the folder d, which holds five files of one byte.
func inBurstWithQuota(t *testing.T, test func(t *testing.T, l *lab, writer *process)) {
	t.Helper()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		test(t, l, l.claimingWriterWithQuota(burstQuota))
	})
}

// putAtOnce sends new files into d, and counts those that the quota allows.
func (p *process) putAtOnce(files, size int) int {
	var stored atomic.Int64
	var sending sync.WaitGroup
	for n := range files {
		sending.Go(func() {
			if _, err := p.tryPut(ctx, drive.Path(fmt.Sprint("d/many", n)), tenMiB[:size], none); err == nil {
				stored.Add(1)
			} else if !errors.Is(err, drive.ErrQuota) {
				p.t.Errorf("file %d: %v", n, err)
			}
		})
	}
	sending.Wait()
	return int(stored.Load())
}

// keepWriting goes on with a burst of empty files until the function returned is called.
func (p *process) keepWriting() (stop func()) {
	var stopped atomic.Bool
	var writing sync.WaitGroup
	writing.Go(func() {
		for n := 0; !stopped.Load(); n++ {
			p.put(drive.Path(fmt.Sprint("d/empty", n)), "")
			time.Sleep(100 * time.Millisecond)
		}
	})
	return func() {
		stopped.Store(true)
		writing.Wait()
	}
}

func TestAQuotaAddsNoRequestToABurst(t *testing.T) {
	t.Parallel()
	for _, size := range []int{1, 3 << 20} {
		inLab(t, func(t *testing.T, l *lab) {
			l.shape = manifest.DefaultShape
			writer := l.claimingWriterWithQuota(50 << 30)
			calls := writer.during(func() { equal(t, "the files stored", writer.putAtOnce(20, size), 20) })
			if len(calls) > 21 {
				t.Errorf("20 files of %d bytes took %v", size, calls)
			}
		})
	}
}

func TestABurstFillsItsQuotaExactly(t *testing.T) {
	t.Parallel()
	for _, size := range []int{200, 2000} { // of which only the first fits a claim's room
		inBurstWithQuota(t, func(t *testing.T, l *lab, writer *process) {
			fit := (burstQuota - 5) / size
			equal(t, "the files stored", writer.putAtOnce(200, size), fit)
			equal(t, "the home's size", l.start().stat(drive.Root).Size, int64(5+fit*size))
		})
	}
}

func TestABurstFillsItsEntriesExactly(t *testing.T) {
	t.Parallel()
	inBurstWithQuota(t, func(t *testing.T, _ *lab, writer *process) {
		stored := 6
		for round := range 5 {
			must(t, failure(writer.Move(ctx, "d", drive.Path(fmt.Sprint("full", round)), drive.Transfer{})))
			writer.make(tree{"d/": ""})
			stored += 1 + writer.putAtOnce(220, 0)
		}
		equal(t, "the entries stored", stored, 1000+burstQuota/manifest.EntryBytes)
	})
}

func TestALoweredQuotaHoldsUnderAnEarlierClaim(t *testing.T) {
	t.Parallel()
	inBurstWithQuota(t, func(t *testing.T, _ *lab, writer *process) {
		writer.Drive = writer.store.Drive("", 25)
		equal(t, "the files stored", writer.putAtOnce(8, 10), 2)
	})
}

func TestAnotherInstanceCountsWhatADeadClaimHasTaken(t *testing.T) {
	t.Parallel()
	inBurstWithQuota(t, func(t *testing.T, l *lab, writer *process) {
		writer.putAndStop("d/last", tenMiB[:100])
		other := l.startWithQuota(burstQuota)
		began := time.Now()
		other.put("small", "x")
		equal(t, "whether a file that fits beside the claim has waited for it", time.Since(began) > time.Second, false)

		const free = burstQuota - 106
		wantErr(t, failure(other.tryPut(ctx, "large", tenMiB[:free+1], none)), drive.ErrQuota)
		other.put("large", tenMiB[:free])
	})
}

func TestACopyCountsWhatAClaimHasTaken(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().put("half", tenMiB[:burstQuota/2-10])
		time.Sleep(time.Minute)
		l.claimingWriterWithQuota(burstQuota).putAndStop("d/last", tenMiB[:100])
		wantErr(t, failure(l.startWithQuota(burstQuota).Copy(ctx, "half", "copy", drive.Transfer{})), drive.ErrQuota)
	})
}

func TestClaimsGiveWayToAFileThatNeedsTheirRoom(t *testing.T) {
	t.Parallel()
	for _, sameInstance := range []bool{true, false} {
		inBurstWithQuota(t, func(t *testing.T, l *lab, writer *process) {
			defer writer.keepWriting()()
			sender := writer
			if !sameInstance {
				sender = l.startWithQuota(burstQuota)
			}
			began := time.Now()
			sender.put("large", tenMiB[:burstQuota-5])
			equal(t, "whether it has waited for long", time.Since(began) > 2*time.Second, false)
		})
	}
}

func TestRoomThatAnUnsettledWriteHasFreedCanBeUsed(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		writer := l.start(resident)
		writer.put("f", tenMiB[:100])
		writer.putAndStop("f", "x")
		l.startWithQuota(100).put("g", tenMiB[:99])
	})
}
