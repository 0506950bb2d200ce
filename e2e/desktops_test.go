package e2e

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// transfers leaves out what is under /index.php, /ocs, /remote.php and /status.php.
const transfers = `^(PUT|POST|PATCH|GET /([^iors]|$))`

// withEachDesktop gives a test the client to try, and the other kind as its peer. Both have synced a small tree.
func withEachDesktop(t *testing.T, test func(t *testing.T, c *cluster, mine, theirs *desktop)) {
	t.Parallel()
	for i, client := range desktopClients {
		t.Run(client, func(t *testing.T) {
			c := newCluster(t)
			mine, theirs := newDesktop(t, client, c.Server, chunksOf(1<<20)...), newDesktop(t, desktopClients[1-i], c.Server)
			theirs.clock += 1000
			for _, name := range []string{"a/b/c/note 1+1.txt", "a/b/sibling/f", "a/x/f", "z/f"} {
				mine.write(name, "teh note")
			}
			mine.sync()
			theirs.sync()
			theirs.wantSame(mine.folder, 4)
			test(t, c, mine, theirs)
		})
	}
}

func TestDesktopsListOnlyWhatHasChanged(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		const subfolders = `^PROPFIND /[az]`
		mine.sync() // it does not know the ETags that its own uploads gave the folders
		equal(t, "what an idle sync lists", strings.Join(c.during(subfolders, mine.sync), ", "), "")
		theirs.write("a/b/c/note 1+1.txt", "the note")
		theirs.sync()
		equal(t, "what a deep change lists", strings.Join(c.during(subfolders, mine.sync), ", "), "PROPFIND /a, PROPFIND /a/b, PROPFIND /a/b/c")
		equal(t, "the same-size edit", mine.read("a/b/c/note 1+1.txt"), "the note")
		mine.wantSame(theirs.folder, 4)
	})
}

func TestDesktopsTransferNothingForARenameOrARebuild(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		mine.rename("a/b", "z/moved")
		mine.rename("a/x/f", "a/x/g")
		both := func() {
			mine.sync()
			theirs.sync()
		}
		equal(t, "what renames transfer", strings.Join(c.during(transfers, both), ", "), "")
		theirs.wantSame(mine.folder, 4)

		c.bucket.Delete(c.bucket.Keys(".bucketdav/")...)
		equal(t, "what a rebuild transfers or deletes", strings.Join(c.during(transfers+"|^(DELETE|MOVE|MKCOL)", both), ", "), "")
		theirs.wantSame(mine.folder, 4)
	})
}

func TestEditsOnBothSidesGiveAConflictCopy(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		mine.write("z/f", "my edit")
		theirs.write("z/f", "their edit")
		// Theirs lands after my discovery, so only the server's If-Match can save it.
		race := sync.OnceFunc(theirs.sync)
		var racing atomic.Bool
		c.tampering(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPut && racing.CompareAndSwap(false, true) {
				race()
			}
			next.ServeHTTP(w, r)
		}, func() { mine.trySync() })
		mine.syncAgain()
		c.WantFile("z/f", "their edit")
		equal(t, "my file", mine.read("z/f"), "their edit")
		copies, _ := filepath.Glob(mine.path("z/*conflict*"))
		if len(copies) != 1 || mine.read("z/"+filepath.Base(copies[0])) != "my edit" {
			t.Errorf("the conflict copies are %q", copies)
		}
	})
}

func TestAFileBecomesAFolderAndBack(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		replace := func(name, content string) {
			mine.remove("z/f")
			mine.write(name, content)
			mine.sync()
			theirs.sync()
		}
		replace("z/f/inside", "in the folder")
		theirs.wantSame(mine.folder, 4)

		// Chunked, because a client can hang by itself between its DELETE and a single PUT.
		replace("z/f", noise(1, 2<<20))
		equal(t, "the server's entries", len(c.List("z")), 2)
		// Both clients set a folder with files aside when a file takes its place.
		copies, _ := filepath.Glob(theirs.path("z/f (conflicted copy*"))
		if len(copies) != 1 || theirs.read("z/"+filepath.Base(copies[0])+"/inside") != "in the folder" {
			t.Fatalf("the conflict copies are %q", copies)
		}
		theirs.remove("z/" + filepath.Base(copies[0]))
		theirs.wantSame(mine.folder, 4)
	})
}

func TestAFolderGoesWhileAnotherClientAddsToIt(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		for gone, change := range map[string]func(){
			"a/x": func() { c.direct.Do("DELETE", "a/x", "").Want(204) },
			"a/b": func() { c.direct.Do("MOVE", "a/b", "", "Destination", "/dav/moved").Want(201) },
		} {
			mine.write(gone+"/added", "added to "+gone)
			change = sync.OnceFunc(change)
			c.tampering(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
				if r.Method == http.MethodPut {
					change()
				}
				next.ServeHTTP(w, r)
			}, func() { mine.trySync() })
			mine.touch(gone + "/added")
			mine.sync()
			mine.sync()
		}
		theirs.sync()
		theirs.wantSame(mine.folder, 5)
		var added []string
		for name := range theirs.files() {
			if filepath.Base(name) == "added" {
				added = append(added, theirs.read(name))
			}
		}
		slices.Sort(added)
		equal(t, "what was added", strings.Join(added, ", "), "added to a/b, added to a/x")
	})
}

func TestAnInterruptedUploadResumes(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		mine.write("big", noise(2, 12<<20))
		var chunks atomic.Int64
		running, kill := context.WithCancel(t.Context())
		defer kill()
		c.tampering(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method == http.MethodPut && chunks.Add(1) > 9 {
				_, _ = io.CopyN(io.Discard, r.Body, 1000)
				kill() // a client that saw an error would hold the file back, and give its upload up meanwhile
				_, _ = io.Copy(io.Discard, r.Body)
				<-r.Context().Done()
				return
			}
			next.ServeHTTP(w, r)
		}, func() { mine.syncWhile(running) })
		c.Do("GET", "big", "").Want(404)
		equal(t, "the chunks that were left to send", len(c.during("^PUT", mine.sync)), 3)
		theirs.sync()
		theirs.wantSame(mine.folder, 5)
	})
}

func TestACorruptedUploadIsRefused(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, theirs *desktop) {
		mine.write("z/f", "small")
		mine.write("a/x/f", noise(3, 3<<20))
		c.tampering(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if body, _ := io.ReadAll(r.Body); len(body) > 0 {
				if r.Method == http.MethodPut {
					body[0] ^= 1
				}
				r.Body = io.NopCloser(bytes.NewReader(body))
			}
			next.ServeHTTP(w, r)
		}, func() { contains(t, mine.trySync(), "checksum does not match") })
		c.WantFile("z/f", "teh note")
		c.WantFile("a/x/f", "teh note")
		mine.touch("z/f")
		mine.touch("a/x/f")
		mine.sync()
		theirs.sync()
		theirs.wantSame(mine.folder, 4)
	})
}

func TestAFileThatChangesDuringADownloadNeverArrivesMixed(t *testing.T) {
	withEachDesktop(t, func(t *testing.T, c *cluster, mine, _ *desktop) {
		first, second := noise(4, 4<<20), noise(5, 4<<20)
		c.Put("big", first)
		var cut atomic.Bool
		c.tampering(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if r.Method != http.MethodGet || !strings.HasSuffix(r.URL.Path, "/big") || cut.Swap(true) {
				next.ServeHTTP(w, r)
				return
			}
			whole := httptest.NewRecorder()
			next.ServeHTTP(whole, r)
			for name, values := range whole.Header() {
				w.Header()[name] = values
			}
			_, _ = w.Write(whole.Body.Next(2 << 20))
			c.direct.Put("big", second)
			panic(http.ErrAbortHandler)
		}, func() { mine.trySync() })
		mine.sync()
		equal(t, "whether the newer file arrived whole", cut.Load() && mine.read("big") == second, true)
	})
}

func TestDesktopsUploadByEachProtocolTheySpeak(t *testing.T) {
	t.Parallel()
	withoutTus := func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if !strings.HasSuffix(r.URL.Path, "/capabilities") {
			next.ServeHTTP(w, r)
			return
		}
		announced := httptest.NewRecorder()
		next.ServeHTTP(announced, r)
		_, _ = io.WriteString(w, strings.Replace(announced.Body.String(), "tus_support", "hidden", 1))
	}
	for _, p := range []struct {
		name, client, limit, pattern string
		tamper                       func(http.ResponseWriter, *http.Request, http.Handler)
	}{
		{"NG", "owncloudcmd", "0", "^PUT /remote.php/dav/uploads/", nil},
		{"NG", "nextcloudcmd", "0", "^PUT /remote.php/dav/uploads/", nil},
		{"TUS", "owncloudcmd", "3MiB", "^(POST /$|PATCH)", nil},
		{"old", "owncloudcmd", "3MiB", "^PUT .*-chunking-", withoutTus},
		{"old", "nextcloudcmd", "3MiB", "^PUT .*-chunking-", nil},
	} {
		t.Run(p.client+" "+p.name, func(t *testing.T) {
			c := newCluster(t, "--max-request-body", p.limit)
			d := newDesktop(t, p.client, c.Server, chunksOf(3<<20)...)
			for seed := range byte(2) {
				content := noise(seed, 12<<20) // a chunk ends at exactly half of it
				d.write("d/big é", content)
				c.tampering(p.tamper, func() {
					if chunks := c.during(p.pattern, d.sync); len(chunks) < 4 {
						t.Errorf("the chunks were %q", chunks)
					}
				})
				c.WantFile("d/big é", content)
			}
			equal(t, "the mtime", c.Stat("d/big é").Mtime, "1600000020")
		})
	}
}
