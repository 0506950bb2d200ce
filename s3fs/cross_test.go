package s3fs

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

func TestACrossingKeepsWhatDescribesAFile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.limits.CopyLimit, l.MinPartSize = 100, 1
		large := strings.Repeat("large ", 50)
		theirs := memstore.Attributes{Metadata: map[string]string{"camera": "old"}, ContentType: "image/x-raw", CacheControl: "no-store", Tags: "kind=photo"}
		l.Put(filesBucket, memstore.Object{Key: here + "d/foreign", Body: []byte("theirs"), Attributes: theirs})
		l.Put(filesBucket, memstore.Object{Key: here + "d/foreign large", Body: []byte(large), Attributes: theirs})
		p := l.start()
		source := p.in(here)
		source.make(tree{"d/f": "first", "d/large": large, "d/e/": "", "d/e/h": "third"})
		for n, path := range []drive.Path{"d/f", "d/large", "d/e", "d"} {
			colour := drive.PropChange{Prop: drive.Prop{Space: "urn:test", Name: "colour", XML: string(path)}}
			must(t, failure(source.Patch(ctx, path, drive.Patch{ModTime: time.Unix(int64(1e8+n), 0), Props: []drive.PropChange{colour}, Mark: drive.Favourite}, none)))
		}
		files, before := source.tree(), source.infos()
		delete(before, drive.Root)

		watch := func(call *memstore.Call) {
			carries := slices.Contains([]string{"GetObject", "PutObject", "UploadPart"}, call.Operation)
			if key := call.Keys[0]; carries && !strings.HasPrefix(key, drive.StateFolder) && !strings.HasSuffix(key, "/") {
				t.Errorf("the bytes of %s pass through the gateway in a %s", key, call.Operation)
			}
		}
		p.before.Store(&watch)
		calls := p.during(func() { must(t, p.cross(moveThere("d"))) })
		equal(t, "the number of copies in parts", count(calls, "CompleteMultipartUpload"), 2)

		after := l.start().in(there).infos()
		for path, was := range before {
			is := after[path]
			if is.ID == was.ID || is.Marks != 0 || !is.ModTime.Equal(was.ModTime) || !slices.Equal(is.Props, was.Props) || !was.IsFolder && (is.ETag != was.ETag || is.Sums != was.Sums) {
				t.Errorf("/%s has become\n%+v\nbut was\n%+v", path, is, was)
			}
		}
		for _, key := range []string{"d/foreign", "d/foreign large"} {
			kept := l.Object(filesBucket, there+key).Attributes
			if kept.Metadata["camera"] != "old" || kept.ContentType != theirs.ContentType || kept.CacheControl != theirs.CacheControl || kept.Tags != theirs.Tags {
				t.Errorf("%s has the attributes %+v", key, kept)
			}
		}
		l.wantAtRest(tree{}, files)
		equal(t, "the number of unfinished uploads", len(l.Multiparts(filesBucket)), 0)
	})
}

func TestACrossingOnTheTestStore(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	source, destination := r.instance(), rigIn(t, r.Bucket).instance()
	source.make(cargo)
	destination.make(tree{"f": "old"})
	etag := source.stat("d/e/h").ETag

	must(t, failure(source.Cross(ctx, drive.Crossing{From: "d/f", To: "f", Home: destination.prefix, Transfer: drive.Transfer{Overwrite: true}})))
	must(t, failure(source.Cross(ctx, drive.Crossing{Move: true, From: "d", To: "d", Home: destination.prefix})))

	source.wantTree(tree{})
	source.wantObjects(tree{})
	destination.wantTree(with(cargo, tree{"f": "first"}))
	destination.wantObjects(with(cargo, tree{"f": "first"}))
	equal(t, "the ETag of a moved file", destination.stat("d/e/h").ETag, etag)
	destination.wantRebuildable()
}

func TestMaintenanceFinishesACrossingThatIsTooLargeForAnyOneRun(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		files := tree{"d/": ""}
		for n := range 400 {
			files[fmt.Sprintf("d/%d/", n%20)], files[fmt.Sprintf("d/%d/%d", n%20, n)] = "", fmt.Sprint(n)
		}
		l.shape.Head, l.shape.Inline, l.shape.Page = 64, 8, 64
		p := l.start()
		p.in(here).make(files)
		p.crossBriefly(moveThere("d"))
		p.in(here).wantTree(files)
		slowly := func(call *memstore.Call) {
			if call.Operation == "CopyObject" {
				time.Sleep(2 * time.Second)
			}
		}
		p.before.Store(&slowly)
		runs := 0
		for asked := int64(0); p.deferred.Load() > asked && runs < 100; runs++ { // only as long as each run asks for another
			asked = p.deferred.Load()
			hurried, cancel := context.WithTimeout(ctx, 10*time.Second)
			must(t, p.in(here).Resume(hurried))
			cancel()
		}
		if runs < 2 {
			t.Errorf("maintenance took %d runs", runs)
		}
		l.wantAtRest(tree{}, files)
	})
}

func TestARepeatFinishesADeferredCrossing(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.in(here).make(cargo)
		p.crossBriefly(moveThere("d"))
		must(t, l.start().cross(moveThere("d")))
		l.wantAtRest(tree{}, cargo)
	})
}

func TestAQuotaRefusesACrossingBeforeItReplacesAnything(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, c, old := l.start(), moveThere("d"), tree{"d/": "", "d/old": "old"}
		p.in(here).make(cargo)
		p.in(there).make(old)
		c.Quota, c.Overwrite = p.in(here).stat("d").Size-1, true
		err := p.cross(c)
		wantErr(t, err, drive.ErrQuota)
		wantErr(t, err, drive.ErrAtDestination)
		l.wantAtRest(cargo, old)
		c.Quota++
		must(t, p.cross(c))
		l.wantAtRest(tree{}, cargo)
	})
}

func TestACrossingThatAQuotaRefusesMidwayKeepsItsSourceAndSaysSo(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other, c := l.start(), l.start(), moveThere("d")
		p.in(here).make(cargo)
		c.Quota = p.in(here).stat("d").Size
		p.interrupt(func() { other.in(there).put("d/filler", "x") }, callOf("PutObject", there+"d/e/"))
		partial, is := errors.AsType[*drive.PartialError](p.cross(c))
		if !is || !errors.Is(partial.Stayed[0].Err, drive.ErrQuota) {
			t.Fatalf("got %v", partial)
		}
		equal(t, "the other client's file", p.in(there).read("d/filler"), "x")
		l.wantAtRest(cargo, p.in(there).tree())
	})
}

func TestAFileThatIsEditedWhileItCrossesStays(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.in(here).put("f", "old")
		edit := func(call *memstore.Call) {
			if callOf("CopyObject", there+"f")(call) {
				other.in(here).put("f", "edited")
			}
		}
		p.after.Store(&edit)
		if _, partial := errors.AsType[*drive.PartialError](p.cross(moveThere("f"))); !partial {
			t.Error("the move does not report that its source has stayed")
		}
		l.wantAtRest(tree{"f": "edited"}, tree{"f": "old"})
	})
}

func TestOppositeMovesOfEqualFilesLeaveOne(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other, c := l.start(), l.start(), moveThere("f")
		p.in(here).put("f", "only")
		must(t, p.cross(drive.Crossing{From: "f", To: "f", Home: there}))
		c.Overwrite = true
		back := c
		back.Home = here
		// One move has copied, and is about to delete its source, when the other runs.
		p.interrupt(func() { must(t, failure(other.in(there).Cross(ctx, back))) }, callOf("CopyObject", there+"f"), func(call *memstore.Call) bool {
			return call.Operation == "PutObject" && call.Keys[0] == p.store.home(here).StatePrefix()+"head"
		})
		if _, partial := errors.AsType[*drive.PartialError](p.cross(c)); !partial {
			t.Error("the move does not report that its source has stayed")
		}
		l.wantAtRest(tree{"f": "only"}, tree{})
	})
}

func TestAFolderIsLockedWhileItMovesToAnotherHome(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.in(here).make(cargo)
		p.crossBriefly(moveThere("d"))
		if _, locked := errors.AsType[*drive.LockedError](l.start().in(here).Remove(ctx, "d/f", none)); !locked {
			t.Error("a file can be deleted from a folder that is being moved")
		}
	})
}

func TestAPollAsksForMaintenanceOnceAMoveToAnotherHomeHasStopped(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.in(here).make(cargo)
		p.crossBriefly(moveThere("d"))
		client := drive.WithPrincipal(ctx, drive.Principal{Name: "ann"})
		must(t, failure(other.in(here).Stat(client, drive.Root)))
		time.Sleep(2 * time.Minute)
		other.in(here).stat(drive.Root)
		equal(t, "the calls for maintenance from an early poll and from maintenance itself", other.deferred.Load(), 0)
		must(t, failure(other.in(here).Stat(client, drive.Root)))
		equal(t, "the calls for maintenance", other.deferred.Load(), 1)
	})
}

func TestAPollLeavesASlowMoveToAnotherHomeAlone(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.in(here).make(cargo)
		var polled atomic.Bool
		p.before.Store(new(func(call *memstore.Call) {
			if call.Operation != "CopyObject" || polled.Swap(true) {
				return
			}
			for range 4 {
				time.Sleep(10 * time.Second)
				must(t, failure(other.in(here).Stat(drive.WithPrincipal(ctx, drive.Principal{Name: "ann"}), drive.Root)))
			}
		}))
		_, _ = p.in(here).Cross(ctx, moveThere("d")) // the slow call may time out
		equal(t, "whether there were polls", polled.Load(), true)
		equal(t, "their calls for maintenance", other.deferred.Load(), 0)
	})
}

func TestMaintenanceEndsTheLockOfACrossingThatHasNoRecord(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		p := l.start()
		p.in(here).make(cargo)
		p.crossBriefly(moveThere("d"))
		for _, object := range l.Objects(filesBucket, drive.StateFolder) {
			if isRecordOfCrossing(object.Key) {
				l.Delete(filesBucket, object.Key)
			}
		}
		l.start().maintain()
		l.wantAtRest(cargo, tree{"d/": ""})
	})
}

func TestMaintenanceCopiesNothingThatCameAfterTheRequest(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		p := l.start()
		p.in(here).make(cargo)
		p.crossBriefly(drive.Crossing{From: "d", To: "d", Home: there})
		p.in(here).put("d/secret", "written after the copier's access may have ended")
		p.maintain()
		l.wantAtRest(p.in(here).tree(), tree{"d/": ""})
	})
}

func TestAMoveToAnotherHomeGoesOnAfterALongStop(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		p := l.start()
		p.in(here).make(cargo)
		p.crossBriefly(moveThere("d"))
		time.Sleep(72 * time.Hour)
		l.start().maintain()
		l.wantAtRest(tree{}, cargo)
	})
}

func TestAWokenMoveKeepsItsSourceOnceAnotherRunHasGivenItUp(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.in(here).make(cargo)
		p.interrupt(func() {
			must(t, other.in(there).Remove(ctx, "d", none))
			time.Sleep(time.Second)
			l.jumped.Add(int64(2 * time.Minute))
			must(t, other.in(here).Resume(ctx))
		}, recordsCrossing, recordsCrossing)
		wantErr(t, p.cross(moveThere("d")), drive.ErrBusy)
		l.wantAtRest(cargo, tree{})
	})
}

func TestAMoveThatMaintenanceFinishesFirstIsNotRefused(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other := l.start(), l.start()
		p.in(here).make(cargo)
		// The look at the new folder comes after it has been made, and before any file is copied.
		made := func(call *memstore.Call) bool {
			return call.Operation == "GetObject" && call.Keys[0] == p.store.home(there).StatePrefix()+"head"
		}
		p.interrupt(func() {
			must(t, other.in(here).Resume(ctx))
			if got := other.in(there).tree(); !maps.Equal(got, cargo) {
				t.Errorf("maintenance has brought %v", got)
			}
		}, callOf("PutObject", there+"d/"), made)
		must(t, p.cross(moveThere("d")))
		l.wantAtRest(tree{}, cargo)
	})
}

func TestMaintenanceFinishesAnUploadIntoAnotherHomeUnlessItsShareHasEnded(t *testing.T) {
	t.Parallel()
	for _, ended := range [][]string{nil, {"share:1:bob"}} {
		inLab(t, func(t *testing.T, l *lab) {
			p, other := l.start(), l.start()
			must(t, chunking(drive.Plan{Write: unsized}, largeA)(p.in(here)))
			write := drive.Write{Size: drive.Unknown, Into: &drive.OtherHome{Prefix: there}, Conditions: drive.Conditions{Principal: "share:1:bob"}}
			p.lateAnswer = readsChunk
			hurried, cancel := context.WithTimeout(ctx, 4*time.Second)
			defer cancel()
			wantErr(t, failure(p.in(here).FinishUpload(hurried, "u", "f", write)), drive.ErrDeferred)

			must(t, other.in(here).Resume(drive.WithCensus(ctx, func(_ context.Context, asked drive.Inquiry) ([]string, error) {
				return slices.DeleteFunc(slices.Clone(ended), func(string) bool { return asked.Home != there }), nil
			})))
			if ended != nil {
				l.wantAtRest(tree{}, tree{})
				return
			}
			l.wantAtRest(tree{}, tree{"f": largeA})
			must(t, failure(other.in(here).FinishUpload(ctx, "u", "f", write)))
			wantErr(t, failure(other.in(here).FinishUpload(ctx, "u", "f", unsized)), drive.ErrNotFound)
			upload, err := other.in(here).Upload(ctx, "u")
			must(t, err)
			equal(t, "the path that the uploader is told", upload.Result.Path, drive.Root)
		})
	}
}
