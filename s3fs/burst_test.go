package s3fs

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// upload sends a file as rclone does.
func (p *process) upload(path drive.Path) {
	p.t.Helper()
	wantErr(p.t, failure(p.Mkdir(ctx, path.Parent(), time.Time{}, none)), drive.ErrExists)
	equal(p.t, "the listed ETag", p.put(path, "x").ETag, p.stat(path).ETag)
}

func inBurst(t *testing.T, test func(t *testing.T, l *lab, writer *process)) {
	t.Helper()
	inLab(t, func(t *testing.T, l *lab) {
		writer := l.start(resident)
		writer.make(tree{"d/": ""})
		for n := range 3 {
			writer.upload(drive.Path(fmt.Sprint("d/", n)))
		}
		test(t, l, writer)
	})
}

func TestABurstCostsLittleMoreThanItsObjects(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		writer := l.start(resident)
		writer.make(tree{"d/": ""})
		calls := writer.during(func() {
			for n := range 100 {
				writer.upload(drive.Path(fmt.Sprint("d/", n)))
			}
			time.Sleep(time.Second)
		})
		if len(calls) > 120 {
			t.Errorf("100 uploads took %d requests", len(calls))
		}
		for _, p := range []*process{writer, l.start()} {
			equal(t, "the requests for a poll of the idle home", len(p.during(func() { p.stat(drive.Root) })), 1)
		}
	})
}

func TestAnotherInstanceShowsABurstsFilesAtOnce(t *testing.T) {
	t.Parallel()
	inBurst(t, func(t *testing.T, l *lab, writer *process) {
		// From here on the writer's commits hang, as if it had been stopped.
		hang := func(call *memstore.Call) {
			if call.Operation == "PutObject" && strings.HasSuffix(call.Keys[0], "/head") {
				time.Sleep(time.Minute)
			}
		}
		writer.before.Store(&hang)
		writer.put("d/last", "L")
		root, other := writer.stat(drive.Root), l.start()
		equal(t, "the root's ETag on the other instance", other.stat(drive.Root).ETag, root.ETag)
		equal(t, "the last file", other.read("d/last"), "L")

		other.put("d/theirs", "T")
		equal(t, "the other instance's file", writer.read("d/theirs"), "T")
		must(t, other.Remove(ctx, "d", none))
		wantErr(t, failure(writer.Stat(ctx, "d/last")), drive.ErrNotFound)
		l.wantObjects(tree{})
		writer.before.Store(nil)
	})
}

func TestAClaimedFolderIsReadBesideAnUnsettledWrite(t *testing.T) {
	t.Parallel()
	inBurst(t, func(t *testing.T, l *lab, writer *process) {
		writer.put("d/0", "an edit, which needs a job")
		equal(t, "a file beside it", l.start().read("d/1"), "x")
	})
}

func TestASecondInstanceWaitsForTheLeaseOnce(t *testing.T) {
	t.Parallel()
	inBurst(t, func(t *testing.T, l *lab, writer *process) {
		done := make(chan struct{})
		go func() {
			defer close(done)
			for n := range 100 {
				writer.upload(drive.Path(fmt.Sprint("d/more", n)))
			}
		}()
		// The clock is the fake one, so these are sums of round trips and waits.
		other := l.start()
		for n, limit := range []time.Duration{900 * time.Millisecond, 300 * time.Millisecond} {
			began, path := time.Now(), drive.Path(fmt.Sprint("d/", n))
			must(t, other.Remove(ctx, path, none))
			if took := time.Since(began); took > limit {
				t.Errorf("delete %d took %s", n, took)
			}
			wantErr(t, failure(writer.Stat(ctx, path)), drive.ErrNotFound)
		}
		<-done
		equal(t, "the home's size", other.stat(drive.Root).Size, 101)
	})
}

func TestACreateUnderAClaimDoesNotReplaceAnotherToolsObjectUnseen(t *testing.T) {
	t.Parallel()
	inBurst(t, func(t *testing.T, l *lab, writer *process) {
		l.outside("d/theirs", "T")
		wantErr(t, failure(writer.tryPut(ctx, "d/theirs", "mine", drive.Conditions{IfNoneMatch: []string{drive.AnyETag}})), drive.ErrPrecondition)
		equal(t, "their file", writer.read("d/theirs"), "T")
	})
}

func TestRequestsOfAMountedDrive(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		p := l.start(resident)
		p.make(tree{"d/": ""})
		p.infos()
		within := func(what string, budget int, run func()) {
			t.Helper()
			time.Sleep(time.Second)
			if calls := p.during(func() { run(); time.Sleep(time.Second) }); len(calls) > budget {
				t.Errorf("%s takes %v, and may take %d requests", what, calls, budget)
			}
		}
		must(t, p.Remove(ctx, p.put("first", "x").Path, none)) // the first delete asks whether the bucket keeps versions
		within("a locked save", 6, func() {
			lock, _, err := p.Lock(ctx, drive.Lock{Root: "d/f"}, 0, none)
			must(t, err)
			must(t, failure(p.tryPut(ctx, "d/f", "x", drive.Conditions{If: []drive.IfList{{Path: "d/f", Terms: []drive.IfTerm{{Token: lock.Token}}}}})))
			must(t, p.Unlock(ctx, "d/f", lock.Token, ""))
		})
		within("a missing name", 1, func() { wantErr(t, failure(p.Stat(ctx, "d/._f")), drive.ErrNotFound) })
		within("a rename", 5, func() { must(t, failure(p.Move(ctx, "d/f", "d/g", drive.Transfer{}))) })
		within("a delete", 4, func() { must(t, p.Remove(ctx, "d/g", none)) })
	})
}

func TestABurstDoesNotAskWhetherAFolderThatItHasListedIsHidden(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		l.MakeBucket(filesBucket, memstore.Dialect{Shadows: true})
		l.outside("d/theirs", "T")
		writer := l.start(resident)
		writer.scan()
		calls := writer.during(func() {
			for n := range 20 {
				writer.put(drive.Path(fmt.Sprint("d/", n)), "x")
			}
		})
		equal(t, "the number of looks", count(calls, "HeadObject"), 0)
		equal(t, "whether the folder was claimed", len(calls) < 40, true)
	})
}

func TestANewFolderIsNotAskedAboutMissingNames(t *testing.T) {
	t.Parallel()
	inBurst(t, func(t *testing.T, l *lab, writer *process) {
		missing := func() {
			wantErr(t, failure(writer.Mkdir(ctx, "d/a/b", time.Time{}, none)), drive.ErrNoParent)
			wantErr(t, failure(writer.Stat(ctx, "d/a/b")), drive.ErrNotFound)
		}
		equal(t, "the number of looks", count(writer.during(missing), "HeadObject"), 0)
		time.Sleep(time.Minute)
		l.outside("d/a/theirs", "T")
		must(t, failure(writer.Mkdir(ctx, "d/a/b", time.Time{}, none)))
	})
}
