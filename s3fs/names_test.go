package s3fs

import (
	"strings"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
)

const (
	composed   drive.Path = "B\u00fccher/Caf\u00e9 \u00e0"
	decomposed drive.Path = "Bu\u0308cher/Cafe\u0301 a\u0300"
	mixed      drive.Path = "B\u00fccher/Caf\u00e9 a\u0300"
)

func TestANameIsFoundInEveryUnicodeForm(t *testing.T) {
	t.Parallel()
	for _, forms := range [][2]drive.Path{{composed, decomposed}, {decomposed, composed}, {mixed, decomposed}} {
		stored, asked := forms[0], forms[1]
		r := newRig(t)
		i, other := r.instance(), r.instance()
		other.stat(drive.Root)
		i.make(tree{string(stored.Parent()) + "/": "", string(stored): "one"})
		equal(t, "the path of a write by the other form", other.put(asked, "two").Path, stored)
		wantErr(t, failure(other.Mkdir(ctx, asked.Parent(), time.Time{}, none)), drive.ErrExists)

		must(t, failure(other.BeginUpload(ctx, "u", drive.Plan{Target: asked, Write: unsized})))
		must(t, failure(other.PutChunk(ctx, "u", drive.Chunk{Name: "1", Offset: drive.Unknown, Size: 5}, strings.NewReader("three"))))
		must(t, failure(other.FinishUpload(ctx, "u", asked, unsized)))
		lock, created, err := other.Lock(ctx, drive.Lock{Root: asked}, 0, none)
		must(t, err)
		equal(t, "whether the lock made a file", created, false)
		must(t, i.Unlock(ctx, asked, lock.Token, ""))
		equal(t, "the content", i.read(asked), "three")
		r.wantObjects(tree{string(stored.Parent()) + "/": "", string(stored): "three"})

		must(t, failure(i.Move(ctx, stored, asked, drive.Transfer{})))
		equal(t, "the name after a move to the other form", i.stat(stored).Path.Name(), asked.Name())
		must(t, other.Remove(ctx, stored, none))
		r.wantObjects(tree{string(stored.Parent()) + "/": ""})
	}
}

func TestTwinsInTheBucketStayTwoFiles(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.outside(composed.Name(), "one")
	r.outside(decomposed.Name(), "two")
	i := r.instance()
	i.put(drive.Path(decomposed.Name()), "three")
	i.wantTree(tree{composed.Name(): "one", decomposed.Name(): "three"})
}

func TestOtherToolsFolderMarkersAreNoFilesButGoWithTheirFolder(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.outside("logs/day_$folder$", "")
	r.outside("logs/day/part", "P")
	r.outside("logs/full_$folder$", "content")
	i := r.instance()
	i.put("logs/mine_$folder$", "")
	must(t, failure(i.Move(ctx, "logs", "old", drive.Transfer{})))
	i.rig.Delete(i.statePrefix() + "head")
	i.wantTree(tree{"old/": "", "old/day/": "", "old/day/part": "P", "old/full_$folder$": "content", "old/mine_$folder$": ""})
	wantErr(t, failure(i.Stat(ctx, "old/day_$folder$")), drive.ErrNotFound)
	must(t, i.Remove(ctx, "old", none))
	r.wantObjects(tree{})
}

func TestDates(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, set := l.start(), time.Unix(1e9, 0)
		p.make(tree{"d/": "", "d/s/": "", "d/s/f": "one", "other/": ""})
		created, other := p.stat("d/s/f").Created, p.stat("other").ModTime
		for _, change := range []func() error{
			func() error { return failure(p.tryPut(ctx, "d/s/f", "two", none)) },
			func() error { return failure(p.Move(ctx, "d/s/f", "d/s/g", drive.Transfer{})) },
			func() error { return failure(p.Copy(ctx, "d/s/g", "d/s/h", drive.Transfer{})) },
			func() error { return p.Remove(ctx, "d/s/h", none) },
		} {
			must(t, failure(p.Patch(ctx, "d/s", drive.Patch{ModTime: set}, none)))
			time.Sleep(time.Minute)
			equal(t, "the date that a client has set", l.start().stat("d/s").ModTime.Unix(), set.Unix())
			must(t, change())
			for _, path := range []drive.Path{"d/s", "d", drive.Root} {
				if age := time.Since(p.stat(path).ModTime); age > 2*time.Second {
					t.Errorf("the date of %q is %s old after a change beneath it", path, age)
				}
			}
		}
		equal(t, "the date of a folder without changes", p.stat("other").ModTime, other)
		equal(t, "the creation date after an edit and a move", p.stat("d/s/g").Created, created)
	})
}
