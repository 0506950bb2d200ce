package s3fs

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/bucketdav/bucketdav/internal/testkit/sim"
)

var (
	simFirst  = flag.Uint64("sim.seed", 1, "the simulation's first seed")
	simCount  = flag.Uint64("sim.count", 5000, "how many seeds to simulate")
	simOnly   = flag.String("sim.only", "", "turn on just these faults, separated by commas, or `none`")
	simExcept = flag.String("sim.except", "", "never turn on these faults")
	simMoves  = flag.Float64("sim.moves", 0.12, "the share of seeds that go on to move their home")
	simShow   = flag.String("sim.show", "first", "whose history to print: that of the `first` failure, or `all` with every S3 call, or `none`")
)

// simFeatures add operations and checks to every seed. A feature appends to it in an init function, in a file of its own.
var simFeatures []func(*sim.World)

func simFaults(t *testing.T, names string) []sim.Fault {
	if names == "none" {
		return []sim.Fault{}
	}
	var faults []sim.Fault
	for name := range strings.FieldsFuncSeq(names, func(r rune) bool { return r == ',' }) {
		if faults = append(faults, sim.Fault(name)); !slices.Contains(sim.Faults, sim.Fault(name)) {
			t.Fatalf("there is no fault %q; the faults are %v", name, sim.Faults)
		}
	}
	return faults
}

// onOneThread makes goroutines run in the same order each time, as nearly as Go allows. It is faster, too.
func onOneThread(t *testing.T) {
	threads, garbage := runtime.GOMAXPROCS(1), debug.SetGCPercent(800)
	t.Cleanup(func() {
		runtime.GOMAXPROCS(threads)
		debug.SetGCPercent(garbage)
	})
}

func TestSimulation(t *testing.T) {
	onOneThread(t)
	config := sim.Config{Open: openSimulated, Features: simFeatures, Only: simFaults(t, *simOnly), Except: simFaults(t, *simExcept)}
	config.Move = sim.Move{Share: *simMoves, Prepare: simulateMove}
	var total sim.Result
	failures := 0
	for seed := *simFirst; seed < *simFirst+*simCount; seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			result := sim.Run(t, seed, config)
			total.Ops, total.Calls, total.Linearized = total.Ops+result.Ops, total.Calls+result.Calls, total.Linearized+result.Linearized
			total.Moves += result.Moves
			if *simShow == "all" || *simShow == "first" && result.Failure != nil && failures == 0 {
				t.Log("\n" + result.History(*simShow == "all"))
			}
			if result.Failure != nil {
				failures++
				t.Errorf("seed %d with the faults %v broke promise %v", seed, result.Faults, result.Failure)
			}
		})
	}
	t.Logf("%d seeds, %d failed: %d operations, %d of them checked against the model, %d homes moved, and %d S3 calls",
		*simCount, failures, total.Ops, total.Linearized, total.Moves, total.Calls)
}
