// Package sim runs the real file system on an in-memory store, with faults, and checks its promises.
//
// A seed decides everything: the store's dialect, the instances, the clients' operations, the
// time that each S3 call takes, and the faults. All of it runs in a testing/synctest bubble,
// on a fake clock. One goroutine, the scheduler, owns the World. It acts only while every
// other goroutine is blocked, so the World needs no lock.
//
// A run has four parts: files are made, clients work while faults strike, the faults stop
// and all jobs must end, and the tree is compared with the bucket. In some seeds a second run then
// moves the home to another prefix. docs/internals/simulation.md has more.
package sim

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"github.com/bucketdav/bucketdav/internal/testkit/memstore"
)

// Config is what all seeds share.
type Config struct {
	// Open starts an instance of the file system.
	Open func(Setup) Storage
	// Only, if set, turns on just these faults. Otherwise the seed picks some that are not in Except.
	Only, Except []Fault
	// Features are called at the start of each seed, to add operations and checks.
	Features []func(*World)
	Move     Move
	// Sabotage, if set, may break an assumption about the store, to show that the checks can fail.
	Sabotage func(*memstore.Dialect)
}

// Result is how one seed went.
type Result struct {
	// Failure is nil if every promise held.
	Failure *Failure
	Faults  []Fault
	// Ops counts the clients' operations, and Calls the S3 calls.
	Ops, Calls int
	// Linearized counts the operations that were also checked against the sequential model.
	Linearized int
	// Moves counts the homes that were moved.
	Moves int

	histories []*history
}

// History tells what happened, with or without each S3 call that changed nothing.
func (r Result) History(withReads bool) (text string) {
	for _, h := range r.histories {
		text += h.text(withReads)
	}
	return text
}

// Failure is a promise that did not hold.
type Failure struct{ Promise, Detail string }

func (f *Failure) Error() string { return f.Promise + ": " + f.Detail }

// World is the state of one run. Use it only from a feature's callbacks, and never from an Op's Run.
type World struct {
	// Rand is the only source of choices, so that the seed replays them.
	Rand  *rand.Rand
	Store *memstore.Store
	// Home is the key prefix of the home, and StateBucket the bucket that holds its state.
	Home, StateBucket string

	seed      uint64
	config    Config
	plan      plan
	scheduler scheduler
	network   network
	trouble   trouble
	custody   custody
	history   history
	instances []*Instance // the living ones
	started   []*Instance
	versions  []*version
	ops       []*Op
	running   []*Op
	offers    []offer
	etags     map[etagKey]etagUse
	afterStep []func()
	atEnd     []func()
	failure   *Failure
	// sequel is the run that moves the home, if this seed has one. Only that run has a move.
	sequel *World
	move   *move
	// scenario is set in a run of RunScenario.
	scenario Scenario
}

// The buckets' names.
const (
	FilesBucket  = "files"
	backupBucket = "backup"
)

// Run simulates one seed. It makes crypto/rand repeatable until the test ends, so the test must not be parallel.
func Run(t *testing.T, seed uint64, config Config) Result {
	cryptotest.SetGlobalRandom(t, seed)
	w := &World{Rand: rand.New(rand.NewPCG(seed, 0)), Store: memstore.New(), seed: seed, config: config, etags: make(map[etagKey]etagUse)}
	var result Result
	w.run(t, &result, w.prepare, w.makeFiles, w.storm, w.recover, w.audit)
	result.Faults = w.plan.faults
	if s := w.sequel; s != nil && result.Failure == nil {
		s.AtEnd(s.checkMove)
		if s.run(t, &result, s.offerOps, s.inherit, s.moveUnderFaults, s.finishMove, s.recover, s.audit); s.Moved() {
			result.Moves++
		}
	}
	return result
}

// run goes through some parts until a promise is broken, judges the history, and adds to the result.
func (w *World) run(t *testing.T, result *Result, parts ...func()) {
	synctest.Test(t, func(*testing.T) {
		w.scheduler.start()
		w.Store.Now, w.Store.Refuse, w.Store.OnChange = w.Now, w.refuse, w.objectChanged
		w.custody.stays = make(map[string][]*stay)
		defer w.shutDown()
		for _, part := range parts {
			if w.failure == nil {
				part()
			}
		}
	})
	result.Ops, result.Calls, result.histories = result.Ops+len(w.ops), result.Calls+w.network.calls, append(result.histories, &w.history)
	w.checkHistory()
	if w.failure == nil {
		result.Linearized += w.checkLinearizable()
	}
	result.Failure = w.failure
}

func (w *World) prepare() {
	w.makePlan()
	w.offerOps()
	if w.plan.tightQuota {
		return
	}
	for _, feature := range w.config.Features {
		feature(w)
	}
}

// shutDown ends every goroutine of the bubble.
func (w *World) shutDown() {
	w.history.close()
	for _, instance := range w.started {
		w.stop(instance)
	}
	time.Sleep(24 * time.Hour)
}

// Failf reports a broken promise, and ends the run. Only the first report counts.
func (w *World) Failf(promise, format string, args ...any) {
	if w.failure == nil {
		w.failure = &Failure{Promise: promise, Detail: fmt.Sprintf(format, args...)}
	}
}

// AfterStep adds a check that runs after every step. It must be cheap, and must not start operations.
func (w *World) AfterStep(check func()) { w.afterStep = append(w.afterStep, check) }

// AtEnd adds a check that runs once the faults have stopped, all jobs have ended and a scan has run. It may call Do.
func (w *World) AtEnd(check func()) { w.atEnd = append(w.atEnd, check) }

// Chance is true with a probability.
func (w *World) Chance(probability float64) bool { return w.Rand.Float64() < probability }

// Pick returns one of the choices.
func Pick[T any](w *World, choices ...T) T { return choices[w.Rand.IntN(len(choices))] }

// between returns a time from least to most.
func (w *World) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.Rand.Int64N(int64(most-least)+1))
}

// The promises, as a Failure names them.
const (
	ordinaryBucket = "1, the bucket stays an ordinary bucket"
	bucketIsTruth  = "2, the bucket is the truth"
	shownAtOnce    = "3, what one instance has acknowledged every other shows"
	refusedIsVoid  = "4, a refused write changes nothing"
	etagsFollow    = "5, a folder's ETag follows its content"
	troubleIsLocal = "7, trouble stays local"
	troubleEnds    = "7, trouble ends"
	notDestroyed   = "4 and 8, nothing is destroyed but by an operation meant for it"
	readsOnlyRead  = "9, reading changes nothing"
	withinQuota    = "a quota is never passed, and refuses only what would pass it"
	linearizable   = "3 to 6, operations take effect one at a time"
	listedOnce     = "6, each file is listed at exactly one path"
	uniqueIDs      = "no two entries have one id"
	boundState     = "state stays with its bucket"
	moveIsWhole    = "a move takes each file along, once"
	moveIsUnseen   = "a moved home looks the same"
	closedIsStill  = "only the move changes a closed home"
	moveEnds       = "a move can be finished or given up"
	noPanic        = "nothing panics"
)
