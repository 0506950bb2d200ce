package s3fs

import (
	"fmt"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/keys"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// storeFormat2 stores a head as format 2 had it, with no index of ids, around some entries.
func (l *lab) storeFormat2(entries []*manifest.Entry, jobs ...manifest.Job) {
	head := manifest.NewHead("")
	head.HasIndex, head.Bucket, head.Jobs = false, filesBucket, jobs
	head.Root.Marks, head.Root.Folder = 0, &manifest.Folder{Inline: entries}
	raw, err := record.Encode(head)
	must(l.t, err)
	l.Put(filesBucket, memstore.Object{Key: headKey, Body: raw})
}

// foreign stores another tool's object, and returns an entry for it.
func (l *lab) foreign(path drive.Path, id manifest.Token, props ...drive.Prop) *manifest.Entry {
	o := l.Put(filesBucket, memstore.Object{Key: string(path), Body: []byte(path)})
	return &manifest.Entry{
		Name: drive.Path(path.Name()), ID: id, ETag: manifest.NewToken(), Size: int64(len(path)), ModTime: o.Modified, Props: props,
		Object: manifest.Object{ETag: o.ETag, Stored: o.Modified.Unix(), Foreign: true},
	}
}

func TestAnUpgradeKeepsIDsAndLeavesASharedOneWithOneFile(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		const shared, own = manifest.Token(7), manifest.Token(8)
		mark := func(name, value string) drive.Prop {
			return drive.Prop{Space: "http://owncloud.org/ns", Name: name, XML: value}
		}
		linked := l.foreign("d/linked", shared, mark("share-types", shared.String()+" shared"))
		l.storeFormat2([]*manifest.Entry{
			l.foreign("a", shared),
			l.foreign("b", own, mark("favorite", own.String())),
			l.foreign("copy", 9, mark("favorite", own.String())),
			{Name: "d", ID: 10, ETag: 1, Folder: &manifest.Folder{Inline: []*manifest.Entry{linked}}},
		})
		before := l.storedHead().Root.ETag.String()
		p := l.start()
		ids := p.ids() // at the first look, before any maintenance
		must(t, p.Resume(ctx))

		p = l.start()
		equal(t, "the id of the file with a link", ids["d/linked"], shared.String())
		equal(t, "an id that only one file had", ids["b"], own.String())
		equal(t, "whether clients are told of the new id", p.stat(drive.Root).ETag != before, true)
		for path, want := range map[drive.Path]drive.Marks{"a": 0, "b": drive.Favourite, "copy": 0, "d/linked": drive.Linked | drive.LinkInUse} {
			equal(t, "the marks of "+string(path), p.stat(path).Marks, want)
			equal(t, "the number of its properties", len(p.stat(path).Props), 0)
		}
		p.wantLocated()
		equal(t, "the requests for maintenance afterwards", p.deferred.Load(), 0)
	})
}

func TestAnUpgradeFinishesAMoveOfFormat1OverAnotherToolsFile(t *testing.T) {
	t.Parallel()
	for _, writtenSince := range []bool{false, true} {
		inLab(t, func(t *testing.T, l *lab) {
			source := l.foreign("new", 7)
			l.outside("old", "to be replaced")
			l.storeFormat2([]*manifest.Entry{manifest.Named("old", source)}, manifest.Job{
				ID: 1, Kind: manifest.Move, Path: "old", From: "new", Work: manifest.Work{Entry: source},
			})
			want := tree{"old": "new"}
			if l.jumped.Add(int64(time.Minute)); writtenSince {
				want = tree{"old": "theirs", "new": "new"}
				l.outside("old", "theirs")
			}
			p := l.start()
			must(t, p.Resume(ctx))
			p.wantTree(want)
			l.wantObjects(want)
		})
	}
}

// Formats 1 and 2 turn a Put into a Stamp or a Fence under the same id.
func TestAnOldInstanceMayTurnAPutIntoAStamp(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		file := &manifest.Entry{ID: 7, ETag: 8, Size: 1, ModTime: l.Now().UTC()}
		o := l.Put(filesBucket, memstore.Object{Key: "f", Body: []byte("x"), Attributes: memstore.Attributes{Metadata: object.LabelOf(file).Attributes("f", nil).Metadata}})
		put := manifest.Job{ID: 1, Kind: manifest.Put, Path: "f", Holder: 2, Expires: l.Now().Add(11 * time.Second), Since: l.Now()}
		put.Entry, put.Restamp = file, true
		l.storeFormat2(nil, put)
		p := l.start()
		p.stat("f") // finds that the Put has landed

		landed := manifest.Named("f", file)
		landed.Object = manifest.Object{ETag: o.ETag, Stored: o.Modified.Unix()}
		stamp := manifest.NewStamp("f", landed)
		stamp.ID, stamp.Holder, stamp.Expires, stamp.Since = put.ID, put.Holder, put.Expires, put.Since
		l.storeFormat2([]*manifest.Entry{landed}, stamp)
		equal(t, "the listing", p.rootNames(), "f")
	})
}

func TestAListingBeforeTheUpgradeLeavesNoSharedID(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeFormat2([]*manifest.Entry{l.foreign("a", 7), l.foreign("b", 7)})
		l.jumped.Add(int64(time.Minute))
		l.outside("b", "edited")
		l.outside("c", "new")
		p := l.start()
		p.rootNames()
		must(t, p.Resume(ctx))
		p.scan()
		equal(t, "the id of the first by path", p.ids()["a"], manifest.Token(7).String())
		p.wantLocated()
	})
}

func TestAFullBucketOfFormat2StillFindsIDs(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeFormat2([]*manifest.Entry{l.foreign("a", 7)})
		full := refusal(func(call *memstore.Call, _ string) error {
			if call.Operation == "PutObject" {
				return memstore.Refusal(http.StatusInsufficientStorage, "XMinioStorageFull")
			}
			return nil
		})
		l.refuse.Store(&full)
		p := l.start()
		p.stat("a")
		if _, err := drive.Find(ctx, p, 7); err != nil {
			t.Errorf("finding an id: %v", err)
		}
		if _, err := p.Scan(ctx, drive.Root, drive.ScanOptions{}); err != nil {
			t.Errorf("a scan: %v", err)
		}
	})
}

func (l *lab) refusingCommits(status int, code string) {
	l.refuse.Store(new(refusal(func(call *memstore.Call, key string) error {
		if call.Operation == "PutObject" && key == headKey {
			return memstore.Refusal(status, code)
		}
		return nil
	})))
}

func TestAReadOnlyBucketOfFormat2IsServed(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeFormat2([]*manifest.Entry{l.foreign("a", 7)})
		l.refusingCommits(http.StatusForbidden, "AccessDenied")
		equal(t, "the id", l.start().stat("a").ID, manifest.Token(7).String())
	})
}

func TestAPassingFaultDoesNotLetTheUpgradeShowASharedID(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeFormat2([]*manifest.Entry{l.foreign("a", 7), l.foreign("b", 7)})
		l.refusingCommits(http.StatusServiceUnavailable, "SlowDown")
		p := l.start()
		if file, err := p.Stat(ctx, "b"); err == nil {
			t.Errorf("the id %s was shown before it was settled", file.ID)
		}
		l.heal()
		if p.stat("a").ID == p.stat("b").ID {
			t.Error("both files have one id")
		}
	})
}

// storeFarTwins stores a home in which "a" and "z/linked" share the id 7, and the upgrade's first two steps reach only "a".
func (l *lab) storeFarTwins() {
	l.shape = manifest.DefaultShape
	const shared = manifest.Token(7)
	entries := []*manifest.Entry{l.foreign("a", shared)}
	for n := range 20 {
		folder := &manifest.Entry{Name: drive.Path(fmt.Sprintf("b%02d", n)), ID: manifest.NewID(), ETag: 1, Folder: new(manifest.Folder)}
		for m := range 2000 {
			folder.Folder.Inline = append(folder.Folder.Inline, &manifest.Entry{Name: drive.Path(fmt.Sprintf("%04d", m)), ID: manifest.NewID(), ETag: 1})
		}
		entries = append(entries, folder)
	}
	linked := l.foreign("z/linked", shared, drive.Prop{Space: "http://owncloud.org/ns", Name: "share-types", XML: shared.String() + " shared"})
	l.storeFormat2(append(entries, l.foreign("c", 8), &manifest.Entry{Name: "z", ID: 10, ETag: 1, Folder: &manifest.Folder{Inline: []*manifest.Entry{linked}}}))
}

// Links that lead to an unmarked file are dropped, so a wrong answer here would end one for good.
func TestAnIDNeverLeadsToTheFileThatTheUpgradeWillTakeItFrom(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeFarTwins()
		p := l.start()
		p.stat("c")
		found, err := drive.Find(ctx, p, 7)
		must(t, err)
		equal(t, "the file with the id", found.Path, "z/linked")
	})
}

func TestACopyDuringTheUpgradeLeavesNoSharedID(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeFarTwins()
		p := l.start()
		p.stat("c")
		must(t, failure(p.Copy(ctx, "c", "z/linked", drive.Transfer{Overwrite: true})))
		must(t, p.Resume(ctx))
		equal(t, "the id of the file with a link", p.stat("z/linked").FileID(), 7)
		if p.stat("a").FileID() == 7 {
			t.Error("the other file has it too")
		}
	})
}

// storeLargeFormat2 stores a manifest in pages, with no objects but that of the file f.
func (l *lab) storeLargeFormat2(folders, files int) {
	l.shape = manifest.DefaultShape
	head := manifest.NewHead("")
	head.Root.Folder = new(manifest.Folder)
	for n := range folders {
		folder := &manifest.Entry{Name: drive.Path(fmt.Sprintf("%04d", n)), ID: manifest.NewID(), ETag: 1, Folder: new(manifest.Folder)}
		for m := range files {
			folder.Folder.Inline = append(folder.Folder.Inline, &manifest.Entry{Name: drive.Path(fmt.Sprintf("%06d", m)), ID: manifest.NewID(), ETag: 1})
		}
		head.Root.Folder.Inline = append(head.Root.Folder.Inline, folder)
	}
	state := manifest.NewState(head, nil, l.Now())
	pages, err := state.Fold(l.shape)
	must(l.t, err)
	for name, page := range pages {
		raw, err := record.Encode(page)
		must(l.t, err)
		l.Put(filesBucket, memstore.Object{Key: keys.Home("").State() + "pages/" + name.String(), Body: raw})
	}
	state.Root.Folder.Inline = []*manifest.Entry{l.foreign("f", 7)}
	state.HasIndex, state.Bucket, state.Root.Marks = false, filesBucket, 0
	raw, err := record.Encode(&state.Head)
	must(l.t, err)
	l.Put(filesBucket, memstore.Object{Key: headKey, Body: raw})
}

func TestAMoveDuringTheUpgradeDoesNotWorkAtIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeLargeFormat2(1500, 20)
		p := l.start()
		p.stat("f")
		for _, names := range [][2]drive.Path{{"f", "g"}, {"g", "h"}} {
			calls := p.during(func() { must(t, failure(p.Move(ctx, names[0], names[1], drive.Transfer{}))) })
			if len(calls) > 15 {
				t.Errorf("renaming one file takes %d requests", len(calls))
			}
		}
	})
}

// Twelve previews are asked for by id while the index is being built.
func TestLookupsDoNotLengthenTheCommitsOfTheUpgrade(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.storeLargeFormat2(600, 100)
		p := l.start()
		p.stat("f")
		var lookups sync.WaitGroup
		for range 12 {
			lookups.Go(func() { _, _ = p.Locate(ctx, 1) })
		}
		lookups.Wait()
		if head := l.storedHead(); head.Commits.Count < 4 {
			t.Errorf("60,000 entries were registered in %d commits", head.Commits.Count)
		}
	})
}
