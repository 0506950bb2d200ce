package s3fs

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/link"
	"github.com/bucketdav/bucketdav/internal/record"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// linkedTwins stores a home of format 2 whose files, each newer than the one before, all have the id 7 and the mark of a link.
// The record has links to some of them, which it returns by path.
func (l *lab) linkedTwins(files []drive.Path, linked ...drive.Path) map[drive.Path]link.Located {
	const id = manifest.Token(7)
	folders := make(map[drive.Path]*manifest.Entry)
	for _, path := range files {
		name := path.Parent()
		if folders[name] == nil {
			folders[name] = &manifest.Entry{Name: name, ID: manifest.NewID(), ETag: 1, Folder: new(manifest.Folder)}
		}
		file := l.foreign(path, id, drive.Prop{Space: "http://owncloud.org/ns", Name: "share-types", XML: id.String() + " shared"})
		folders[name].Folder.Inline = append(folders[name].Folder.Inline, file)
		time.Sleep(time.Minute)
	}
	var stored struct {
		Links []link.Link `json:"links"`
	}
	p, links := l.start(), make(map[drive.Path]link.Located)
	for _, path := range linked {
		made := p.link(path)
		made.FileID, made.LastETag, made.LastStored = int64(id), "", 0
		stored.Links, links[path] = append(stored.Links, made.Link), made
	}
	raw, err := record.Encode(&stored)
	must(l.t, err)
	must(l.t, p.Shelf().Put(ctx, "links/all", raw))
	l.storeFormat2(slices.SortedFunc(maps.Values(folders), func(a, b *manifest.Entry) int { return cmp.Compare(a.Name, b.Name) }))
	return links
}

func TestAnUpgradeGivesNoLinkAnotherFile(t *testing.T) {
	t.Parallel()
	for _, files := range [][]drive.Path{{"a/1", "b/2"}, {"b/1", "a/2"}, {"a/1", "a/2"}, {"a/1", "c/2", "b/3"}, {"b/1", "b/2", "a/3"}} {
		t.Run(fmt.Sprint(files), func(t *testing.T) {
			inLab(t, func(t *testing.T, l *lab) {
				links, newest := l.linkedTwins(files, files...), files[len(files)-1]
				p := l.start()
				wantOnlyTheNewest := func(at drive.Path) {
					t.Helper()
					for path, made := range links {
						if v, err := p.visit(made); path != newest {
							wantErr(t, err, link.ErrNoLink)
						} else {
							must(t, err)
							equal(t, "the link's file", v.File.Path, at)
						}
					}
				}
				wantOnlyTheNewest(newest)
				p.sweepLinks()
				equal(t, "its marks", p.stat(newest).Marks, drive.Linked|drive.LinkInUse)
				p.rename(newest, "moved")
				p.put("moved", "edited")
				wantOnlyTheNewest("moved")
			})
		})
	}
}

func TestANewLinkDoesNotReviveThatOfAFileWhichLostItsIDInTheUpgrade(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		old := l.linkedTwins([]drive.Path{"a/1", "b/2"}, "a/1")["a/1"]
		p := l.start()
		wantErr(t, failure(p.visit(old)), link.ErrNoLink)
		made := p.link("b/2")
		equal(t, "the new link's id", made.FileID, old.FileID)
		must(t, failure(p.visit(made)))
		wantErr(t, failure(p.visit(old)), link.ErrNoLink)
	})
}
