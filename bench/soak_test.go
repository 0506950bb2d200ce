package bench

import (
	"context"
	"flag"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/teststore"
)

var (
	soakLength = flag.Duration("soak", 20*time.Minute, "how long the desktops of Soak work")
	soakSeed   = flag.Uint64("soak-seed", 1, "the seed of their choices")
	soakFlags  = flag.String("soak-flags", "", "more flags for the instances of Soak")
)

const soakAccounts = 10

// BenchmarkSoak has ten accounts with three desktops each poll and edit through two instances. After a third of the time,
// one instance is killed amid writes and started again. It fails if a desktop is ever shown less than has been acknowledged,
// if a request fails that was not on the killed instance, or if the desktops, the instances and the bucket differ at the end.
func BenchmarkSoak(b *testing.B) {
	near := teststore.NewVersioned(b)
	var homes []*ledger
	for n := range soakAccounts {
		homes = append(homes, newLedger(b, fmt.Sprint("user", n)))
		addAccount(b, near, homes[n].user, "--quota", householdQuota)
	}
	bucket := delay(b, near)
	front := newBalancer(b, bucket, strings.Fields(*soakFlags))
	desktops := make([][]*desktop, len(homes))
	teststore.Each(len(homes), 2, func(n int) {
		for i, habit := range []habit{toFirst, toSecond, toEachInTurn} {
			desktops[n] = append(desktops[n], newDesktop(front, homes[n], habit, uint64(3*n+i)))
		}
		desktops[n][n%3].furnish()
		for _, d := range desktops[n] {
			d.sync()
		}
	})
	if b.Failed() {
		return
	}

	front.resetTraffic()
	ctx, cancel := context.WithTimeout(b.Context(), *soakLength)
	var working sync.WaitGroup
	defer working.Wait()
	defer cancel()
	for _, ofHome := range desktops {
		for _, d := range ofHome {
			working.Go(func() { d.work(ctx) })
		}
	}
	chart := &chart{b: b, front: front, near: near, far: bucket, homes: homes}
	working.Go(func() { chart.record(ctx, *soakLength) })
	time.Sleep(*soakLength / 3)
	front.crash(min(*soakLength/10, 30*time.Second))
	working.Wait()

	chart.report()
	front.report()
	teststore.Each(len(homes), 2, func(n int) { auditViews(desktops[n]) })
	auditBucket(near, homes)
}
