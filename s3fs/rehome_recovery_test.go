package s3fs

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/home"
	"github.com/bucketdav/bucketdav/s3fs/internal/lease"
)

var fiveFiles = tree{"a": "A", "b": "B", "c": "C", "d": "D", "e": "E"}

// stopHalfway leaves a move of fiveFiles to alice/ with two files moved, and a third copied.
func stopHalfway(l *lab, plan drive.MovePlan) {
	l.limits.Batch = 2
	l.refusing("Copy", "d", http.StatusForbidden, "AccessDenied")
	if _, err := l.start().store.Mover().MoveHome(ctx, plan); err == nil || !strings.Contains(err.Error(), `"d"`) {
		l.t.Errorf("the move ended with %v", err)
	}
	l.heal()
}

func TestASecondRunLeavesAClosedManifestAlone(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		second := l.start()
		l.start().make(fiveFiles)
		var closed string
		head := func() string { return string(l.Object(filesBucket, second.statePrefix()+"head").Body) }
		second.interrupt(func() {
			stopHalfway(l, moveOf("", "alice/"))
			closed = head()
		}, callOf("HeadObject", "alice"))
		wantErr(t, failure(second.store.Mover().MoveHome(ctx, moveOf("", "alice/"))), drive.ErrBusy)
		equal(t, "the closed head", head(), closed)
		l.start().moveHome("", "alice/")
		l.wantMoved(fiveFiles, "alice/")
	})
}

func TestAMoveResumesWhateverHasBecomeOfTheOldHead(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*lab, *process){
		"lost": func(l *lab, p *process) { l.Delete(filesBucket, p.statePrefix()+"head") },
		"scanned": func(l *lab, p *process) {
			config := p.store.homeConfig
			config.Journal.OpensClosed = true
			must(l.t, failure(home.New(config, "").Reconcile(ctx, drive.Root, drive.ScanOptions{})))
		},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(_ *testing.T, l *lab) {
				p := l.start()
				p.make(fiveFiles)
				before := seenByClients(p.infos())
				stopHalfway(l, moveOf("", "alice/"))
				change(l, p)
				l.start().moveHome("", "alice/")
				l.wantMoved(fiveFiles, "alice/")
				l.start().at("alice/").wantUnchanged(before)
			})
		})
	}
}

func TestAnUnfinishedMoveRemembersItsSingleUser(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().make(fiveFiles)
		plan := moveOf("", "alice/")
		plan.Single = "ann"
		stopHalfway(l, plan)
		moves, err := l.start().store.Mover().Moves(ctx)
		must(t, err)
		equal(t, "the move", moves[0], drive.HomeMove{To: "alice/", Single: "ann", Begun: true})
	})
}

func TestAHeadFromBeforeAMoveOpensNothing(t *testing.T) {
	t.Parallel()
	for _, known := range []string{"by its date", "by adoption", "as closed"} {
		t.Run(known, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p := l.start().at("bob/")
				p.make(tree{"a": "A", "b": "B"})
				p.scan()
				var saved []memstore.Object
				for _, o := range l.Objects(filesBucket, drive.StateFolder+"/homes/") {
					saved = append(saved, memstore.Object{Key: o.Key, Body: o.Body})
				}
				l.start().moveHome("bob/", "people/bob/")
				wantErr(t, failure(p.Stat(ctx, drive.Root)), drive.ErrHomeMoved)
				if known == "by its date" {
					time.Sleep(time.Hour)
				}
				for _, o := range saved {
					l.Put(filesBucket, o)
				}
				if known == "by adoption" {
					must(t, l.start().store.Adopt(ctx))
				}
				if known != "as closed" {
					p = l.start().at("bob/")
				}
				wantErr(t, failure(p.tryPut(ctx, "late", "lost", none)), drive.ErrHomeMoved)
				wantErr(t, failure(p.List(ctx, drive.Root)), drive.ErrHomeMoved)
				l.start().at("people/bob/").wantTree(tree{"a": "A", "b": "B"})
				must(t, l.start().store.Mover().FreeHome(ctx, "bob/"))
				p.scan()
				p.wantTree(tree{})
			})
		})
	}
}

func TestAnInstanceThatHasSeenNoHeadLearnsOfAMove(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		early := l.start().Drive.(homeDrive)
		must(t, early.CheckOpen(ctx))
		l.outside("f", "F")
		l.start().moveHome("", "alice/")
		l.loseManifests(filesBucket)
		wantErr(t, early.CheckOpen(ctx), drive.ErrHomeMoved)
	})
}

func TestADamagedLedgerNamesItsCureAndSparesHomesThatHaveAHead(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.start().at("bob/").put("f", "F")
		l.outside(ledgerKey, "damaged")
		l.start().at("bob/").wantTree(tree{"f": "F"})
		_, err := l.start().at("new/").Stat(ctx, drive.Root)
		if !errors.Is(err, record.ErrDamaged) || !strings.Contains(err.Error(), ledgerKey) || !strings.Contains(err.Error(), "restore it") {
			t.Errorf("a new home got %v", err)
		}
		l.Delete(filesBucket, ledgerKey)
		l.start().at("new/").wantTree(tree{})
	})
}

func TestAMoveThatHasNotBegunBindsNobody(t *testing.T) {
	t.Parallel()
	for _, end := range []string{"interrupted", "killed"} {
		t.Run(end, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				p, mover := l.start(), l.start()
				p.put("a", "A")
				running, interrupt := context.WithCancel(ctx)
				defer interrupt()
				mover.interrupt(func() {
					if interrupt(); end == "killed" {
						outage := refusal(func(*memstore.Call, string) error { return memstore.Refusal(http.StatusServiceUnavailable, "SlowDown") })
						l.refuse.Store(&outage)
					}
				}, callOf("PutObject", ledgerKey), func(call *memstore.Call) bool {
					return call.Operation == "CopyObject" && strings.HasPrefix(call.Keys[0], "alcie/")
				})
				wantErr(t, failure(mover.store.Mover().MoveHome(running, moveOf("", "alcie/"))), context.Canceled)
				if l.heal(); end == "killed" {
					wantErr(t, failure(p.Stat(ctx, drive.Root)), drive.ErrHomeMoving)
				} else {
					p.scan()
					p.wantTree(tree{"a": "A"})
				}
				l.start().moveHome("", "alice/")
				l.wantMoved(tree{"a": "A"}, "alice/")
				p.at("alcie/").wantTree(tree{})
			})
		})
	}
}

func TestAMoveGetsPastASourceThatCannotBeDeleted(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		want := tree{"a": "A", "held": "H", "alice/": "", "alice/also held": "inner"}
		p.make(want)
		l.refusing("Delete", "held", http.StatusForbidden, "AccessDenied")
		report, err := l.start().store.Mover().MoveHome(ctx, moveOf("", "alice/"))
		must(t, err)
		equal(t, "what is left behind", remarked(report), "alice/also held held")
		equal(t, "whether the report says why", strings.Contains(report.Remarks[1].Detail, "cannot be deleted"), true)
		moved := p.at("alice/")
		moved.scan()
		want["also held"] = "inner"
		moved.wantTree(want)
	})
}

func TestAMoveStopsAtASourceWhoseKeyItNeeds(t *testing.T) {
	t.Parallel()
	for _, want := range []tree{
		{"x": "outer", "alice/": "", "alice/x": "inner"},
		{"x/": "", "x/f": "outer", "alice/": "", "alice/x": "inner"},
		{"d": "outer", "alice/": "", "alice/d/": "", "alice/d/x": "inner"},
	} {
		inLab(t, func(t *testing.T, l *lab) {
			l.start().make(want)
			l.refusing("Delete", "x", http.StatusForbidden, "AccessDenied")
			if _, err := l.start().store.Mover().MoveHome(ctx, moveOf("", "alice/")); err == nil || !strings.Contains(err.Error(), "after its copy") {
				t.Fatalf("the move of %v ended with %v", want, err)
			}
			l.heal()
			l.start().moveHome("", "alice/")
			l.wantMoved(want, "alice/")
		})
	}
}

func TestAClockThatIsSetKeepsNoLaterRunWaiting(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.limits.Batch = 1
		mover := l.start()
		mover.make(fiveFiles)
		l.refusing("Copy", "c", http.StatusInternalServerError, "InternalError") // which leaves in doubt whether the copy will arrive
		// Each reply tells the time anew, so the clock is set during every call from then on.
		set := func(call *memstore.Call) {
			if mover.set.Load() != 0 || callOf("CopyObject", "alice/c")(call) {
				mover.set.Add(int64(time.Hour))
			}
		}
		mover.before.Store(&set)
		wantErr(t, failure(mover.store.Mover().MoveHome(ctx, moveOf("", "alice/"))), lease.ErrLapsed)
		l.heal()
		l.start().moveHome("", "alice/")
		l.wantMoved(fiveFiles, "alice/")
	})
}

func TestARunAfterTheEndRepeatsWhatWasLeftBehind(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		mover := l.start()
		mover.make(tree{"a": "A", "held": "H"})
		l.refusing("Delete", "held", http.StatusForbidden, "AccessDenied")
		mover.interrupt(func() { l.outside("new", "N") }, callOf("CopyObject", "alice/a"))
		for _, p := range []*process{mover, l.start()} {
			report, err := p.store.Mover().MoveHome(ctx, moveOf("", "alice/"))
			must(t, err)
			equal(t, "what is left behind", remarked(report), "held new")
		}
		moves, err := l.start().store.Mover().Moves(ctx)
		must(t, err)
		equal(t, "what is on record", remarked(*moves[0].Report), "held new")
	})
}

func TestAServerThatHasNotFollowedAMoveDeniesNoLink(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.put("f", "F")
		p.moveHome("", "alice/")
		links := link.New(p.store, account.New(p.store.Records(), nil))
		moved, stale := account.User{Name: "alice", Home: "alice/"}, account.User{Name: "alice"}
		made, err := links.Create(ctx, moved, "f", link.Settings{})
		must(t, err)
		wantErr(t, links.Revoke(ctx, stale, made.ID), drive.ErrHomeMoved)
		wantErr(t, failure(links.Get(ctx, stale, made.ID)), drive.ErrHomeMoved)
		wantErr(t, failure(links.List(ctx, stale)), drive.ErrHomeMoved)
		single := link.New(p.store, account.New(p.store.Records(), &account.Single{Name: stale.Name}))
		wantErr(t, failure(single.Open(ctx, made.Token, link.Credentials{})), drive.ErrHomeMoved)
		must(t, links.Revoke(ctx, moved, made.ID))
		wantErr(t, links.Revoke(ctx, moved, made.ID), drive.ErrNotFound)
	})
}

func TestAskingForALinkThatIsGoneIndexesNothing(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		owner := account.User{Name: "alice"}
		linksOf := func(p *process) *link.Service {
			return link.New(p.store, account.New(p.store.Records(), &account.Single{Name: owner.Name}))
		}
		p := l.start()
		p.put("f", "F")
		made, err := linksOf(p).Create(ctx, owner, "f", link.Settings{})
		must(t, errors.Join(err, linksOf(p).Revoke(ctx, owner, made.ID)))
		l.Delete(filesBucket, headKey)
		p = l.start()
		calls := p.during(func() {
			wantErr(t, failure(linksOf(p).Open(ctx, made.Token, link.Credentials{})), link.ErrNoLink)
			must(t, failure(linksOf(p).List(ctx, owner)))
		})
		equal(t, "the listings and writes", count(calls, "ListObjectsV2")+count(calls, "PutObject"), 0)
	})
}

func TestNoRevocationIsAcknowledgedThatOnlyTheOldHomeHas(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, other, owner := l.start(), l.start(), account.User{Name: "alice"}
		linksOf := func(p *process) *link.Service { return link.New(p.store, account.New(p.store.Records(), nil)) }
		p.put("f", "F")
		made, err := linksOf(p).Create(ctx, owner, "f", link.Settings{})
		must(t, err)
		// Both have found the home open. The other's write comes after the move, and refuses the first's.
		write := callOf("PutObject", p.statePrefix()+"shelf/links/all")
		other.interrupt(func() { l.start().moveHome("", "alice/") }, write)
		p.interrupt(func() { wantErr(t, linksOf(other).Revoke(ctx, owner, made.ID), drive.ErrHomeMoved) }, write)
		wantErr(t, linksOf(p).Revoke(ctx, owner, made.ID), drive.ErrHomeMoved)
	})
}

func TestAMoveKeepsMetadataThatAnotherToolChangesAfterTheCopy(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		// Such metadata leaves no room for a label.
		write := func(letter string) {
			l.Put(filesBucket, memstore.Object{Key: "f", Body: []byte("F"), Attributes: memstore.Attributes{Metadata: map[string]string{"note": strings.Repeat(letter, 2000)}}})
		}
		write("a")
		mover := l.start()
		mover.interrupt(func() { write("b") }, callOf("CopyObject", "alice/f"), callOf("HeadObject", "f"))
		mover.moveHome("", "alice/")
		equal(t, "the note's first letter", l.Object(filesBucket, "alice/f").Metadata["note"][:1], "b")
	})
}

func TestARenewalOfAMovesLeaseCountsFromItsTurn(t *testing.T) {
	t.Parallel()
	inLab(t, func(_ *testing.T, l *lab) {
		l.limits.Batch = 1
		mover := l.start()
		files := tree{}
		for n := range 12 {
			files[fmt.Sprint("f", n)] = "x"
		}
		mover.make(files)
		// A renewal waits as long again for the progress that is being saved.
		slow := func(call *memstore.Call) {
			if callOf("PutObject", ledgerKey)(call) && l.Object(filesBucket, "alice/f0") != nil {
				time.Sleep(1350 * time.Millisecond)
			}
		}
		mover.before.Store(&slow)
		mover.moveHome("", "alice/")
		l.wantMoved(files, "alice/")
	})
}

func TestAMoveOutlastsALostReplyToTheCommitThatEmptiesTheOldHead(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		mover := l.start()
		var lost atomic.Bool
		mover.lateAnswer = func(call *memstore.Call) bool {
			return mover.headCall("PutObject")(call) && l.Object(filesBucket, "alice/a") != nil && !lost.Swap(true)
		}
		l.start().make(fiveFiles)
		mover.moveHome("", "alice/")
		equal(t, "whether a reply was lost", lost.Load(), true)
		l.wantMoved(fiveFiles, "alice/")
	})
}
