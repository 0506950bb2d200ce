package s3fs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

func versionedInstance(t *testing.T) *instance {
	t.Helper()
	return rigIn(t, teststore.NewVersioned(t)).instance()
}

// wantTrash checks where the entries at a trash path were, and returns their trash paths in that order.
func (i *instance) wantTrash(at drive.Path, places ...drive.Path) []drive.Path {
	i.t.Helper()
	_, entries, err := i.ListTrash(ctx, at)
	must(i.t, err)
	slices.SortStableFunc(entries, func(a, b drive.Trashed) int { return strings.Compare(string(a.Path), string(b.Path)) })
	var got, paths []drive.Path
	for _, e := range entries {
		got, paths = append(got, e.Path), append(paths, e.At)
	}
	if !slices.Equal(got, places) {
		i.t.Fatalf("the trash holds %q, want %q", got, places)
	}
	return paths
}

// trash deletes a path and returns its item, which must be the only one.
func (i *instance) trash(path drive.Path) drive.Path {
	i.t.Helper()
	must(i.t, i.Remove(ctx, path, none))
	return i.wantTrash(drive.Root, path)[0]
}

func (i *instance) untrash(at drive.Path) drive.Info {
	i.t.Helper()
	result, err := i.RestoreTrash(ctx, at, drive.Untrash{})
	must(i.t, err)
	return result.Info
}

// expireVersions does to the keys with some prefix what a lifecycle rule would.
func (i *instance) expireVersions(prefix string) {
	i.t.Helper()
	for v := range i.Client.ListObjectsIter(ctx, i.Name, minio.ListObjectsOptions{Prefix: i.prefix + prefix, WithVersions: true, Recursive: true}) {
		if must(i.t, v.Err); !v.IsLatest {
			must(i.t, i.Client.RemoveObject(ctx, i.Name, v.Key, minio.RemoveObjectOptions{VersionID: v.VersionID}))
		}
	}
}

func contentOf(t testing.TB, file drive.OldFile) string {
	t.Helper()
	download, err := file.Open(ctx, drive.Span{Length: 1})
	must(t, err)
	content, err := io.ReadAll(download)
	must(t, errors.Join(err, download.Close()))
	return string(content)
}

func TestAFolderIsOneItemAndComesBackAsItWasDeleted(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	want := with(folder, tree{"d/empty/": "", "d/\xff <&>": "odd", "d/zero": ""})
	i.make(with(want, tree{"d/moved": "M", "d/earlier": "E"}))
	colour := drive.Prop{Space: "x:", Name: "colour", XML: "red"}
	before, err := i.Patch(ctx, "d/a", drive.Patch{ModTime: time.Unix(1e9, 0), Props: []drive.PropChange{{Prop: colour}}}, none)
	must(t, err)
	must(t, failure(i.Move(ctx, "d/moved", "moved", drive.Transfer{})))
	must(t, i.Remove(ctx, "d/earlier", none))
	must(t, i.Remove(ctx, "d", none))

	other := i.instance()
	var items []drive.Path
	calls := other.During(func() { items = other.wantTrash(drive.Root, "d", "d/earlier") })
	equal(t, "the listings of versions", count(calls, "ListObjectVersions"), 0)
	other.untrash(items[0])
	i.wantTree(with(want, tree{"moved": "M"}))
	i.wantTrash(drive.Root, "d/earlier")
	if back := i.stat("d/a"); back.ID == before.ID || !back.ModTime.Equal(before.ModTime) || !slices.Equal(back.Props, before.Props) {
		t.Errorf("%+v came back as %+v", before, back)
	}
	wantErr(t, failure(i.RestoreTrash(ctx, items[0], drive.Untrash{})), drive.ErrNotFound)
}

func TestPartsOfADeletedFolderAreReadRestoredAndPurged(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.make(with(folder, tree{"d/c": "content"}))
	item := i.trash("d")
	parts := i.wantTrash(item, "d/a", "d/c", "d/s")
	file, err := i.TrashedFile(ctx, parts[1])
	must(t, err)
	equal(t, "a deleted file's content", contentOf(t, file), "content")

	i.untrash(parts[2].Join("b"))
	must(t, i.PurgeTrash(ctx, parts[1]))
	i.wantTree(tree{"d/": "", "d/s/": "", "d/s/b": "B"})
	left, _, err := i.ListTrash(ctx, item)
	must(t, err)
	equal(t, "the size of what is left", left.Size, 1)
	i.untrash(item)
	i.wantTree(folder)
	for _, bad := range []drive.Path{item, "..", "trash-index", item + "0"} {
		wantErr(t, i.PurgeTrash(ctx, bad), drive.ErrNotFound)
	}
}

func TestRestoringOverwritesOnlyWhenToldTo(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.make(tree{"d/": "", "d/a.txt": "old", "d/b": "B"})
	item := i.trash("d")
	i.make(tree{"d/": "", "d/a.txt": "new", "d/a (restored).txt": "other"})
	i.untrash(item)
	want := tree{"d/": "", "d/a.txt": "new", "d/a (restored).txt": "other", "d/a (restored 2).txt": "old", "d/b": "B"}
	i.wantTree(want)

	item = i.trash("d/b")
	wantErr(t, failure(i.RestoreTrash(ctx, item, drive.Untrash{To: "d/a.txt"})), drive.ErrExists)
	wantErr(t, failure(i.RestoreTrash(ctx, item, drive.Untrash{To: "none/b"})), drive.ErrNoParent)
	wantErr(t, failure(i.RestoreTrash(ctx, item, drive.Untrash{To: "d", Overwrite: true})), drive.ErrExists)
	result, err := i.RestoreTrash(ctx, item, drive.Untrash{To: "d/a.txt", Overwrite: true})
	must(t, err)
	equal(t, "whether a file was created", result.Created, false)
	equal(t, "the restored file", i.read("d/a.txt"), "B")
	revisions, err := i.Revisions(ctx, "d/a.txt")
	must(t, err)
	equal(t, "the size of the version that it replaced", revisions[1].Size, int64(len("new")))
}

func TestRestoringRespectsTheQuotaAndLocks(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.make(folder)
	item := i.trash("d")
	wantErr(t, failure(i.store.Drive(i.prefix, 1).RestoreTrash(ctx, item, drive.Untrash{})), drive.ErrQuota)
	i.wantTree(tree{})

	i.make(tree{"d/": "", "d/s/": ""})
	lock, _, err := i.Lock(ctx, drive.Lock{Root: "d/s", Deep: true}, 0, none)
	must(t, err)
	_, err = i.RestoreTrash(ctx, item, drive.Untrash{})
	if _, locked := errors.AsType[*drive.LockedError](err); !locked {
		t.Fatalf("a restore into a locked folder gave %v", err)
	}
	i.wantTrash(item, "d/s")
	must(t, i.Unlock(ctx, "d/s", lock.Token, ""))
	i.untrash(item)
	i.wantTree(folder)
}

func TestARestoreThatRunsOutOfTimeGoesOnWhenRepeated(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.MakeBucket("versioned", memstore.Dialect{Versioned: true})
		p := l.start(inBuckets("versioned", ""))
		p.make(with(folder, tree{"d/c": "C"}))
		item := p.trash("d")
		short, cancel := context.WithTimeout(ctx, 3*time.Second)
		defer cancel()
		// The first folder takes more than half of the time that is left.
		slowFolder := func(call *memstore.Call) {
			if deadline, _ := short.Deadline(); call.Operation == "PutObject" && call.Keys[0] == "e/" {
				time.Sleep(time.Until(deadline) * 6 / 10)
			}
		}
		p.before.Store(&slowFolder)
		wantErr(t, failure(p.RestoreTrash(short, item, drive.Untrash{To: "e"})), drive.ErrBusy)
		must(t, short.Err())
		p.before.Store(nil)
		must(t, failure(p.RestoreTrash(ctx, item, drive.Untrash{To: "e"})))
		p.wantTree(tree{"e/": "", "e/a": "A", "e/c": "C", "e/s/": "", "e/s/b": "B"})
		p.wantTrash(drive.Root)
	})
}

func TestTheTrashIsListedFromItsIndexAndEmptiedWithoutDeletingVersions(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	var places []drive.Path
	for n := range 18 {
		places = append(places, drive.Path(fmt.Sprintf("f%02d", n)))
		i.put(places[n], "F")
		must(t, i.Remove(ctx, places[n], none))
	}
	items := i.wantTrash(drive.Root, places...)
	must(t, i.PurgeTrash(ctx, items[0]))
	other := i.instance()
	if calls := other.During(func() { other.wantTrash(drive.Root, places[1:]...) }); len(calls) > 6 {
		t.Errorf("listing the trash again took %v", calls)
	}
	must(t, i.PurgeTrash(ctx, drive.Root))
	i.wantTrash(drive.Root)
	equal(t, "the files that undo still brings back", i.restore("f00", drive.RestorePoint{}), 1)
}

func TestTheTrashsIndexNoticesAChangeThatKeepsARecordsSize(t *testing.T) {
	inVersionedLab(t, func(t *testing.T, _ *lab, p *process) {
		var places []drive.Path
		for n := range 18 {
			places = append(places, drive.Path(fmt.Sprintf("f%02d", n)))
			p.put(places[n], "F")
			must(t, p.Remove(ctx, places[n], none))
		}
		name := "history/trash/" + string(p.wantTrash(drive.Root, places...)[0])
		old, _, err := p.Shelf().Get(ctx, name)
		must(t, err)
		data, err := record.Decode[json.RawMessage](old)
		must(t, err)
		var changed []byte
		for n := 100; len(changed) != len(old); n++ { // the checksum's length varies
			places[0] = drive.Path(fmt.Sprint(n))
			changed, err = record.Encode(new(json.RawMessage(strings.Replace(string(*data), `"f00"`, fmt.Sprintf("%q", places[0]), 1))))
			must(t, err)
		}
		must(t, p.Shelf().Put(ctx, name, changed))
		p.wantTrash(drive.Root, places...)
	})
}

func TestMaintenanceDropsItemsThatAreOldOrHaveLostTheirVersions(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.make(with(folder, tree{"gone": "G", "kept": "K", "empty/": ""}))
	must(t, failure(i.Move(ctx, "kept", "moved", drive.Transfer{})))
	for _, path := range []drive.Path{"d", "empty", "gone", "moved"} {
		must(t, i.Remove(ctx, path, none))
	}
	i.expireVersions("gone")
	i.expireVersions("d/a")
	items := i.wantTrash(drive.Root, "d", "empty", "gone", "moved")
	wantErr(t, failure(i.RestoreTrash(ctx, items[2], drive.Untrash{})), drive.ErrNotFound)
	i.scan()
	i.wantTrash(drive.Root, "d", "empty", "moved")
	wantErr(t, failure(i.RestoreTrash(ctx, items[0], drive.Untrash{})), drive.ErrNotFound)
	i.wantTree(tree{"d/": "", "d/s/": "", "d/s/b": "B"})

	i.skip((drive.HistoryDays + 1) * 24 * time.Hour)
	i.scan()
	records, err := i.Shelf().List(ctx, "history/")
	must(t, err)
	equal(t, "the number of records left", len(records), 0)
}

func TestAFileThatTheStoreRefusesToDeleteIsNotInTheTrash(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.put("f", "F")
	i.Inject(func(c teststore.Call) (*http.Response, error) {
		if strings.HasPrefix(c.Operation, "DeleteObject") && !strings.Contains(c.Key, drive.StateFolder) {
			return c.Refuse(http.StatusForbidden, "AccessDenied")
		}
		return c.Send()
	})
	equal(t, "whether the delete failed", i.Remove(ctx, "f", none) != nil, true)
	i.wantTrash(drive.Root)
	i.Inject(nil)
	i.trash("f")
}

func TestARefusedDeleteLeavesNothingInTheTrashWhateverFollows(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		p.make(papers)
		l.refusing("Delete", "", http.StatusForbidden, "AccessDenied")
		wantErr(t, p.Remove(ctx, "f", none), drive.ErrRefused)
		wantErr(t, p.Remove(ctx, "d", none), drive.ErrRefused)
		wantErr(t, failure(p.Move(ctx, "f", "d", drive.Transfer{Overwrite: true})), drive.ErrRefused)
		l.refusing("Delete", "d/s/b", http.StatusForbidden, "AccessDenied")
		_, partial := errors.AsType[*drive.PartialError](p.Remove(ctx, "d", none))
		equal(t, "whether the last delete is partial", partial, true)
		l.heal()
		p.rename("f", "g")
		p.put("d/s/b", "edited")
		p.wantTrash(p.wantTrash(drive.Root, "d")[0], "d/a", "d/empty")
	})
}

func TestTheCurrentRevisionHasTheFilesMtime(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		full := memstore.Attributes{Metadata: map[string]string{"note": strings.Repeat("x", 1900)}}
		l.Put(filesBucket, memstore.Object{Key: "f", Body: []byte("F"), Attributes: full})
		p.scan()
		must(t, failure(p.Patch(ctx, "f", drive.Patch{ModTime: time.Unix(1e9, 0)}, none)))
		revisions, err := p.Revisions(ctx, "f")
		must(t, err)
		equal(t, "the mtime", revisions[0].ModTime.Unix(), 1e9)
	})
}

func TestAFileThatComesBackFromABackupStaysInTheTrash(t *testing.T) {
	t.Parallel()
	inVersionedLab(t, func(t *testing.T, l *lab, p *process) {
		put := p.put("f", "F")
		must(t, failure(p.Patch(ctx, "f", drive.Patch{Mark: drive.Favourite}, none)))
		restore := l.backUp(filesBucket, "f")
		p.trash("f")
		time.Sleep(time.Minute)
		restore(filesBucket)
		p.scan()
		back := p.stat("f")
		equal(t, "whether it has its id and ETag again", back.ID == put.ID && back.ETag == put.ETag, true)
		p.untrash(p.wantTrash(drive.Root, "f")[0])
		equal(t, "whether it is a favourite again", p.stat("f").Marks.Has(drive.Favourite), true)
	})
}

func TestTheTrashNeverHoldsUpADelete(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]teststore.Fault{
		"no right to ask about versioning": func(c teststore.Call) (*http.Response, error) {
			if c.Operation == "GetBucketVersioning" {
				return c.Refuse(http.StatusForbidden, "AccessDenied")
			}
			return c.Send()
		},
		"no room for the record": func(c teststore.Call) (*http.Response, error) {
			if strings.Contains(c.Key, "/history/") {
				return c.Refuse(http.StatusBadRequest, "XMinioAdminBucketQuotaExceeded")
			}
			return c.Send()
		},
	} {
		t.Run(name, func(t *testing.T) {
			i := versionedInstance(t)
			i.make(folder)
			i.Inject(fault)
			must(t, failure(i.Move(ctx, "d/a", "a", drive.Transfer{})))
			must(t, i.Remove(ctx, "d", none))
			i.wantObjects(tree{"a": "A"})
		})
	}
}

func TestWithoutVersioningNothingIsRecorded(t *testing.T) {
	t.Parallel()
	i := newRig(t).instance()
	i.make(folder)
	equal(t, "whether history is kept", i.KeepsHistory(ctx), false)
	i.Inject(func(c teststore.Call) (*http.Response, error) {
		if c.Operation == "GetBucketVersioning" || strings.Contains(c.URL.String(), "history") {
			t.Errorf("the store was sent %s %s", c.Operation, c.URL)
		}
		return c.Send()
	})
	must(t, failure(i.Move(ctx, "d", "e", drive.Transfer{})))
	must(t, i.Remove(ctx, "e", none))
	i.Inject(nil)
	_, _, err := i.ListTrash(ctx, drive.Root)
	wantErr(t, err, drive.ErrNoHistory)
}

func TestAFileAndAFolderOfOneNameBothComeBack(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.make(folder)
	item := i.trash("d")
	i.put("d", "file")
	if teststore.IsMinIO() { // which hides the folder's versions behind the file
		wantErr(t, failure(i.RestoreTrash(ctx, item, drive.Untrash{})), drive.ErrRefused)
		i.scan()
		i.wantTrash(drive.Root, "d")
		return
	}
	i.untrash(item)
	want := tree{"d": "file", "d (restored)/": "", "d (restored)/a": "A", "d (restored)/s/": "", "d (restored)/s/b": "B"}
	i.wantTree(want)

	item = i.trash("d")
	i.make(tree{"d/": "", "d/later": "L"})
	i.untrash(item)
	delete(want, "d")
	i.wantTree(with(want, tree{"d/": "", "d/later": "L", "d (restored 2)": "file"}))
	i.untrash(i.trash("d"))
	equal(t, "the later file", i.read("d/later"), "L")
}

func TestLargeFilesAndThoseOfOtherToolsKeepTheirHistory(t *testing.T) {
	t.Parallel()
	i := versionedInstance(t)
	i.rig.Put(i.prefix+"d/f", []byte("one"))
	i.rig.Put(i.prefix+"d/f", []byte("two"))
	i.put("d/large", "small")
	i.put("d/large", largeA)
	must(t, failure(i.Move(ctx, "d", "e", drive.Transfer{})))
	i.untrash(i.trash("e"))
	i.wantRevisions("e/f", "two", "one")
	i.wantRevisions("e/large", largeA, "small")
}
