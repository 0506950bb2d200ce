package sim

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/cryptotest"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// Scenario is a run with several homes, which the model of one home cannot judge. It has
// the World's store, instances, scheduler and faults, and requests and checks of its own.
type Scenario interface {
	// Request returns a client's next request. One that writes must have Replaces or Adds, at any path.
	Request() *Op
	// Resume returns what maintenance does when a function has asked for it.
	Resume() *Op
	// Changed is told of each change to a file's object or a folder's marker. It must not call the store.
	Changed(change memstore.Change)
	// StateLost is called just before state of the homes is deleted.
	StateLost()
	// Audit runs once the faults have stopped and all requests have ended. It may call Do.
	Audit()
}

// ScenarioFaults are those that need no knowledge of a home's paths.
var ScenarioFaults = []Fault{
	SlowCalls, PassingErrors, LostCalls, LateCalls, Outages, Deaths, Pauses, Sleeps, WrongClocks, Deadlines, LostState, IgnoredConditions, Dialects,
}

// RunScenario is Run for the scenario that prepare returns. That runs before the faults begin, and may call Do.
func RunScenario(t *testing.T, seed uint64, config Config, prepare func(*World) Scenario) Result {
	unfit := func(fault Fault) bool { return !slices.Contains(ScenarioFaults, fault) }
	if slices.ContainsFunc(config.Only, unfit) {
		t.Fatalf("a scenario can have only the faults %v", ScenarioFaults)
	}
	config.Except = slices.Concat(config.Except, slices.DeleteFunc(slices.Clone(Faults), func(fault Fault) bool { return !unfit(fault) }))
	cryptotest.SetGlobalRandom(t, seed)
	w := &World{Rand: rand.New(rand.NewPCG(seed, 0)), Store: memstore.New(), seed: seed, config: config}
	w.history.manyHomes = true
	var result Result
	w.run(t, &result, func() { w.prepareScenario(prepare) }, w.stormScenario, w.calmDown, func() { w.scenario.Audit() })
	result.Faults = w.plan.faults
	return result
}

func (w *World) prepareScenario(prepare func(*World) Scenario) {
	w.makePlan()
	var early []memstore.Change // before there is a scenario to tell
	w.Store.OnChange = func(change memstore.Change) {
		switch {
		case change.Bucket != FilesBucket || isState(change.Key):
		case w.scenario == nil:
			early = append(early, change)
		default:
			w.scenario.Changed(change)
		}
	}
	for range w.plan.instances {
		w.instances = append(w.instances, w.start(FilesBucket))
	}
	w.scenario = prepare(w)
	for _, change := range early {
		w.scenario.Changed(change)
	}
}

func (w *World) stormScenario() {
	w.Logf("--- the faults begin")
	w.trouble.active = true
	working := w.startClients(w.plan.ops)
	w.runUntil(time.Hour, func() bool { return !working() })
	w.trouble.active = false
	w.Logf("--- the faults stop")
}

// actSoon has one more client make a request while interrupted work lies half done.
func (w *World) actSoon(within time.Duration) {
	w.after(w.between(0, within), func() {
		if w.trouble.active {
			w.clientActs(nil)
		}
	})
}

// Beside has another client make a request at about the same time as the one that Request is about to return.
func (w *World) Beside(request func() *Op) {
	w.after(w.between(0, Pick(w, w.plan.latency, 20*w.plan.latency)), func() {
		if !time.Now().Before(w.trouble.quietUntil) {
			w.begin(request(), w.someInstance(), nil)
		}
	})
}

// InParts is the size above which some seeds upload and copy a file in parts.
const InParts = largeSize
