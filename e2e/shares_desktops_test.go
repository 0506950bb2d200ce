package e2e

import (
	"bufio"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/testrun"
)

// couple is Alice's and Bob's desktops, with a record of what must not be lost.
type couple struct {
	*household
	owner, recipient *desktop
	random           *rand.Rand
	serial           int
	// kept has each content that somebody has written, and nobody has deleted or written over.
	kept map[string]bool
	// bin takes deleted files. A new file that got the inode of one would look like a move to a client.
	bin string
}

func (c *couple) fresh(stem string) string {
	c.serial++
	return fmt.Sprint(stem, c.serial)
}

func (c *couple) save(d *desktop, name, content string) {
	if old, err := os.ReadFile(d.path(name)); err == nil {
		delete(c.kept, string(old))
	}
	d.write(name, content)
	c.kept[content] = true
}

// pick returns one of a desktop's files below a folder.
func (c *couple) pick(d *desktop, top string) string {
	names := slices.Sorted(maps.Keys(d.inside(top).files()))
	if len(names) == 0 {
		name := path.Join(top, c.fresh("f"))
		c.save(d, name, c.fresh("content "))
		return name
	}
	return path.Join(top, names[c.random.IntN(len(names))])
}

// change makes one random change, on either side of the share's edge or across it.
func (c *couple) change(d *desktop) {
	here, there := "Shared", "Own"
	if c.random.IntN(3) == 0 {
		here, there = there, here
	}
	name := c.pick(d, here)
	switch kind := c.random.IntN(8); {
	case kind == 0:
		c.save(d, path.Join(here, c.fresh("d"), c.fresh("f")), c.fresh("content "))
	case kind == 1:
		c.save(d, path.Join(path.Dir(name), c.fresh("f")), c.fresh("content "))
	case kind == 2:
		delete(c.kept, d.read(name))
		must(c.t, os.Rename(d.path(name), filepath.Join(c.bin, c.fresh("f"))))
	case kind <= 4:
		c.save(d, name, c.fresh("content "))
	case kind == 5 || path.Dir(name) == here:
		d.rename(name, path.Join(there, c.fresh("f")))
	default:
		d.rename(path.Dir(name), path.Join(there, c.fresh("d")))
	}
}

// keepConflictCopies gives them names of their own, as a person would: clients do not upload them.
func (c *couple) keepConflictCopies(d *desktop) (found bool) {
	for _, name := range slices.Sorted(maps.Keys(d.files())) {
		if strings.Contains(path.Base(name), "conflict") {
			d.rename(name, path.Join(path.Dir(name), c.fresh("kept")))
			found = true
		}
	}
	return found
}

// converge syncs until both have the same share, and checks that nothing is lost.
func (c *couple) converge(when string) {
	c.t.Helper()
	const rounds = 4
	for round := 0; ; round++ {
		c.owner.syncAgain()
		c.recipient.syncAgain()
		owners, recipients := c.keepConflictCopies(c.owner), c.keepConflictCopies(c.recipient)
		mine, theirs := c.owner.inside("Shared").files(), c.recipient.inside("Shared").files()
		if round > 0 && !owners && !recipients && maps.Equal(mine, theirs) {
			break
		}
		if round == rounds {
			c.t.Fatalf("%s, the shares differ:\n%q\n%q", when, mine, theirs)
		}
	}
	c.wantNothingLost(when)
}

// wantNothingLost looks for each content on the desktops, and for each of their files in the bucket.
func (c *couple) wantNothingLost(when string) {
	c.t.Helper()
	missing := maps.Clone(c.kept)
	for home, d := range map[string]*desktop{"alice": c.owner, "bob": c.recipient} {
		for content, name := range d.contents() {
			delete(missing, content)
			key := home + "/" + name
			if strings.HasPrefix(name, "Shared/") {
				key = "alice/" + name
			}
			if !slices.Contains(c.bucket.Keys(key), key) || string(c.bucket.Get(key)) != content {
				c.t.Fatalf("%s, %s has a file %s that is not the object %s", when, home, name, key)
			}
		}
	}
	if len(missing) > 0 {
		c.t.Fatalf("%s, nobody has %.20q", when, slices.Sorted(maps.Keys(missing)))
	}
}

// syncPastLocks is trySync for a run that may meet 423s. After some of those, owncloudcmd gives up but does not end.
func (d *desktop) syncPastLocks() {
	cmd := exec.CommandContext(d.t.Context(), d.words[0], d.words[1:]...)
	output, err := cmd.StdoutPipe()
	must(d.t, err)
	cmd.Env, cmd.Stderr = testrun.Environment(d.variables...), cmd.Stdout
	must(d.t, cmd.Start())
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if strings.Contains(lines.Text(), "restart count is exceeded") {
			must(d.t, cmd.Process.Kill())
		}
	}
	_ = cmd.Wait() // it is meant to go wrong
}

// moveAndKill has Bob move a folder across the edge, and kills both instances when a part of it is copied.
func (c *couple) moveAndKill(from, to string) {
	const files, copied = 12, 5
	for range files {
		c.save(c.recipient, path.Join(from, c.fresh("f")), c.fresh("content "))
	}
	c.converge("before a killed move")
	c.recipient.rename(from, to)
	var copies atomic.Int64
	instances := c.instances
	c.refusing(func(r *http.Request) bool {
		if r.Header.Get("X-Amz-Copy-Source") != "" {
			copies.Add(1)
		}
		if copies.Load() <= copied {
			return false
		}
		for _, instance := range instances {
			_ = instance.Cmd.Process.Kill() // which fails only if it is dead
		}
		return true
	}, func() { c.recipient.trySync() })
	if copies.Load() <= copied {
		c.t.Fatalf("the move made %d copies, so nothing was killed", copies.Load())
	}
	c.restart()
	c.owner.sync()
	c.recipient.syncPastLocks()
	// Nextcloud's desktop has moved its folder back. A write that meets the move's lock has maintenance go on.
	if late := c.bob.Do("PUT", from+"/late", "late"); late.Status != http.StatusConflict {
		late.Want(http.StatusLocked)
	}
	testrun.Eventually(c.t, "the move has ended", func() bool {
		return c.bob.Do("PROPFIND", from, "", "Depth", "0").Status == http.StatusNotFound
	})
	c.converge("after a killed move to " + to)
	equal(c.t, "the files that have moved", len(c.recipient.inside(to).files()), files)
}

func TestTwoPeoplesDesktopsConvergeOnAShare(t *testing.T) {
	forEachDesktopOf(t, suitesInCI, wantAShareToConverge)
}

// wantAShareToConverge gives the recipient the client, and the owner the other family's.
func wantAShareToConverge(t *testing.T, suite, client string) {
	h, family := newHousehold(t), slices.Index(desktopClients, client)
	c := &couple{
		household: h, owner: desktopFrom(t, suite, desktopClients[1-family], h.alice), recipient: desktopFrom(t, suite, client, h.bob),
		random: rand.New(rand.NewPCG(uint64(len(suite)+int(suite[0])), uint64(family))), kept: make(map[string]bool), bin: t.TempDir(),
	}
	c.recipient.clock += 100_000
	id := h.share("write")
	for _, name := range []string{"Shared/a/1", "Shared/a/2", "Shared/b/c/3", "Shared/4", "Own/e/5"} {
		c.save(c.owner, name, c.fresh("content "))
	}
	c.save(c.recipient, "Own/g/6", c.fresh("content "))
	c.save(c.recipient, "Own/7", c.fresh("content "))
	c.converge("at first")

	// Whatever the seed draws, files and folders cross both ways.
	c.recipient.rename("Shared/a", "Own/a")
	c.recipient.rename("Shared/4", "Own/4")
	c.recipient.rename("Own/g", "Shared/g")
	c.recipient.rename("Own/7", "Shared/7")
	equal(t, "what moves across the edge transfer", strings.Join(h.during(transfers, c.recipient.sync), ", "), "")
	c.converge("after moves across the edge")

	for round := range 3 {
		for range 4 {
			c.change(c.owner)
			c.change(c.recipient)
		}
		c.converge(fmt.Sprint("after round ", round))
	}

	c.save(c.recipient, "Shared/film", noise(1, 11<<20))
	if chunks := h.during("^PUT /remote.php/dav/uploads/", c.recipient.sync); len(chunks) < 2 {
		t.Errorf("the chunks were %q", chunks)
	}
	if suite == system {
		c.moveAndKill("Shared/tree", "Own/tree")
	} else {
		c.moveAndKill("Own/tree", "Shared/tree")
	}

	before := c.owner.files()
	h.admin.run("share revoke --account alice " + id)
	c.recipient.sync()
	c.owner.sync()
	if _, err := os.Stat(c.recipient.path("Shared")); !os.IsNotExist(err) {
		t.Errorf("after the revocation, the recipient's folder gives %v", err)
	}
	equal(t, "whether the owner's files are as they were", maps.Equal(before, c.owner.files()), true)
	c.wantNothingLost("after the revocation")
}
