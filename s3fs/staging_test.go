package s3fs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/upload"
)

var tenMiB = strings.Repeat("x", 10<<20)

// stall starts a request whose body stops after so many bytes. The function that it returns sends the rest, and waits for the answer.
func stall(content string, after int, request func(body io.Reader) error) (resume func() error) {
	rest, sender := io.Pipe()
	answer := make(chan error, 1)
	go func() {
		answer <- request(io.MultiReader(strings.NewReader(content[:after]), rest, strings.NewReader(content[after:])))
	}()
	time.Sleep(time.Second)
	synctest.Wait()
	return func() error { return errors.Join(sender.Close(), <-answer) }
}

// stallChunk stalls a chunk of a principal's upload 0.
func (p *process) stallChunk(ctx context.Context, n int, content string, after int) (resume func() error) {
	return stall(content, after, func(body io.Reader) error {
		chunk := drive.Chunk{Name: fmt.Sprint(n), Offset: drive.Unknown, Size: int64(len(content))}
		return failure(p.PutChunk(ctx, drive.PrincipalOf(ctx).Name+"/0", chunk, body))
	})
}

func (p *process) stallPut(ctx context.Context, path drive.Path, content string, after int) (resume func() error) {
	return stall(content, after, func(body io.Reader) error {
		return failure(p.Put(ctx, path, body, drive.Write{Size: int64(len(content))}))
	})
}

func TestAFileThatFitsTheQuotaGetsThrough(t *testing.T) {
	t.Parallel()
	inOrder := func(t *testing.T, p *process) {
		must(t, errors.Join(p.chunkAs(asOwner, 0, 0, tenMiB), p.chunkAs(asOwner, 0, 1, tenMiB)))
	}
	for name, send := range map[string]func(t *testing.T, p *process){
		"resent": func(t *testing.T, p *process) {
			inOrder(t, p)
			must(t, p.chunkAs(asOwner, 0, 1, tenMiB))
			time.Sleep(3 * time.Hour)
			inOrder(t, p)
		},
		"in parallel": func(t *testing.T, p *process) {
			first, second := p.stallChunk(asOwner, 0, tenMiB, 9<<20), p.stallChunk(asOwner, 1, tenMiB, 9<<20)
			must(t, errors.Join(second(), first()))
		},
		"resent beside a stalled try": func(t *testing.T, p *process) {
			stalled := p.stallChunk(asOwner, 1, tenMiB, 9<<20)
			inOrder(t, p)
			must(t, stalled())
		},
		"through spools": func(t *testing.T, p *process) {
			for n := range 2 {
				must(t, failure(p.BeginUpload(asOwner, "ann/s", drive.Plan{Write: drive.Write{Size: 10 << 20}, Spool: true})))
				must(t, errors.Join(p.chunkAs(asOwner, "s", 0, tenMiB[:5<<20]), p.chunkAs(asOwner, "s", 1, tenMiB[:5<<20])))
				must(t, errors.Join(p.chunkAs(asOwner, 0, n, tenMiB), p.AbortUpload(asOwner, "ann/s")))
			}
		},
	} {
		for _, total := range []int64{drive.Unknown, 20 << 20} {
			t.Run(fmt.Sprint(name, ", with a total of ", total), func(t *testing.T) {
				inLab(t, func(t *testing.T, l *lab) {
					p := l.startWithQuota(20 << 20)
					p.put("f", tenMiB+"more than half")
					must(t, failure(p.BeginUpload(asOwner, "ann/0", drive.Plan{Target: "f", Write: drive.Write{Size: total}})))
					send(t, p)
					must(t, failure(p.FinishUpload(asOwner, "ann/0", "f", unsized)))
					equal(t, "the file's size", p.stat("f").Size, 20<<20)
				})
			})
		}
	}
}

func TestAWriteInDoubtDoesNotTakeTheRoomOfItsOwnRetry(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, content := l.startWithQuota(100), tenMiB[:80]
		l.refusing("PutObject", "f", http.StatusInternalServerError, "InternalError")
		equal(t, "whether the first try fails", failure(p.tryPut(ctx, "f", content, none)) != nil, true)
		l.heal()
		wantErr(t, failure(p.tryPut(ctx, "other", content, none)), drive.ErrQuota)
		p.put("f", content)
	})
}

func TestAFileLargerThanALoweredQuotaCanBeOverwritten(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().put("f", largeA)
		p := l.startWithQuota(1 << 20)
		p.put("f", largeA)
		must(t, errors.Join(chunking(drive.Plan{Target: "f", Write: unsized}, largeA[:4<<20], largeA[4<<20:])(p.instance), finishing(p.instance)))
		wantErr(t, failure(p.tryPut(ctx, "f", largeA+"x", none)), drive.ErrQuota)
	})
}

func TestChunksThatTurnOutTooManyAreRefusedAlone(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, piece := l.startWithQuota(1<<20), tenMiB[:100<<10]
		must(t, failure(p.BeginUpload(asLink, drive.PrincipalOf(asLink).Name+"/0", drive.Plan{Write: drive.Write{Size: 1 << 20}})))
		must(t, p.chunkAs(asLink, 0, 0, tenMiB[:900<<10]))
		var racing []func() error
		for n := range 10 { // each of which fits without the others
			racing = append(racing, p.stallChunk(asLink, n+1, piece, 0))
		}
		for n, resume := range racing {
			if n < 2 {
				must(t, resume())
			} else {
				wantErr(t, resume(), drive.ErrQuota)
			}
		}
		equal(t, "the staged bytes", l.chunkBytes(), 1100<<10)
	})
}

// Without a declared total, the last step could not tell that a chunk is missing at the end.
func TestAnUploadWithoutATotalNeverLosesAChunk(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, q := l.startWithQuota(2<<20), l.startWithQuota(2<<20)
		must(t, errors.Join(p.stageAs(asOwner, 1, tenMiB[:1<<20]), p.stageAs(asOwner, 0, tenMiB[:900<<10])))
		piece := tenMiB[:200<<10]
		first, last := p.stallChunk(asOwner, 1, piece[:100<<10], 0), p.stallChunk(asOwner, 2, piece, 0)
		must(t, first())
		// A second try finds room, and is acknowledged before the refused one has ended.
		again := sync.OnceFunc(func() { must(t, errors.Join(q.AbortUpload(asOwner, "ann/1"), q.chunkAs(asOwner, 0, 2, piece))) })
		before := func(call *memstore.Call) {
			if strings.HasPrefix(call.Operation, "Delete") {
				again()
			}
		}
		p.before.Store(&before)
		wantErr(t, last(), drive.ErrQuota)
		again()
		result, err := q.FinishUpload(asOwner, "ann/0", "f", unsized)
		must(t, err)
		equal(t, "the size", result.Size, 1200<<10)
	})
}

func TestEveryTryOfAChunkButOneCounts(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.startWithQuota(10 << 20)
		must(t, p.beginAs(asLink, 0))
		first, second := p.stallChunk(asLink, 0, tenMiB, 9<<20), p.stallChunk(asLink, 0, tenMiB, 9<<20)
		wantErr(t, p.chunkAs(asLink, 0, 0, tenMiB), drive.ErrBusy)
		must(t, errors.Join(first(), second()))
	})
}

func TestAHoldShrinksWithItsUpload(t *testing.T) {
	t.Parallel()
	content := tenMiB[:900<<10]
	for name, shrink := range map[string]func(p *process) error{
		"a chunk is deleted":  func(p *process) error { return p.RemoveChunk(asOwner, "ann/0", "0") },
		"a chunk is replaced": func(p *process) error { return p.chunkAs(asOwner, 0, 0, "less") },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.startWithQuota(1 << 20)
				must(t, p.stageAs(asOwner, 0, content))
				wantErr(t, p.stageAs(asOwner, 1, content), drive.ErrQuota)
				must(t, errors.Join(shrink(p), p.chunkAs(asOwner, 1, 0, content)))
			})
		})
	}
}

func TestADeclaredTotalKeepsRoomUntilItsUploadPauses(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, content := l.startWithQuota(1<<20), tenMiB[:500<<10]
		must(t, failure(p.BeginUpload(asOwner, "ann/0", drive.Plan{Write: drive.Write{Size: 1000 << 10}})))
		must(t, p.chunkAs(asOwner, 0, 0, content))
		wantErr(t, p.stageAs(asOwner, 1, content), drive.ErrBusy)
		time.Sleep(6 * time.Minute)
		must(t, errors.Join(p.chunkAs(asOwner, 1, 0, content), p.AbortUpload(asOwner, "ann/1"), p.chunkAs(asOwner, 0, 1, content)))
		must(t, failure(p.FinishUpload(asOwner, "ann/0", "f", unsized)))
	})
}

func TestAnUploadWithAChunkInFlightIsNotIdle(t *testing.T) {
	t.Parallel()
	for name, content := range map[string]string{"large": tenMiB, "small": tenMiB[:1<<20]} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.startWithQuota(20 << 20)
				must(t, p.stageAs(asLink, 0, tenMiB))
				resume := p.stallChunk(asLink, 1, content, len(content)-1)
				time.Sleep(2 * time.Hour)
				wantErr(t, failure(l.startWithQuota(20<<20).tryPut(asLink, "g", tenMiB+tenMiB, none)), drive.ErrQuota)
				must(t, errors.Join(resume(), failure(p.FinishUpload(asLink, "link:1/0", "f", unsized))))
			})
		})
	}
}

func TestOnlyAsManyAbandonedUploadsGoAsMakeRoom(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.startWithQuota(20 << 20)
		for n := range 3 {
			must(t, p.stageAs(asLink, n, tenMiB[:4<<20]))
			time.Sleep(time.Hour + time.Minute)
		}
		must(t, p.stageAs(asLink, "recent", tenMiB[:4<<20]))
		wantErr(t, failure(p.Put(asLink, "g", strings.NewReader(""), drive.Write{Size: 10 << 20})), drive.ErrIncomplete)
		wantErr(t, failure(p.tryPut(asLink, "g", tenMiB+tenMiB, none)), drive.ErrQuota)
		equal(t, "what is staged after a header alone, and a file that cannot fit", l.chunkBytes(), 16<<20)
		must(t, failure(p.tryPut(asLink, "g", tenMiB, none)))
		equal(t, "what is staged after a file that can", l.chunkBytes(), 8<<20)
		must(t, failure(p.Upload(asLink, "link:1/2")))
	})
}

func TestAPausedUploadGivesWayToAnotherTryAtItsFile(t *testing.T) {
	t.Parallel()
	const size = 20 << 20
	begin := func(p *process, id string, path drive.Path) error {
		return errors.Join(failure(p.BeginUpload(asOwner, "ann/"+id, drive.Plan{Target: path, Write: drive.Write{Size: size}})), p.chunkAs(asOwner, id, 0, tenMiB))
	}
	for name, again := range map[string]func(*process, drive.Path) error{
		"in chunks": func(p *process, path drive.Path) error { return begin(p, time.Now().String(), path) },
		"whole": func(p *process, path drive.Path) error {
			return failure(p.Put(asOwner, path, strings.NewReader(tenMiB+tenMiB), drive.Write{Size: size}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.startWithQuota(size)
				must(t, begin(p, "first", "film"))
				time.Sleep(4 * time.Minute)
				wantErr(t, again(p, "film"), drive.ErrBusy)
				time.Sleep(2 * time.Minute)
				wantErr(t, again(p, "another"), drive.ErrQuota)
				must(t, again(p, "film"))
				wantErr(t, failure(p.Upload(asOwner, "ann/first")), drive.ErrNotFound)
			})
		})
	}
}

func TestAVisitorsPausedUploadDoesNotGiveWayToAnotherOfItsName(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, plan := l.startWithQuota(10<<20), drive.Plan{Target: "film", Write: drive.Write{Size: 10 << 20}}
		must(t, errors.Join(failure(p.BeginUpload(asLink, drive.PrincipalOf(asLink).Name+"/0", plan)), p.chunkAs(asLink, 0, 0, tenMiB[:5<<20])))
		time.Sleep(30 * time.Minute)
		wantErr(t, failure(p.Put(asLink, "film", strings.NewReader(tenMiB), plan.Write)), drive.ErrQuota)
	})
}

func TestAPausedUploadDoesNotGiveWayDuringItsLastStep(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, q, write := l.startWithQuota(10<<20), l.startWithQuota(10<<20), drive.Write{Size: 10 << 20}
		must(t, errors.Join(failure(p.BeginUpload(asOwner, "ann/0", drive.Plan{Target: "f", Write: write})), p.chunkAs(asOwner, 0, 0, tenMiB)))
		time.Sleep(6 * time.Minute)
		p.interrupt(func() { wantErr(t, failure(q.Put(asOwner, "f", strings.NewReader(tenMiB), write)), drive.ErrBusy) },
			func(c *memstore.Call) bool { return c.Operation == "UploadPart" })
		must(t, failure(p.FinishUpload(asOwner, "ann/0", "f", unsized)))
	})
}

func TestAChunkOfAnUploadThatHasGoneIsNotAcknowledged(t *testing.T) {
	t.Parallel()
	for _, quota := range []int64{0, 11 << 20} {
		for _, content := range []string{"small", tenMiB} {
			t.Run(fmt.Sprint(len(content), " bytes with a quota of ", quota), func(t *testing.T) {
				inLab(t, func(t *testing.T, l *lab) {
					p := l.startWithQuota(quota)
					must(t, p.stageAs(asOwner, 0, "first"))
					resume := p.stallChunk(asOwner, 1, content, 1)
					must(t, p.AbortUpload(asOwner, "ann/0"))
					err := resume()
					wantErr(t, err, drive.ErrIncomplete)
					equal(t, "whether it reads as an unread body", errors.Is(err, drive.ErrNotFound), false)
					equal(t, "the staged bytes", l.chunkBytes(), 0)
					must(t, p.stageAs(asOwner, 1, tenMiB))
				})
			})
		}
	}
}

func TestAnOldReceiptDoesNotAnswerForALaterUpload(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, content := l.startWithQuota(1<<20), tenMiB[:600<<10]
		finish := func(size int64) error { return failure(p.FinishUpload(asOwner, "ann/0", "f", drive.Write{Size: size})) }
		must(t, errors.Join(p.stageAs(asOwner, 0, "old"), finish(3), finish(3)))
		wantErr(t, finish(4), drive.ErrNotFound)
		must(t, p.stageAs(asOwner, 0, content))
		time.Sleep(2 * time.Hour)
		must(t, p.stageAs(asOwner, 1, content))
		wantErr(t, finish(drive.Unknown), drive.ErrNotFound)
	})
}

func TestSlowBodiesCostFewRequests(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ bodies, sent, most int }{"silent": {200, 0, 0}, "past their first part": {5, 8 << 20, 4}} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.startWithQuota(100 << 30)
				leaving, leave := context.WithCancel(asLink)
				var stalled []func() error
				for range c.bodies {
					stalled = append(stalled, p.stallPut(leaving, "f", tenMiB, c.sent))
				}
				if calls := p.during(func() { time.Sleep(time.Minute) }); len(calls) > c.most {
					t.Errorf("a minute cost %q", calls)
				}
				leave()
				for _, resume := range stalled {
					wantErr(t, resume(), context.Canceled)
				}
			})
		})
	}
}

func TestAnOldUploadKeepsItsSlotWhileItGetsChunks(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		fill := func(from int) int { return untilRefused(t, func(n int) error { return p.beginAs(asLink, from+n) }) }
		equal(t, "the slots", fill(0), upload.MaxOpen/2)
		first, err := p.Upload(asLink, "link:1/0")
		must(t, err)
		time.Sleep(time.Until(first.Expires) - time.Hour)
		must(t, p.chunkAs(asLink, 0, 0, "x"))
		time.Sleep(2 * time.Hour)
		equal(t, "the slots once the others have expired", fill(1000), upload.MaxOpen/2-1)
	})
}

func TestADeleteOrAMoveIsNeverRefusedForEntries(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		l.storeFormat2([]*manifest.Entry{l.uncounted("a", 5), l.uncounted("b", 5)})
		p, unlimited := l.startWithQuota(1), l.start()
		for n := range 4 {
			must(t, errors.Join(p.Remove(asOwner, drive.Path(fmt.Sprint("a/", n)), none), p.Remove(asOwner, drive.Path(fmt.Sprint("b/", n)), none)))
		}
		unlimited.make(tree{"0/": "", "e/": ""})
		for n := range 10 { // each doubles the folder
			must(t, failure(unlimited.Copy(ctx, "0", "copy", drive.Transfer{})))
			must(t, failure(unlimited.Move(ctx, "copy", drive.Path(fmt.Sprint("0/", n)), drive.Transfer{})))
		}
		wantErr(t, failure(p.Mkdir(asOwner, "more", time.Time{}, none)), drive.ErrQuota)
		must(t, p.Remove(asOwner, "a", none))
		must(t, failure(p.Move(asOwner, "e", "b", drive.Transfer{Overwrite: true})))
	})
}

func TestALinksCopyLimitIsOnWhatItCopies(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.DefaultShape
		l.storeFormat2([]*manifest.Entry{l.uncounted("a", 10_000)})
		wantErr(t, failure(l.start().Copy(asLink, "a", "e", drive.Transfer{})), drive.ErrLimit)
	})
}

// uncounted returns a folder of files as format 2 indexed it, with no count.
func (l *lab) uncounted(name drive.Path, files int) *manifest.Entry {
	folder := &manifest.Entry{Name: name, ID: manifest.NewID(), ETag: 1, Folder: new(manifest.Folder)}
	for n := range files {
		file := l.foreign(name.Join(fmt.Sprint(n)), manifest.NewID())
		folder.Folder.Inline, folder.Size = append(folder.Folder.Inline, file), folder.Size+file.Size
	}
	slices.SortFunc(folder.Folder.Inline, func(a, b *manifest.Entry) int { return cmp.Compare(a.Name, b.Name) })
	return folder
}

func TestAStalledTryOfAChunkTakesNoAcknowledgedOneAway(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, q := l.startWithQuota(2<<20), l.startWithQuota(2<<20)
		must(t, p.stageAs(asOwner, 1, tenMiB[:1<<20]))
		must(t, failure(p.BeginUpload(asOwner, "ann/0", drive.Plan{Write: drive.Write{Size: 1000 << 10}})))
		must(t, p.chunkAs(asOwner, 0, 0, tenMiB[:800<<10]))
		one, two := tenMiB[:100<<10], tenMiB[:200<<10]
		stale, next := q.stallChunk(asOwner, 1, one, 0), p.stallChunk(asOwner, 2, two, 0)
		must(t, p.chunkAs(asOwner, 0, 1, one))
		// The stalled try lands while the share is overfull.
		p.interrupt(func() { wantErr(t, stale(), drive.ErrBusy) }, func(c *memstore.Call) bool { return strings.HasPrefix(c.Operation, "Delete") })
		equal(t, "whether the chunk without room is refused", next() != nil, true)
		must(t, p.chunkAs(asOwner, 0, 2, one))
		must(t, failure(p.FinishUpload(asOwner, "ann/0", "f", unsized)))
	})
}
