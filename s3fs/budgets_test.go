package s3fs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

var (
	asOwner      = drive.WithPrincipal(context.Background(), drive.Principal{Name: "ann"})
	asGuest      = drive.WithPrincipal(context.Background(), drive.Principal{Name: "bob"})
	asLink       = drive.WithPrincipal(context.Background(), drive.Principal{Name: "link:1", Owner: "ann"})
	asSecondLink = drive.WithPrincipal(context.Background(), drive.Principal{Name: "link:2", Owner: "ann"})
)

// afterEndOf returns a context whose census finds some principals ended.
func afterEndOf(ctx context.Context, ended ...string) context.Context {
	return drive.WithCensus(ctx, func(context.Context, drive.Inquiry) ([]string, error) { return ended, nil })
}

func (l *lab) startWithQuota(quota int64) *process {
	p := l.start()
	p.Drive = p.store.Drive("", quota)
	return p
}

// untilRefused counts the tries that succeed, of at most 2,000, and demands that the next meets a limit.
func untilRefused(t *testing.T, try func(n int) error) int {
	t.Helper()
	for n := range 2000 {
		if err := try(n); err != nil {
			wantErr(t, err, drive.ErrLimit)
			return n
		}
	}
	t.Fatal("nothing was refused")
	return 0
}

func (p *process) lockAs(ctx context.Context, path drive.Path) error {
	_, _, err := p.Lock(ctx, drive.Lock{Root: path, Shared: true}, 0, drive.Conditions{Principal: drive.PrincipalOf(ctx).Name})
	return err
}

func (p *process) beginAs(ctx context.Context, id any) error {
	return failure(p.BeginUpload(ctx, fmt.Sprint(drive.PrincipalOf(ctx).Name, "/", id), drive.Plan{Write: unsized}))
}

func (p *process) chunkAs(ctx context.Context, id any, n int, content string) error {
	chunk := drive.Chunk{Name: fmt.Sprint(n), Offset: drive.Unknown, Size: int64(len(content))}
	return failure(p.PutChunk(ctx, fmt.Sprint(drive.PrincipalOf(ctx).Name, "/", id), chunk, strings.NewReader(content)))
}

func (p *process) stageAs(ctx context.Context, id any, content string) error {
	return errors.Join(p.beginAs(ctx, id), p.chunkAs(ctx, id, 0, content))
}

func (l *lab) chunkBytes() (total int) {
	for _, o := range l.Objects(filesBucket, drive.StateFolder) {
		if strings.Contains(o.Key, "/chunks/") {
			total += len(o.Body)
		}
	}
	return total
}

func TestEachPrincipalHasAShareOfLocksAndUploads(t *testing.T) {
	t.Parallel()
	for name, pool := range map[string]struct {
		size int
		take func(ctx context.Context, p *process, n int) error
	}{
		"locks":   {manifest.MaxLocks, func(ctx context.Context, p *process, _ int) error { return p.lockAs(ctx, "f") }},
		"uploads": {upload.MaxOpen, func(ctx context.Context, p *process, n int) error { return p.beginAs(ctx, n) }},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start()
				p.put("f", "x")
				fill := func(ctx context.Context, from int) int {
					return untilRefused(t, func(n int) error { return pool.take(ctx, p, from+n) })
				}
				equal(t, "a link's share", fill(asLink, 0), pool.size/2)
				equal(t, "a second link's share", fill(asSecondLink, 0), pool.size/4)
				equal(t, "what that gains when the first has ended", fill(afterEndOf(asSecondLink, "link:1"), 1000), pool.size/4)
				equal(t, "the owner's share", fill(asOwner, 0), pool.size)
				must(t, pool.take(asGuest, p, 0))
			})
		})
	}
}

func TestALockCountsForNothingOnceItsHolderHasEnded(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"f": "x", "g": "x"})
		must(t, errors.Join(p.lockAs(asLink, "f"), p.lockAs(asGuest, "g")))
		if _, locked := errors.AsType[*drive.LockedError](failure(p.tryPut(afterEndOf(asOwner), "f", "y", none))); !locked {
			t.Error("the lock of a living link was passed")
		}
		must(t, failure(l.start().tryPut(afterEndOf(asOwner, "link:1"), "f", "y", none)))
		equal(t, "the other locks", len(p.stat("g").Locks), 1)

		listing, err := l.start().List(afterEndOf(asOwner, "bob"), drive.Root)
		must(t, err)
		equal(t, "whether a dead lock is listed", slices.ContainsFunc(slices.Collect(listing.Entries), func(i drive.Info) bool { return len(i.Locks) > 0 }), false)
	})
}

func TestStagedBytesStayNearTheQuota(t *testing.T) {
	t.Parallel()
	const quota = 1 << 20
	content := strings.Repeat("x", quota*3/4)
	for name, send := range map[string]func(p *process, n int) error{
		"in many uploads": func(p *process, n int) error { return p.stageAs(asLink, n, content) },
		"in one upload":   func(p *process, n int) error { return p.chunkAs(asLink, "one", n, content) },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				instances := []*process{l.startWithQuota(quota), l.startWithQuota(quota), l.startWithQuota(quota)}
				must(t, instances[0].beginAs(asLink, "one"))
				var sending sync.WaitGroup
				errs := make([]error, 30)
				for n := range errs {
					sending.Go(func() { errs[n] = send(instances[n%3], n) })
				}
				sending.Wait()
				refusals := slices.DeleteFunc(errs, func(err error) bool { return err == nil })
				for _, err := range refusals {
					if !errors.Is(err, drive.ErrBusy) {
						wantErr(t, err, drive.ErrQuota)
					}
				}
				equal(t, "the refusals", len(refusals), 29)
				equal(t, "the staged bytes", l.chunkBytes(), len(content))
				must(t, failure(instances[0].Upload(asLink, "link:1/one")))
				must(t, instances[1].stageAs(asOwner, 0, content))
				must(t, instances[2].stageAs(asSecondLink, 0, content[:quota/2]))
				must(t, instances[0].Release(afterEndOf(ctx, "link:1", "link:2")))
				equal(t, "what is left once the links have ended", l.chunkBytes(), len(content))
				must(t, failure(instances[2].FinishUpload(asOwner, "ann/0", "f", unsized)))
			})
		})
	}
}

func TestAnIdleUploadGivesWayToItsHoldersNext(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, content := l.startWithQuota(1<<20), strings.Repeat("x", 1<<20)
		must(t, errors.Join(p.stageAs(asLink, 0, content), p.stageAs(asOwner, 0, content)))
		wantErr(t, p.stageAs(asOwner, 1, content), drive.ErrQuota)
		time.Sleep(59 * time.Minute)
		wantErr(t, p.chunkAs(asOwner, 1, 0, content), drive.ErrQuota)
		time.Sleep(2 * time.Minute)
		must(t, p.chunkAs(asOwner, 1, 0, content))
		wantErr(t, failure(p.Upload(ctx, "ann/0")), drive.ErrNotFound)
		wantErr(t, p.stageAs(asSecondLink, 0, content), drive.ErrQuota)
		must(t, failure(p.Upload(ctx, "link:1/0")))

		// A finished upload and an aborted one give their room back at once.
		must(t, failure(p.FinishUpload(asOwner, "ann/1", "f", unsized)))
		must(t, errors.Join(p.Remove(ctx, "f", none), p.stageAs(asOwner, 2, content), p.AbortUpload(asOwner, "ann/2"), p.stageAs(asOwner, 3, content)))
	})
}

func TestTheBodiesOfLargeWritesCountAsStaged(t *testing.T) {
	t.Parallel()
	for name, size := range map[string]int64{"declared": int64(len(largeA)) + 1, "undeclared": drive.Unknown} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p, other := l.startWithQuota(12<<20), l.startWithQuota(12<<20)
				put := func(ctx context.Context, p *process, rest io.Reader) error {
					return failure(p.Put(ctx, "f", io.MultiReader(strings.NewReader(largeA), rest), drive.Write{Size: size}))
				}
				rest, sender := io.Pipe()
				slow := make(chan error)
				go func() { slow <- put(asLink, p, rest) }()
				time.Sleep(10 * time.Minute)
				wantErr(t, put(asLink, other, strings.NewReader("x")), drive.ErrBusy)
				must(t, put(asOwner, other, strings.NewReader("x")))
				sender.CloseWithError(io.ErrUnexpectedEOF)
				wantErr(t, <-slow, drive.ErrIncomplete)
				must(t, put(asLink, other, strings.NewReader("x")))
			})
		})
	}
}

func TestAFileThatJustFitsTheQuotaCanBeSentInChunks(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		chunks := []string{"a", largeA, largeA[:4<<20], largeB, "z"}
		whole := strings.Join(chunks, "")
		p := l.startWithQuota(int64(len(whole)))
		for range 2 { // the second time it replaces the first
			must(t, chunking(drive.Plan{Target: "f", Write: unsized}, chunks...)(p.instance))
			must(t, finishing(p.instance))
		}
		equal(t, "whether the file is whole", p.read("f") == whole, true)
	})
}

func TestTheDeferredLastStepOfAnEndedPrincipalDoesNotLand(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		must(t, errors.Join(p.stageAs(asLink, 0, largeA[:8<<20]), p.beginAs(asOwner, 0)))
		p.hung = "UploadPart"
		hurried, cancel := context.WithTimeout(asLink, time.Minute)
		defer cancel()
		must(t, p.chunkAs(hurried, 0, 1, "end"))
		hurried, cancel = context.WithTimeout(asLink, 8*time.Second)
		defer cancel()
		wantErr(t, failure(p.FinishUpload(hurried, "link:1/0", "f", unsized)), drive.ErrDeferred)

		var ended []string // only once maintenance is assembling it
		other.interrupt(func() { ended = []string{"link:1"} }, func(call *memstore.Call) bool { return call.Operation == "UploadPart" })
		must(t, other.Resume(drive.WithCensus(ctx, func(context.Context, drive.Inquiry) ([]string, error) { return ended, nil })))
		other.wantTree(tree{})
		equal(t, "the staged bytes", l.chunkBytes(), 0)
		must(t, failure(other.Upload(ctx, "ann/0")))
	})
}

func TestAQuotaBoundsTheEntries(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		p, unlimited := l.startWithQuota(1000), l.start()
		p.make(tree{"0/": "", "f": ""})
		for n := range 9 { // each doubles the folder
			must(t, failure(p.Copy(asOwner, "0", "copy", drive.Transfer{})))
			must(t, failure(p.Move(asOwner, "copy", drive.Path(fmt.Sprint("0/", n)), drive.Transfer{})))
		}
		wantErr(t, failure(p.Copy(asOwner, "0", "copy", drive.Transfer{})), drive.ErrQuota)
		must(t, failure(p.Copy(asOwner, "0/8", "more", drive.Transfer{})))
		wantErr(t, failure(p.Mkdir(asLink, "d", time.Time{}, none)), drive.ErrQuota)
		must(t, failure(p.Mkdir(asOwner, "d", time.Time{}, none)))

		must(t, failure(unlimited.Copy(ctx, "more", "past", drive.Transfer{})))
		property := drive.Patch{Props: []drive.PropChange{{Prop: drive.Prop{Name: "p", XML: strings.Repeat("x", 2000)}}}}
		wantErr(t, failure(p.Mkdir(asOwner, "e", time.Time{}, none)), drive.ErrQuota)
		wantErr(t, failure(p.tryPut(asOwner, "e", "", none)), drive.ErrQuota)
		wantErr(t, p.lockAs(asOwner, "e"), drive.ErrQuota)
		wantErr(t, failure(p.Patch(asOwner, "f", property, none)), drive.ErrQuota)

		p.put("f", "edited")
		must(t, failure(p.Move(asOwner, "f", "d/f", drive.Transfer{})))
		must(t, p.Remove(asOwner, "past", none))
		must(t, failure(p.Patch(asOwner, "d/f", property, none)))
		p.put("e", "")
	})
}

func TestALinkCannotMakeAnInstanceHoldWhateverItLikes(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		p, huge := l.start(), drive.Write{Size: 1 << 40}
		wantErr(t, failure(p.Put(asLink, "f", strings.NewReader(""), huge)), drive.ErrTooLarge)
		wantErr(t, failure(p.BeginUpload(asLink, "u", drive.Plan{Write: huge})), drive.ErrTooLarge)
		must(t, failure(p.BeginUpload(asOwner, "u", drive.Plan{Write: huge})))

		for n := range 10_000 {
			l.outside(fmt.Sprint("d/", n), "")
		}
		wantErr(t, failure(p.Copy(asLink, "d", "e", drive.Transfer{})), drive.ErrLimit)
		must(t, failure(p.Copy(asLink, "d", "e", drive.Transfer{Shallow: true})))
	})
}
