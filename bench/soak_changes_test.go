package bench

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

// A home has documents in a few folders, albums that come and go whole, and videos. Each kind stays near its number.
const (
	documentFolders, documents = 4, 60
	albums, videos             = 3, 1
	videoSize, chunkSize       = 10_000_000, 4_000_000
	// sharedList is the file that all desktops of a home like to edit.
	sharedList = "documents/list.txt"
)

// furnish gives an empty home about the size that it will keep.
func (d *desktop) furnish() {
	for _, folder := range []string{"documents", "albums", "videos"} {
		d.makeFolder(folder)
	}
	for n := range documentFolders {
		d.makeFolder(fmt.Sprint("documents/", n))
	}
	d.create(sharedList, d.smallSize())
	teststore.Each(documents, atOnce, func(n int) { d.create(d.newName(fmt.Sprint("documents/", n%documentFolders)), smallSize) })
	for range albums {
		d.addAlbum()
	}
	d.addVideo()
}

// change does one thing that a user does. It does nothing if another desktop is at the same path just then.
func (d *desktop) change() {
	all := d.names("documents", 2)
	document, fresh := d.pick(all), d.newName(fmt.Sprint("documents/", d.random.IntN(documentFolders)))
	switch roll := d.random.IntN(100); {
	case roll < 30:
		d.edit(document, 1)
	case roll < 48:
		d.edit(sharedList, 1)
	case roll < 53:
		d.edit(sharedList, 2)
	case roll < 81 && len(all) > documents:
		d.remove(document)
	case roll < 81:
		d.home.with(func() { d.create(fresh, d.smallSize()) }, fresh)
	case roll < 91:
		d.rename(document, fresh)
	case roll < 94:
		d.rename(d.pick(d.names("albums", 1)), d.newName("albums"))
	case roll < 98:
		d.thin("albums", albums-1)
		d.addAlbum()
	default:
		d.thin("videos", videos-1)
		d.addVideo()
	}
}

// names returns those in the view that lie so many levels beneath a top folder.
func (d *desktop) names(top string, levels int) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(d.view)), func(name string) bool { return !within(name, top) || strings.Count(name, "/") != levels })
}

// pick falls back on a name that is not there, which every change leaves alone.
func (d *desktop) pick(names []string) string {
	if len(names) == 0 {
		return d.newName("documents")
	}
	return names[d.random.IntN(len(names))]
}

func (d *desktop) thin(top string, keep int) {
	for range len(d.names(top, 1)) - keep {
		d.remove(d.pick(d.names(top, 1)))
	}
}

func (d *desktop) newName(folder string) string {
	return fmt.Sprintf("%s/%d of %d", folder, d.serial.Add(1), d.number)
}

func (d *desktop) smallSize() int64 { return 100 + d.random.Int64N(32<<10) }

// content is unlike any other, so that a digest names one write. The headers describe it.
func (d *desktop) content(size int64) (body string, holds digest, headers []string) {
	data, _ := io.ReadAll(io.MultiReader(strings.NewReader(d.newName("content")), noise(size))) // never fails
	holds = digestOf(data)
	return string(data), holds, []string{"OC-Checksum", "SHA1:" + string(holds), "X-OC-Mtime", strconv.FormatInt(time.Now().Unix(), 10)}
}

// succeeded wants one status. A request that the crash has made the desktop repeat may instead find that it is done already.
func (d *desktop) succeeded(a answer, status, ifDone int) bool {
	if a.repeated {
		return d.expect(a, status, ifDone)
	}
	return d.expect(a, status)
}

func (d *desktop) stored(w *write, etag, id string) {
	d.home.acknowledge(w, etag)
	d.keep(w.path, local{w.holds, etag, id})
}

func (d *desktop) makeFolder(name string) {
	w := d.home.begin(name, aFolder)
	if d.succeeded(d.send("MKCOL", d.dav.Route(name), ""), http.StatusCreated, http.StatusMethodNotAllowed) {
		d.stored(w, "", "")
	}
}

// create needs its path reserved while other desktops work: they may see the file before it is acknowledged.
func (d *desktop) create(name string, size int64) {
	body, holds, headers := d.content(size)
	w := d.home.begin(name, holds)
	if a := d.send(http.MethodPut, d.dav.Route(name), body, headers...); d.succeeded(a, http.StatusCreated, http.StatusNoContent) {
		d.stored(w, a.Header.Get("ETag"), a.Header.Get("OC-FileId"))
	}
}

// addAlbum uploads a few dozen files to a new folder. The last is a photo.
func (d *desktop) addAlbum() {
	folder, sizes := d.newName("albums"), make([]int64, 24+d.random.IntN(24))
	for n := range sizes {
		sizes[n] = d.smallSize()
	}
	sizes[len(sizes)-1] = shotSize
	d.home.with(func() {
		d.makeFolder(folder)
		teststore.Each(len(sizes), atOnce, func(n int) { d.create(fmt.Sprintf("%s/IMG_%d.jpg", folder, n), sizes[n]) })
	}, folder)
}

// addVideo uploads in chunks. As with the real desktops, only the last step names the destination.
func (d *desktop) addVideo() {
	name, upload := d.newName("videos"), fmt.Sprintf("/remote.php/dav/uploads/%s/%d%06d", d.home.user, d.number+1, d.serial.Add(1))
	body, holds, headers := d.content(videoSize)
	total := strconv.Itoa(len(body))
	d.succeeded(d.send("MKCOL", upload, "", "OC-Total-Length", total), http.StatusCreated, http.StatusMethodNotAllowed)
	for at := 0; at < len(body); at += chunkSize {
		a := d.send(http.MethodPut, fmt.Sprintf("%s/%016d", upload, at), body[at:min(at+chunkSize, len(body))], "OC-Chunk-Offset", strconv.Itoa(at))
		d.succeeded(a, http.StatusCreated, http.StatusNoContent)
	}
	d.home.with(func() {
		w := d.home.begin(name, holds)
		a := d.send("MOVE", upload+"/.file", "", append(headers, "Destination", d.dav.Route(name), "OC-Total-Length", total)...)
		if d.succeeded(a, http.StatusCreated, http.StatusNoContent) {
			d.stored(w, a.Header.Get("ETag"), a.Header.Get("OC-FileId"))
		}
	}, name)
}

// edit overwrites the version that the desktop knows. If that is no longer the last, it must be refused.
// Otherwise exactly one of its rivals must win. Two stand for two desktops that save at once, each through another instance.
func (d *desktop) edit(name string, rivals int) {
	known, size, first := d.view[name], d.smallSize(), d.nextInstance()
	if known.holds == nothing {
		return
	}
	d.home.with(func() {
		stale := d.home.tree(name)[name].etag != known.etag
		writes, answers := make([]*write, rivals), make([]answer, rivals)
		teststore.Each(rivals, rivals, func(n int) {
			body, holds, headers := d.content(size)
			if !stale {
				writes[n] = d.home.begin(name, holds)
			}
			answers[n] = d.sendTo((first+n)%2, http.MethodPut, d.dav.Route(name), body, append(headers, "If-Match", known.etag)...)
		})
		winner, etag := -1, ""
		if !stale {
			winner, etag = d.winner(writes, answers)
		}
		for n, a := range answers {
			if n != winner {
				d.expect(a, http.StatusPreconditionFailed)
				if !stale {
					d.home.strike(writes[n])
				}
			} else if d.succeeded(a, http.StatusNoContent, http.StatusPreconditionFailed) {
				d.stored(writes[n], etag, known.id)
			}
		}
	}, name)
}

// winner finds the edit that has landed. A repeated one is refused if its first try has, so then the file must tell.
func (d *desktop) winner(writes []*write, answers []answer) (n int, etag string) {
	if n := slices.IndexFunc(answers, func(a answer) bool { return a.Status == http.StatusNoContent }); n >= 0 {
		return n, answers[n].Header.Get("ETag")
	}
	if a := d.send("PROPFIND", d.dav.Route(writes[0].path), listBody, "Depth", "0"); d.expect(a, http.StatusMultiStatus) {
		now := listed(d.dav.Entries(a.Reply)[0])
		if n := slices.IndexFunc(writes, func(w *write) bool { return w.holds == now.holds }); n >= 0 {
			return n, now.etag
		}
	}
	d.home.fail("no edit of the current %s has landed: %s gave %d: %.400s", writes[0].path, answers[0].what, answers[0].Status, answers[0].Body)
	return -1, ""
}

func (d *desktop) remove(top string) {
	d.home.with(func() {
		var writes []*write
		for name := range d.home.tree(top) {
			writes = append(writes, d.home.begin(name, nothing))
		}
		if len(writes) > 0 && d.succeeded(d.send(http.MethodDelete, d.dav.Route(top), ""), http.StatusNoContent, http.StatusNotFound) {
			for _, w := range writes {
				d.home.acknowledge(w, "")
			}
		}
		d.forget(top)
	}, top)
}

func (d *desktop) rename(from, to string) {
	d.home.with(func() {
		etags := make(map[*write]string)
		for name, last := range d.home.tree(from) {
			etags[d.home.begin(name, nothing)] = ""
			etags[d.home.begin(to+strings.TrimPrefix(name, from), last.holds)] = last.etag
		}
		if len(etags) == 0 || !d.succeeded(d.send("MOVE", d.dav.Route(from), "", "Destination", d.dav.Route(to)), http.StatusCreated, http.StatusNotFound) {
			return
		}
		for w, etag := range etags {
			d.home.acknowledge(w, etag)
		}
		for name, kept := range maps.Clone(d.view) {
			if within(name, from) {
				d.keep(to+strings.TrimPrefix(name, from), kept)
			}
		}
		d.forget(from)
	}, from, to)
}
