package sim

import (
	"slices"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// Fault is one kind of thing that goes wrong.
type Fault string

// The faults. docs/internals/simulation.md describes each.
const (
	SlowCalls         Fault = "slow"
	PassingErrors     Fault = "errors"
	LostCalls         Fault = "lost"
	LateCalls         Fault = "late"
	Stragglers        Fault = "stragglers"
	Outages           Fault = "outages"
	Deaths            Fault = "deaths"
	Pauses            Fault = "pauses"
	Sleeps            Fault = "sleeps"
	WrongClocks       Fault = "clocks"
	Deadlines         Fault = "deadlines"
	RefusedKeys       Fault = "refused-keys"
	RefusedOperations Fault = "refused-operations"
	FullBucket        Fault = "full"
	ArchivedObjects   Fault = "archived"
	UnreadableObjects Fault = "unreadable"
	FullMetadata      Fault = "metadata"
	OtherTool         Fault = "tool"
	LostState         Fault = "state-lost"
	RestoredState     Fault = "state-restored"
	WrongBucket       Fault = "wrong-bucket"
	Operator          Fault = "operator"
	IgnoredConditions Fault = "conditions"
	Dialects          Fault = "dialects"
)

// Faults lists them all.
var Faults = []Fault{
	SlowCalls, PassingErrors, LostCalls, LateCalls, Stragglers, Outages, Deaths, Pauses, Sleeps, WrongClocks, Deadlines,
	RefusedKeys, RefusedOperations, FullBucket, ArchivedObjects, UnreadableObjects, FullMetadata,
	OtherTool, LostState, RestoredState, WrongBucket, Operator, IgnoredConditions, Dialects,
}

// plan is what a seed chooses before anything runs. Seeds differ as widely as they can:
// a fault that is always on would keep the runs from reaching the states that others need.
type plan struct {
	faults  []Fault
	dialect memstore.Dialect
	latency time.Duration
	// callFaults is the share of calls that the network spoils, and incidents the share of writes at which something worse strikes.
	callFaults, incidents float64

	instances, clients, ops int
	// pace is the longest usual time between a client's operations.
	pace time.Duration
	// sticky is the share of operations that go to the first instance, so that it writes steadily.
	sticky float64
	// bursts makes most writes new files, which a server then creates under a read lease and claims on folders.
	bursts bool
	// secondArea is the share of operations in the area that no other tool or refused key touches.
	secondArea    float64
	checkInterval time.Duration
	quota         int64
	// tightQuota is one that clients reach. Such a seed has no features and no move, which expect room.
	tightQuota bool
	smallPages bool
	multipart  bool
	batchSize  int
	// spelling makes a file's name from a letter.
	spelling string
	// twins lets a write repeat a key's last content, which gives it the same S3 ETag.
	twins bool
	// mixed lets a file take a folder's name, and a folder a file's.
	mixed bool
}

// Has reports whether this seed has a fault turned on.
func (w *World) Has(faults ...Fault) bool {
	return slices.ContainsFunc(faults, func(fault Fault) bool { return slices.Contains(w.plan.faults, fault) })
}

func (w *World) makePlan() {
	p := &w.plan
	share := Pick(w, 0.05, 0.15, 0.15, 0.3, 0.5)
	for _, fault := range Faults {
		if w.Chance(share) && !slices.Contains(w.config.Except, fault) {
			p.faults = append(p.faults, fault)
		}
	}
	if w.config.Only != nil {
		p.faults = w.config.Only
	}
	p.latency = Pick(w, 2*time.Millisecond, 20*time.Millisecond, 80*time.Millisecond)
	p.callFaults, p.incidents = Pick(w, 0.01, 0.04, 0.12), Pick(w, 0.03, 0.1, 0.25)
	p.instances, p.clients, p.ops = Pick(w, 1, 2, 2, 3), Pick(w, 1, 2, 3, 4), Pick(w, 10, 20, 35)
	p.pace = Pick(w, time.Millisecond, 50*time.Millisecond, 400*time.Millisecond, 4*time.Second)
	p.sticky, p.secondArea = Pick(w, 0, 0, 0.8), Pick(w, 0, 0.3)
	if p.bursts = w.Chance(0.25); p.bursts {
		p.sticky, p.pace, p.latency = 0.9, Pick(w, time.Millisecond, 50*time.Millisecond), min(p.latency, 20*time.Millisecond)
	}
	p.checkInterval, p.quota = Pick(w, -1, 5*time.Second, time.Hour), Pick[int64](w, 0, 0, 0, 1<<30)
	if p.tightQuota = w.Chance(0.02) || p.bursts && w.Chance(0.25); p.tightQuota {
		p.quota, p.sticky = Pick[int64](w, 8<<10, 64<<10), Pick(w, p.sticky, 0.7)
	}
	p.smallPages, p.multipart = w.Chance(0.4), w.Chance(0.2) && !p.tightQuota // parts have a limit of their own
	p.batchSize, w.Store.MinPartSize = Pick(w, 0, 0, 1, 2), Pick(w, largeSize/4, largeSize*3/4, 2*largeSize)
	p.spelling = Pick(w, spellings...)
	// Twins differ only in their metadata, which a refused HEAD hides.
	p.twins = w.Chance(0.6) && !w.Has(RefusedKeys)
	// Of a file and a folder with one name in the bucket, only one can be listed.
	p.mixed = w.Chance(0.5) && !w.Has(OtherTool, LostState, RestoredState, Stragglers)
	w.Home, w.StateBucket = Pick(w, "", "home/"), Pick(w, FilesBucket, "state")
	if w.Has(WrongBucket) {
		w.StateBucket = "state"
	}
	w.makeBuckets()
	w.Logf("plan: %+v; home %q; state in bucket %q", *p, w.Home, w.StateBucket)
}

func (w *World) makeBuckets() {
	d := &w.plan.dialect
	d.Versioned = w.Chance(0.25)
	if w.Has(IgnoredConditions) {
		d.IgnoresCopyCondition, d.IgnoresDeleteCondition = true, w.Chance(0.8)
	}
	if w.Has(Dialects) {
		d.BareETags, d.NeedsChecksum, d.NoBatchDelete = w.Chance(0.3), w.Chance(0.3), w.Chance(0.3)
		d.OneWritePerSecond, d.PageSize = w.Chance(0.2), Pick(w, 0, 2)
		d.CopiesWithinBucket = d.BareETags // Hetzner has both
		d.Shadows = w.Chance(0.3)
	}
	if w.config.Sabotage != nil {
		w.config.Sabotage(d)
	}
	state := *d
	if w.Has(Dialects) && w.Chance(0.3) {
		// Only AWS has such buckets, so the files' bucket is AWS's too.
		*d = memstore.Dialect{NeedsChecksum: d.NeedsChecksum, Versioned: d.Versioned, PageSize: d.PageSize, IgnoresPutCondition: d.IgnoresPutCondition}
		state = memstore.Dialect{Express: true, PageSize: d.PageSize, IgnoresPutCondition: d.IgnoresPutCondition}
	}
	w.Store.MakeBucket("state", state)
	w.Store.MakeBucket(FilesBucket, *d)
	w.Store.MakeBucket(backupBucket, *d)
}

// Versioned reports whether the files' bucket keeps versions.
func (w *World) Versioned() bool { return w.plan.dialect.Versioned }
