package s3fs

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
	"github.com/bucketdav/bucketdav/s3fs/internal/ledger"
)

const ledgerKey = drive.StateFolder + "/records/moves"

// household has names that the move to alice/ must take from each other, some with equal content.
var household = tree{
	"x": "outer", "alice/": "", "alice/x": "middle", "alice/alice/": "", "alice/alice/x": "inner", "same": "twin", "alice/same": "twin",
	"bob/": "", "bob/diary": "private", "empty/": "", "zero": "",
}

func moveOf(from, to string) drive.MovePlan {
	return drive.MovePlan{From: from, To: to, Switch: func(context.Context) error { return nil }}
}

func (i *instance) moveHome(from, to string) {
	i.t.Helper()
	report, err := i.store.Mover().MoveHome(ctx, moveOf(from, to))
	must(i.t, err)
	equal(i.t, "what is left behind", remarked(report), "")
}

func remarked(report drive.MoveReport) string {
	var keys []string
	for _, remark := range report.Remarks {
		keys = append(keys, remark.Key)
	}
	return strings.Join(keys, " ")
}

// at returns the same process with another home.
func (i *instance) at(prefix string) *instance {
	return &instance{Drive: i.store.Drive(prefix, 0), Wire: i.Wire, rig: i.rig, store: i.store}
}

// seenByClients leaves out what belongs to the objects.
func seenByClients(infos map[drive.Path]drive.Info) map[drive.Path]drive.Info {
	for path, info := range infos {
		info.Stored, info.StoreETag, info.Foreign = time.Time{}, "", false
		infos[path] = info
	}
	return infos
}

func (i *instance) wantUnchanged(before map[drive.Path]drive.Info) {
	i.t.Helper()
	after := seenByClients(i.infos())
	equal(i.t, "the number of entries", len(after), len(before))
	for path, was := range before {
		if !reflect.DeepEqual(after[path], was) {
			i.t.Errorf("%q is\n%+v\nbut was\n%+v", path, after[path], was)
		}
	}
}

func (i *instance) wantSameIdentities(before map[drive.Path]drive.Info) {
	i.t.Helper()
	after := i.infos()
	equal(i.t, "the number of entries", len(after), len(before))
	for path, was := range before {
		if is := after[path]; is.ID != was.ID || !was.IsFolder && (is.ETag != was.ETag || is.Sums != was.Sums || !is.ModTime.Equal(was.ModTime)) {
			i.t.Errorf("%q is rebuilt as\n%+v\nbut was\n%+v", path, is, was)
		}
	}
}

// furnish fills a lab's home, and returns its tree and what clients see of it.
func furnish(l *lab, p *process) (tree, map[drive.Path]drive.Info) {
	l.Put(filesBucket, memstore.Object{Key: "implied/theirs", Body: []byte("foreign"), Attributes: memstore.Attributes{Metadata: map[string]string{"colour": "red"}}})
	l.Put(filesBucket, memstore.Object{Key: "marked/", Attributes: memstore.Attributes{Metadata: map[string]string{"colour": "blue"}}})
	p.make(household)
	for _, path := range []drive.Path{"x", "alice"} {
		must(l.t, failure(p.Patch(ctx, path, drive.Patch{Mark: drive.Favourite, Props: []drive.PropChange{{Prop: drive.Prop{Name: "own"}}}}, none)))
	}
	must(l.t, p.Shelf().Put(ctx, "links/all", []byte("links")))
	must(l.t, p.Shelf().Put(ctx, "previews/p", []byte("preview")))
	return p.tree(), seenByClients(p.infos())
}

func (l *lab) wantMoved(want tree, to string) {
	l.t.Helper()
	files := tree{}
	for name, content := range want {
		if !strings.HasSuffix(name, "/") {
			files[to+name] = content
		}
	}
	if got := l.objects(filesBucket); !maps.Equal(got, files) {
		l.t.Fatalf("the bucket holds\n%v\nwant\n%v", got, files)
	}
	for _, o := range l.Objects(filesBucket, "") {
		if _, known := want[strings.TrimPrefix(o.Key, to)]; !known && !strings.HasPrefix(to, o.Key) && !strings.HasPrefix(o.Key, drive.StateFolder) {
			l.t.Errorf("the bucket has a stray %q", o.Key)
		}
	}
}

func (l *lab) loseManifests(bucket string) {
	for _, o := range l.Objects(bucket, drive.StateFolder+"/homes/") {
		l.Delete(bucket, o.Key)
	}
}

func TestAMovedHomeLooksTheSame(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		to, state string
		dialect   memstore.Dialect
	}{
		"into its own folder": {"alice/", filesBucket, likeMinIO},
		"two levels down":     {"alice/alice/", filesBucket, memstore.Dialect{}},
		"with a state bucket": {"family/alice/", "state", memstore.Dialect{CopiesWithinBucket: true, Versioned: true, Shadows: true}},
		"one write a second":  {"alice/", filesBucket, memstore.Dialect{OneWritePerSecond: true, NoBatchDelete: true, PageSize: 3}},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				l.MakeBucket(filesBucket, c.dialect)
				l.MakeBucket("state", c.dialect)
				l.limits.CopyLimit, l.limits.Part, l.MinPartSize = 6, 3, 1 // so that some are copied in parts
				start := func() *process { return l.start(func(config *Config) { config.StateBucket = c.state }) }
				old := start()
				want, before := furnish(l, old)
				must(t, failure(old.BeginUpload(ctx, "unfinished", drive.Plan{Target: "big", Write: drive.Write{Size: 100}})))

				start().moveHome("", c.to)
				start().moveHome("", c.to)
				l.wantMoved(want, c.to)
				moved := start().at(c.to)
				moved.wantUnchanged(before)
				moved.wantTree(want)
				report := moved.scan()
				equal(t, "what a scan finds different", report.Added+report.Changed+report.Removed, 0)
				links, _, err := moved.Shelf().Get(ctx, "links/all")
				must(t, err)
				equal(t, "the links", string(links), "links")
				equal(t, "another tool's metadata", l.Object(filesBucket, c.to+"implied/theirs").Metadata["colour"], "red")
				equal(t, "its metadata of a folder", l.Object(filesBucket, c.to+"marked/").Metadata["colour"], "blue")
				_, _, err = moved.Shelf().Get(ctx, "previews/p")
				wantErr(t, err, drive.ErrNotFound)
				equal(t, "the old home's state objects", len(l.Objects(c.state, old.statePrefix())), 2)

				equal(t, "the requests of a refused poll", len(old.during(func() { wantErr(t, failure(old.Stat(ctx, drive.Root)), drive.ErrHomeMoved) })), 1)
				wantErr(t, failure(old.tryPut(ctx, "late", "lost", none)), drive.ErrHomeMoved)
				_, revision, _ := old.Shelf().Get(ctx, "links/all")
				wantErr(t, failure(old.Shelf().Swap(ctx, "links/all", []byte("revoked"), revision)), drive.ErrHomeMoved)

				l.loseManifests(c.state)
				start().at(c.to).wantSameIdentities(before)
				wantErr(t, failure(start().List(ctx, drive.Root)), drive.ErrHomeMoved)
			})
		})
	}
}

// A fault is drawn from the seed for each call of the move in turn. A gateway reads, writes and scans all the while,
// and a second run, which has found the ledger empty, wakes at or after the fault.
func TestAMoveSurvivesAFaultAtEveryCall(t *testing.T) {
	t.Parallel()
	for at, reached := 1, true; reached && !t.Failed(); at++ {
		kinds := []string{"kill", "late", "outage", "interrupt"}
		if !*long {
			kinds = kinds[rand.New(rand.NewPCG(*seed, uint64(at))).IntN(len(kinds)):][:1]
		}
		for _, kind := range kinds {
			inLab(t, func(t *testing.T, l *lab) {
				defer func() {
					if t.Failed() {
						t.Logf("with the fault %q at call %d", kind, at)
					}
				}()
				reached = moveWithFault(l, kind, at)
			})
		}
	}
}

func moveWithFault(l *lab, kind string, at int) (reached bool) {
	l.limits.Batch = 3
	gateway, first := l.start(), l.start()
	l.outside("served/", "")
	want, before := furnish(l, gateway)
	var switched atomic.Bool
	plan := moveOf("", "alice/")
	plan.Switch = func(context.Context) error {
		switched.Store(true)
		return nil
	}
	running, interrupt := context.WithCancel(ctx)
	defer interrupt()
	var calls atomic.Int64
	var failing sync.Map
	var late sync.WaitGroup
	random := rand.New(rand.NewPCG(*seed+1, uint64(at)))
	wakeAt := at + random.IntN(30)
	wake, secondEnded := stalledRun(l, plan, 2+random.IntN(40))
	stopServing := serveBeside(gateway, want, time.Duration(50+random.IntN(400))*time.Millisecond)
	fault := func(call *memstore.Call) {
		n := int(calls.Add(1))
		if n == wakeAt {
			wake()
		}
		switch {
		case n < at:
		case kind == "interrupt":
			interrupt()
		case kind == "kill", kind == "outage" && n < at+20:
			failing.Store(call, true)
		case kind == "late" && n == at: // it gets an error, and arrives all the same
			failing.Store(call, true)
			late.Go(func() {
				time.Sleep(9 * time.Second)
				failing.Delete(call)
				if call.Writes {
					_ = call.Serve()
				}
			})
		}
	}
	refuse := refusal(func(call *memstore.Call, _ string) error {
		if _, fails := failing.Load(call); fails {
			return memstore.Refusal(http.StatusInternalServerError, "InternalError")
		}
		return nil
	})
	first.before.Store(&fault)
	l.refuse.Store(&refuse)

	_, err := first.store.Mover().MoveHome(running, plan)
	wake()
	_ = secondEnded() // it may be refused, or finish the move
	written := stopServing()
	maps.Copy(want, written)
	if _, statErr := gateway.Stat(ctx, drive.Root); statErr == nil {
		gateway.wantTree(want)
	} else {
		wantErr(l.t, statErr, drive.ErrBusy)
		// Until it is closed too, the destination is just a folder of the home, and nobody's.
		if moved := l.start().at("alice/"); switched.Load() && moved.Drive.(homeDrive).CheckOpen(ctx) == nil {
			moved.wantTree(want)
		}
	}
	if err != nil {
		must(l.t, failure(l.start().store.Mover().MoveHome(ctx, plan)))
	}
	equal(l.t, "whether the users were switched", switched.Load(), true)
	moved := l.start().at("alice/")
	after := seenByClients(moved.infos())
	for _, infos := range []map[drive.Path]drive.Info{before, after} {
		maps.DeleteFunc(infos, func(path drive.Path, _ drive.Info) bool { return len(written) > 0 && path.Overlaps("served") })
		for path, info := range infos {
			info.HomeSize = 0 // which those writes change too
			infos[path] = info
		}
	}
	if !reflect.DeepEqual(after, before) {
		l.t.Errorf("clients see\n%+v\nbut saw\n%+v", after, before)
	}
	equal(l.t, "another tool's metadata of a folder", l.Object(filesBucket, "alice/marked/").Metadata["colour"], "blue")
	want["x"], want["alice/x"] = "edited", "edited too"
	moved.put("x", want["x"])
	moved.put("alice/x", want["alice/x"])
	late.Wait()
	l.wantMoved(want, "alice/")
	l.start().at("alice/").wantTree(want)
	wantErr(l.t, failure(gateway.Stat(ctx, drive.Root)), drive.ErrHomeMoved)
	return int(calls.Load()) >= at
}

// stalledRun starts a move, and returns once that is stalled: at a call, or else before it enters the ledger.
func stalledRun(l *lab, plan drive.MovePlan, at int) (wake func(), ended func() error) {
	p, stalled, woken, result := l.start(), make(chan struct{}), make(chan struct{}), make(chan error, 1)
	stall := sync.OnceFunc(func() { close(stalled) })
	var calls atomic.Int64
	before := func(call *memstore.Call) {
		if int(calls.Add(1)) >= at || callOf("PutObject", ledgerKey)(call) {
			stall()
			<-woken
		}
	}
	p.before.Store(&before)
	go func() { result <- failure(p.store.Mover().MoveHome(ctx, plan)) }()
	<-stalled
	return sync.OnceFunc(func() { close(woken) }), func() error { return <-result }
}

// serveBeside has a gateway work on a home, which must be whole or refuse. Stop returns the writes that it has acknowledged.
func serveBeside(gateway *process, want tree, pause time.Duration) (stop func() tree) {
	written, want := tree{}, maps.Clone(want)
	var stopped atomic.Bool
	var serving sync.WaitGroup
	serving.Go(func() {
		names := slices.Sorted(maps.Keys(want))
		for n := 0; !stopped.Load(); n++ {
			time.Sleep(pause)
			var err error
			switch name := fmt.Sprint("served/", n); {
			case n%4 == 1 && len(written) < 3:
				if _, err = gateway.tryPut(ctx, drive.Path(name), name, none); err == nil {
					written[name] = name
				}
			case n%4 == 3:
				_, err = gateway.Scan(ctx, drive.Root, drive.ScanOptions{})
			default:
				_, err = gateway.Stat(ctx, drive.Path(strings.TrimSuffix(names[n%len(names)], "/")))
			}
			if err != nil && !errors.Is(err, drive.ErrBusy) {
				gateway.t.Errorf("request %d to the gateway got %v", n, err)
			}
		}
	})
	return func() tree {
		stopped.Store(true)
		serving.Wait()
		return written
	}
}

func TestAMoveTakesAlongEveryWriteThatWasAcknowledged(t *testing.T) {
	t.Parallel()
	for delay := range 20 {
		inLab(t, func(t *testing.T, l *lab) {
			l.start().make(tree{"d/": ""})
			var writers sync.WaitGroup
			acknowledged := make([]tree, 1+delay%3) // one that is alone claims the folder, and reads from memory
			for w := range acknowledged {
				p := l.start(resident)
				acknowledged[w] = tree{}
				writers.Go(func() {
					for n := 0; ; n++ {
						name := fmt.Sprintf("d/%d-%d", w, n)
						if _, err := p.tryPut(ctx, drive.Path(name), name, none); err != nil {
							equal(t, fmt.Sprintf("whether %q is a 503", err), errors.Is(err, drive.ErrBusy), true)
							return
						}
						acknowledged[w][name] = name
					}
				})
			}
			time.Sleep(time.Duration(delay) * 37 * time.Millisecond)
			l.start().moveHome("", "alice/")
			writers.Wait()
			want := tree{"d/": ""}
			for _, files := range acknowledged {
				maps.Copy(want, files)
			}
			l.wantMoved(want, "alice/")
			l.start().at("alice/").wantTree(want)
		})
	}
}

func TestAMoveFinishesTheHomesJobsFirst(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"d/": "", "d/f": "F"})
		l.stalling("Copy", "f")
		must(t, failure(p.Move(ctx, "d", "e", drive.Transfer{})))
		wantObstacle(t, l, moveOf("", "alice/"), "bucketdav jobs")
		l.heal()
		l.start().moveHome("", "alice/")
		l.wantMoved(tree{"e/": "", "e/f": "F"}, "alice/")
	})
}

func TestAMoveFinishesAnUploadThatWasLeftToMaintenance(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		must(t, chunking(drive.Plan{Write: unsized}, largeA, "end")(p.instance))
		p.hung = "UploadPart"
		hurried, cancel := context.WithTimeout(ctx, 8*time.Second)
		defer cancel()
		wantErr(t, failure(p.FinishUpload(hurried, "u", "f", unsized)), drive.ErrDeferred)
		l.start().moveHome("", "alice/")
		l.wantMoved(tree{"f": largeA + "end"}, "alice/")
		must(t, finishing(p.at("alice/")))
	})
}

func wantObstacle(t *testing.T, l *lab, plan drive.MovePlan, named string) {
	t.Helper()
	before := l.objects(filesBucket)
	mover := l.start().store.Mover()
	_, err := mover.MoveHome(ctx, plan)
	if _, refused := errors.AsType[*drive.ObstacleError](err); !refused || !strings.Contains(err.Error(), named) {
		t.Fatalf("got %v, want an obstacle that names %q", err, named)
	}
	equal(t, "the objects", l.objects(filesBucket).String(), before.String())
	must(t, failure(l.start().at(plan.From).Stat(ctx, drive.Root)))
	moves, err := mover.Moves(ctx)
	must(t, err)
	equal(t, "the moves on record", len(moves), 0)
}

func TestAMoveNamesItsObstaclesAndChangesNothing(t *testing.T) {
	t.Parallel()
	tooLong := strings.Repeat(strings.Repeat("n", 203)+"/", 4) + strings.Repeat("n", 204)
	for named, prepare := range map[string]func(*lab, *drive.MovePlan){
		tooLong: func(l *lab, _ *drive.MovePlan) { l.outside(tooLong, "x") },
		"frozen": func(l *lab, _ *drive.MovePlan) {
			l.Put(filesBucket, memstore.Object{Key: "frozen", Body: []byte("x"), Attributes: memstore.Attributes{StorageClass: "GLACIER"}})
		},
		"sealed":   func(l *lab, _ *drive.MovePlan) { l.Put(filesBucket, memstore.Object{Key: "sealed", CustomerKey: true}) },
		`"d/f"`:    func(l *lab, _ *drive.MovePlan) { l.refusing("GetObject", "d/f", http.StatusForbidden, "AccessDenied") },
		`"d//"`:    func(l *lab, _ *drive.MovePlan) { l.outside("d//g", "x") },
		`"d/f/"`:   func(l *lab, _ *drive.MovePlan) { l.outside("d/f/inside", "x") },
		`"alice"`:  func(l *lab, _ *drive.MovePlan) { l.outside("alice", "a file") },
		"another":  func(_ *lab, plan *drive.MovePlan) { plan.Others = []string{"d/"} },
		"its own;": func(l *lab, _ *drive.MovePlan) { l.start().at("d/").tree() },
		"alice/taken": func(l *lab, plan *drive.MovePlan) {
			plan.From = "d/"
			l.outside("alice/taken", "x")
		},
		"cannot be written": func(l *lab, plan *drive.MovePlan) {
			plan.From = "d/"
			l.refusing("PutObject", "alice/", http.StatusForbidden, "AccessDenied")
		},
		"cannot be deleted": func(l *lab, _ *drive.MovePlan) { l.refusing("Delete", "", http.StatusForbidden, "AccessDenied") },
		"cannot be copied":  func(l *lab, _ *drive.MovePlan) { l.refusing("Copy", "", http.StatusForbidden, "AccessDenied") },
		"written to":        func(l *lab, _ *drive.MovePlan) { l.refusing("PutObject", "", http.StatusForbidden, "AccessDenied") },
		`"alice/alice"`:     func(l *lab, _ *drive.MovePlan) { l.outside("alice/alice", "a file") },
		`"a/b/a"`: func(l *lab, plan *drive.MovePlan) {
			plan.To = "a/b/"
			l.outside("a/b/a", "a file")
		},
		"its links": func(l *lab, _ *drive.MovePlan) {
			must(l.t, l.start().at("alice/").Shelf().Put(ctx, "links/all", []byte("x")))
		},
		"its trash": func(l *lab, _ *drive.MovePlan) {
			must(l.t, l.start().at("alice/").Shelf().Put(ctx, "history/trash/1", []byte("x")))
		},
		"cannot list": func(l *lab, _ *drive.MovePlan) {
			l.MakeBucket(filesBucket, memstore.Dialect{Versioned: true, Shadows: true})
			l.outside("alice", "once a file")
			l.Delete(filesBucket, "alice")
		},
	} {
		t.Run(named[:min(len(named), 12)], func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				l.start().make(tree{"d/": "", "d/f": "F"})
				plan := moveOf("", "alice/")
				prepare(l, &plan)
				wantObstacle(t, l, plan, named)
			})
		})
	}
}

func TestAnObstacleThatAppearsLateOpensTheHomeAgain(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, mover := l.start(), l.start()
		p.put("f", "F")
		mover.interrupt(func() { l.outside("un//usable", "x") }, callOf("PutObject", ledgerKey))
		if _, refused := errors.AsType[*drive.ObstacleError](failure(mover.store.Mover().MoveHome(ctx, moveOf("", "alice/")))); !refused {
			t.Fatal("the move was not refused")
		}
		p.put("g", "G")
		l.Delete(filesBucket, "un//usable")
		l.start().moveHome("", "other/")
		p.at("other/").wantTree(tree{"f": "F", "g": "G"})
		p.at("alice/").wantTree(tree{})
	})
}

func TestAMoveKeepsWhatAnotherToolWritesMeanwhile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.limits.Batch = 1
		mover := l.start()
		mover.make(tree{"a": "A", "b": "B", "c": "C", "d": "D"})
		mover.interrupt(func() {
			l.outside("a", "changed after its copy")
			l.outside("b", "changed before")
			l.Delete(filesBucket, "c")
			l.outside("alice/d", "in the way")
			l.outside("new", "N")
		}, callOf("CopyObject", "alice/a"), callOf("HeadObject", "a"))
		if _, err := mover.store.Mover().MoveHome(ctx, moveOf("", "alice/")); err == nil || !strings.Contains(err.Error(), `"alice/d"`) {
			t.Fatalf("the move ended with %v", err)
		}
		for _, prefix := range []string{"", "alice/", "bob/"} {
			wantErr(t, failure(l.start().at(prefix).List(ctx, drive.Root)), drive.ErrHomeMoving)
		}
		wantErr(t, failure(mover.store.Mover().MoveHome(ctx, moveOf("", "other/"))), drive.ErrBusy)
		l.Delete(filesBucket, "alice/d")
		report, err := mover.store.Mover().MoveHome(ctx, moveOf("", "alice/"))
		must(t, err)
		equal(t, "what is missing or left behind", remarked(report), "c new")
		l.start().at("alice/").wantTree(tree{"a": "changed after its copy", "b": "changed before", "d": "D"})
	})
}

func TestOfTwoMovesAtOnceOneIsRefused(t *testing.T) {
	t.Parallel()
	for _, lead := range []time.Duration{0, 200 * time.Millisecond, 2 * time.Second} {
		inLab(t, func(t *testing.T, l *lab) {
			want, before := furnish(l, l.start())
			errs := make([]error, 2)
			var runs sync.WaitGroup
			for n := range errs {
				mover := l.start().store.Mover()
				runs.Go(func() { _, errs[n] = mover.MoveHome(ctx, moveOf("", "alice/")) })
				time.Sleep(lead)
			}
			runs.Wait()
			equal(t, "whether one has finished", slices.Contains(errs, nil), true)
			wantErr(t, errors.Join(errs...), drive.ErrBusy)
			l.wantMoved(want, "alice/")
			l.start().at("alice/").wantUnchanged(before)
		})
	}
}

// contents returns those of a file's revisions, newest first.
func (i *instance) contents(path drive.Path) string {
	i.t.Helper()
	revisions, err := i.Revisions(ctx, path)
	must(i.t, err)
	found := []string{i.read(path)}
	for _, revision := range revisions[1:] {
		file, err := i.RevisionFile(ctx, path, revision.Number)
		must(i.t, err)
		download, err := file.Open(ctx, drive.Span{})
		must(i.t, err)
		content, err := io.ReadAll(download)
		must(i.t, errors.Join(err, download.Close()))
		found = append(found, string(content))
	}
	return strings.Join(found, ", ")
}

// wantHistoryToFollow moves the home at a prefix into its folder alice, and gives bob the folder of that name.
func wantHistoryToFollow(t *testing.T, old *instance, top string) {
	old.make(household)
	old.put("x", "outer 2")
	old.put("bob/diary", "private 2")
	old.put("bob/deleted", "in the trash")
	must(t, old.Remove(ctx, "bob/deleted", none))
	old.put("alice/deleted", "undone by path")
	must(t, old.Remove(ctx, "alice/deleted", none))
	must(t, failure(old.Move(ctx, "x", "y", drive.Transfer{})))
	old.put("x", "another")
	old.moveHome(top, top+"alice/")

	bob := old.at(top + "bob/")
	versions, _, err := bob.Versions(ctx, drive.Root, 0)
	must(t, err)
	equal(t, "the versions that bob sees", len(versions), 0)
	wantErr(t, failure(bob.Restore(ctx, drive.Root, drive.RestorePoint{})), drive.ErrNotFound)
	bob.put("diary", "bob's")
	bob.put("diary", "bob's 2")
	equal(t, "bob's revisions", bob.contents("diary"), "bob's 2, bob's")
	_, _, err = old.Versions(ctx, drive.Root, 0)
	wantErr(t, err, drive.ErrHomeMoved)
	_, _, err = old.ListTrash(ctx, drive.Root)
	wantErr(t, err, drive.ErrHomeMoved)

	old.at(top+"alice/").put("y", "outer 3")
	old.moveHome(top+"alice/", top+"again/")
	alice := old.at(top + "again/")
	alice.scan()
	equal(t, "the revisions of y", alice.contents("y"), "outer 3, outer 2, outer")
	equal(t, "the revisions of x", alice.contents("x"), "another")
	equal(t, "the revisions of alice/x", alice.contents("alice/x"), "middle")
	equal(t, "the revisions of bob/diary", alice.contents("bob/diary"), "private 2, private")
	_, items, err := alice.ListTrash(ctx, drive.Root)
	must(t, err)
	must(t, failure(alice.RestoreTrash(ctx, items[slices.IndexFunc(items, func(it drive.Trashed) bool { return it.Path == "bob/deleted" })].At, drive.Untrash{})))
	equal(t, "the file from the trash", alice.read("bob/deleted"), "in the trash")
	equal(t, "the files that an undo brings back", alice.restore(drive.Root, drive.RestorePoint{}), 1)
	equal(t, "the file from the undo", alice.read("alice/deleted"), "undone by path")

	wantErr(t, failure(old.store.Mover().MoveHome(ctx, moveOf(top+"again/", top+"alice/"))), drive.ErrInvalid)
	must(t, old.store.Mover().FreeHome(ctx, top+"alice/"))
	next := old.at(top + "alice/")
	next.wantTree(tree{})
	versions, _, err = next.Versions(ctx, drive.Root, 0)
	must(t, err)
	equal(t, "the versions that the next alice sees", len(versions), 0)
}

func TestHistoryFollowsAMovedHomeAndNoOther(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{Versioned: true, PageSize: 3})
		wantHistoryToFollow(t, l.start().instance, "")
	})
}

func TestHistoryFollowsAMovedHomeOnTheRealStore(t *testing.T) {
	t.Parallel()
	r := rigIn(t, teststore.NewVersioned(t))
	wantHistoryToFollow(t, r.instance(), r.prefix)
}

func TestAHomeMovesOnTheRealStore(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.prefix, r.limits.CopyLimit = "", 6<<20
	old := r.instance()
	old.make(household)
	old.put("large", string(teststore.Noise(1, 11<<20)))
	old.put("é & <odd>+%", "name")
	want, before := old.tree(), seenByClients(old.infos())
	r.instance().moveHome("", "alice/")
	r.prefix = "alice/"
	moved := r.instance()
	moved.wantUnchanged(before)
	moved.wantTree(want)
	r.wantObjects(want)
	moved.wantRebuildable()
}

func TestAFileKeepsTheVersionsOfAPathWhoseKeyAMoveOfItsHomeUsesAgain(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(_ *testing.T, _ *lab, p *process) {
		p.make(tree{"a/": "", "a/f": "first"})
		time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(2 * time.Second))) // so that the rest shares one second
		p.put("a/f", "second")
		p.rename("a/f", "f")
		time.Sleep(time.Minute)
		p.moveHome("", "a/")
		p.at("a/").wantRevisions("f", "second", "first")
	})
}

func TestAMoveOfAHomeAddsNoVersionToAnObjectWithoutRoomForALabel(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		l.SetVersioning(filesBucket, true)
		l.limits.CopyLimit = 1 // so that the copy has another S3 ETag
		full := memstore.Attributes{Metadata: map[string]string{"note": strings.Repeat("n", 1950)}}
		l.Put(filesBucket, memstore.Object{Key: "f", Body: []byte("theirs"), Attributes: full})
		p := l.start()
		p.scan()
		time.Sleep(time.Minute)
		p.moveHome("", "a/")
		p.at("a/").wantRevisions("f", "theirs")
	})
}

func TestAnotherToolsEditOfTheSameSizeIsNotTakenForAMovesCopy(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		l.SetVersioning(filesBucket, true)
		l.outside("f", "AAAA")
		p := l.start()
		p.scan()
		time.Sleep(time.Minute)
		l.SetVersioning(filesBucket, false) // so that the edit replaces the copy
		p.moveHome("", "a/")
		time.Sleep(time.Minute)
		l.outside("a/f", "BBBB")
		l.SetVersioning(filesBucket, true)
		time.Sleep(time.Minute)
		moved := p.at("a/")
		moved.scan()
		moved.wantRevisions("f", "BBBB", "AAAA")
	})
}

func TestAMoveOfAHomeGivesNoFileTheVersionsOfAnEarlierOne(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		p.put("f", "earlier")
		time.Sleep(time.Minute)
		l.outside("f", "same")
		p.scan()
		time.Sleep(time.Minute)
		must(t, p.Remove(ctx, "f", none))
		time.Sleep(time.Minute)
		p.put("f", "same")
		time.Sleep(time.Minute)
		p.moveHome("", "a/")
		p.at("a/").wantRevisions("f", "same")
	})
}

func TestAChangeToTheLedgerIsMadeOnceItIsItsTurn(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket(filesBucket, memstore.Dialect{OneWritePerSecond: true})
		state := l.start().store.state()
		must(t, failure(state.Habits(ctx)))
		for range 3 {
			var changed time.Time
			must(t, ledger.Update(ctx, state, func(*ledger.Ledger) error {
				changed = time.Now()
				return nil
			}))
			if age := time.Since(changed); age > time.Second/2 {
				t.Errorf("the change was stored after %s of simulated time", age)
			}
		}
	})
}
