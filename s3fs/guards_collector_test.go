package s3fs

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/drive"
	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
	"github.com/bucketdav/bucketdav/s3fs/internal/journal"
	"github.com/bucketdav/bucketdav/s3fs/internal/manifest"
)

// collectPages runs the collector alone: a scan would finish the jobs first.
func (l *lab) collectPages() {
	l.t.Helper()
	must(l.t, failure(l.start().store.home("").Collect(ctx, time.Time{})))
}

func TestADeleteThatOutlastsTheGraceKeepsItsPages(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p := l.start()
		p.make(tree{"d/": ""})
		for n := range 20 {
			p.put(drive.Path(fmt.Sprint("d/", n)), "x")
		}
		l.stalling("Delete", "")
		must(t, p.Remove(ctx, "d", none))
		l.heal()
		l.collectPages()
		time.Sleep(journal.Grace + time.Minute)
		l.collectPages()

		must(t, l.start().Resume(ctx))
		equal(t, "the number of files left in the bucket", len(l.objects(filesBucket)), 0)
	})
}

func TestAPageThatWasCondemnedBeforeItsCommitStays(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		p, condemned := l.start(), false
		pageWrite := func(call *memstore.Call) bool {
			return call.Operation == "PutObject" && strings.HasPrefix(call.Keys[0], p.statePrefix()+"pages/")
		}
		p.interrupt(func() { l.collectPages(); condemned = true }, pageWrite, p.headCall("PutObject"))
		for n := 0; n < 50 && !condemned; n++ {
			p.put(drive.Path(fmt.Sprint(n)), "x")
		}
		pages := len(l.Objects(filesBucket, p.statePrefix()+"pages/"))
		time.Sleep(journal.Grace + time.Minute)
		l.collectPages()
		equal(t, "the number of pages", len(l.Objects(filesBucket, p.statePrefix()+"pages/")), pages)
	})
}

func TestAFirstScanKeepsTheTreeInACacheThatFitsIt(t *testing.T) {
	t.Parallel()
	inLab(t, func(t *testing.T, l *lab) {
		l.shape = manifest.Shape{Head: 16, Inline: 2, Page: 256}
		const files = 3000
		for n := range files {
			l.outside(fmt.Sprint(n/100, "/", n/5, "/", n), "x")
		}
		p := l.start(func(c *Config) { c.CacheEntries = files * 2 })
		var loaded atomic.Int64
		countLoads := func(call *memstore.Call) {
			if call.Operation == "GetObject" && strings.Contains(call.Keys[0], "/pages/") {
				loaded.Add(1)
			}
		}
		p.before.Store(&countLoads)
		p.scan()
		equal(t, "the number of pages that were read", loaded.Load(), 0)
	})
}
