package s3fs

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/bucketdav/bucketdav/internal/account"
	"github.com/bucketdav/bucketdav/internal/checksum"
	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/s3fs/internal/object"
)

// dropLink makes an upload-only link to the folder "in".
func (p *process) dropLink() link.Located {
	p.t.Helper()
	made, err := p.links().Create(ctx, linkOwner, "in", link.Settings{Rights: new(drive.UploadOnly)})
	must(p.t, err)
	return made
}

func (p *process) dropBox(made link.Located) drive.Drive {
	p.t.Helper()
	v, err := p.visit(made)
	must(p.t, err)
	return v.Drive
}

// dropper sends a file to an upload-only link.
type dropper func(box drive.Drive, id string, path drive.Path, body io.Reader, write drive.Write) error

func dropWhole(box drive.Drive, _ string, path drive.Path, body io.Reader, write drive.Write) error {
	result, err := box.Put(ctx, path, body, write)
	if err == nil && (result.Path != path || !result.Created) {
		return fmt.Errorf("the receipt is %+v", result)
	}
	return err
}

func dropChunked(box drive.Drive, id string, path drive.Path, body io.Reader, write drive.Write) error {
	if _, err := box.BeginUpload(ctx, id, drive.Plan{Target: path, Write: write}); err != nil {
		return err
	}
	if _, err := box.PutChunk(ctx, id, drive.Chunk{Name: "1", Offset: drive.Unknown, Size: write.Size}, body); err != nil {
		return err
	}
	if _, err := box.FinishUpload(ctx, id, path, write); err != nil {
		return err
	}
	return failure(box.FinishUpload(ctx, id, path, write)) // a repeat stores nothing more
}

// eachDrop runs a test for each way of sending a file. The size of a large one is too much for memory.
func eachDrop(t *testing.T, test func(t *testing.T, l *lab, drop dropper, size int)) {
	t.Helper()
	t.Parallel()
	for name, drop := range map[string]dropper{"whole": dropWhole, "chunked": dropChunked} {
		for _, size := range []int{8, 100} {
			t.Run(fmt.Sprint(name, size), func(t *testing.T) {
				inLab(t, func(t *testing.T, l *lab) {
					l.limits = object.Limits{PutLimit: 50, CopyLimit: 1 << 20, Part: object.PartSize, Batch: 1000}
					test(t, l, drop, size)
				})
			})
		}
	}
}

func TestSimultaneousDropsOfOneNameAreAllKept(t *testing.T) {
	eachDrop(t, func(t *testing.T, l *lab, drop dropper, size int) {
		instances := []*process{l.start(), l.start()}
		instances[0].make(tree{"in/": ""})
		made := instances[0].dropLink()
		for _, path := range []drive.Path{"a.txt", "new/sub/a.txt"} {
			var dropping sync.WaitGroup
			var sent, kept []string
			for i := range 4 {
				box, content := instances[i%2].dropBox(made), strings.Repeat(fmt.Sprint(i), size)
				sent = append(sent, content)
				dropping.Go(func() {
					wantErr(t, drop(box, fmt.Sprint(path, i), path, strings.NewReader(content), drive.Write{Size: int64(size)}), nil)
				})
			}
			dropping.Wait()
			for key, content := range l.objects(filesBucket) {
				if drive.Path(key).Parent() == ("in/" + path).Parent() {
					kept = append(kept, content)
				}
			}
			slices.Sort(kept)
			equal(t, "the files beside "+string(path), fmt.Sprint(kept), fmt.Sprint(sent))
			instances[1].stat("in/" + path)
		}
		equal(t, "the number of files", len(l.objects(filesBucket)), 8)
	})
}

func TestARefusedDropLeavesNoFolder(t *testing.T) {
	eachDrop(t, func(t *testing.T, l *lab, drop dropper, size int) {
		p := l.start()
		p.make(tree{"in/": ""})
		box, content, write := p.dropBox(p.dropLink()), strings.Repeat("x", size), drive.Write{Size: int64(size)}
		etag := p.stat("in").ETag
		broken := io.MultiReader(strings.NewReader("x"), iotest.ErrReader(io.ErrUnexpectedEOF))
		wantErr(t, drop(box, "broken", "a/b/f", broken, write), drive.ErrIncomplete)
		damaged := drive.Write{Size: write.Size, Sums: checksum.Compute([]byte("other"))}
		if _, refused := errors.AsType[*checksum.MismatchError](drop(box, "damaged", "a/b/f", strings.NewReader(content), damaged)); !refused {
			t.Error("a wrong checksum is not refused")
		}
		equal(t, "the folder's ETag", p.stat("in").ETag, etag)

		landing := "PutObject"
		if int64(size) > l.limits.PutLimit {
			landing = "CompleteMultipartUpload"
		}
		l.refusing(landing, ".exe", http.StatusForbidden, "AccessDenied")
		wantErr(t, drop(box, "refused", "a/b/f.exe", strings.NewReader(content), write), drive.ErrRefused)
		p.wantTree(tree{"in/": ""})
	})
}

func TestADropAnswersAlikeWhateverIsThere(t *testing.T) {
	eachDrop(t, func(t *testing.T, l *lab, drop dropper, size int) {
		const composed = "\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9\u00e9"
		notText := strings.Repeat("\xff", 84) // each byte takes three in a key
		p := l.start()
		p.make(tree{"in/": "", "in/file": "F", "in/held/": "", "in/" + strings.Repeat("e\u0301", 12) + "/": "", "in/" + notText: "F"})
		_, _, err := p.Lock(ctx, drive.Lock{Root: "in/held", Deep: true}, time.Hour, none)
		must(t, err)
		box, sent := p.dropBox(p.dropLink()), 0
		answer := func(path string) string {
			sent++
			return fmt.Sprint(drop(box, fmt.Sprint(sent), drive.Path(path), strings.NewReader(strings.Repeat("x", size)), drive.Write{Size: int64(size)}))
		}
		answers := make(map[string]bool)
		for taken, free := range map[string]string{"file": "none", "held": "gone", composed: strings.Repeat("\u00e8", 12), notText: strings.Repeat("\xfe", 84)} {
			for _, last := range []int{0, 170, 190, 195, 200, 215, 225, 235, 245} {
				tail := ""
				if last > 0 {
					tail = strings.Repeat("/"+strings.Repeat("x", 255), 3) + "/" + strings.Repeat("y", last)
				}
				got := answer(taken + tail)
				equal(t, fmt.Sprintf("the answer beneath %q, with a last name of %d bytes", taken, last), got, answer(free+tail))
				answers[got] = true
			}
		}
		equal(t, fmt.Sprint("the number of the answers ", slices.Collect(maps.Keys(answers))), len(answers), 3)
	})
}

func TestANearlyFullHomeTellsNoFolderOfADrop(t *testing.T) {
	t.Parallel()
	for name, add := range map[string]func(drive.Drive, drive.Path) error{
		"a file": func(box drive.Drive, path drive.Path) error {
			return dropWhole(box, "", path, strings.NewReader(""), drive.Write{})
		},
		"a folder": func(box drive.Drive, path drive.Path) error { return failure(box.Mkdir(ctx, path, time.Time{}, none)) },
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				const limit = 1000 // entries, with the least quota
				for i := range limit - 3 {
					l.outside(fmt.Sprint("in/there/", i), "")
				}
				p, owner := l.start(), account.User{Name: linkOwner.Name, Quota: 1, Identity: account.Identity{Issuer: "https://id.example.org", Subject: "1"}}
				p.scan()
				h := p.linkHost()
				must(t, h.accounts.Add(ctx, owner, ""))
				made, err := h.Create(ctx, owner, "in", link.Settings{Rights: new(drive.UploadOnly)})
				must(t, err)
				v := h.open(t, made)
				must(t, add(v.Drive, "absent/new"))
				wantErr(t, add(v.Drive, "there"), drive.ErrQuota)
				wantErr(t, add(v.Drive, "absent"), drive.ErrQuota)
			})
		})
	}
}
